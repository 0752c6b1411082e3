//go:build !amd64

package kernel

func tile(depth int, a []float64, aRowStep, aColStep int, panel, c []float64, cRowStep int) {
	portableTile(depth, a, aRowStep, aColStep, panel, c, cRowStep)
}

func vectorSqrt([]float64) (done int) { return 0 }
