package kernel

import "golang.org/x/sys/cpu"

var hasAVX2 = cpu.X86.HasAVX2 && cpu.X86.HasFMA

//go:noescape
func tileAVX2(depth int, a *float64, aRowStep, aColStep int, panel, c *float64, cRowStep int)

//go:noescape
func sqrtAVX2(values *float64, quads int)

func tile(depth int, a []float64, aRowStep, aColStep int, panel, c []float64, cRowStep int) {
	if !hasAVX2 {
		portableTile(depth, a, aRowStep, aColStep, panel, c, cRowStep)
		return
	}
	// The assembly checks no bounds, so touch the last elements here.
	_, _, _ = a[(tileRows-1)*aRowStep+(depth-1)*aColStep], panel[depth*tileCols-1], c[(tileRows-1)*cRowStep+tileCols-1]
	tileAVX2(depth, &a[0], aRowStep, aColStep, &panel[0], &c[0], cRowStep)
}

func vectorSqrt(values []float64) (done int) {
	if !hasAVX2 || len(values) < 4 {
		return 0
	}
	sqrtAVX2(&values[0], len(values)/4)
	return len(values) &^ 3
}
