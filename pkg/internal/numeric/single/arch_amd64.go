package single

import "golang.org/x/sys/cpu"

var (
	hasAVX2   = cpu.X86.HasAVX2 && cpu.X86.HasFMA
	hasAVX512 = hasAVX2 && cpu.X86.HasAVX512F
)

//go:noescape
func tileAVX2(depth int, a *float32, rowStep, depthStep int, b, c *float32, stride int)

//go:noescape
func tileAVX512(depth int, a *float32, rowStep, depthStep int, b, c *float32, stride int)

//go:noescape
func activateAVX2(values, slopes *float32, octets int)

//go:noescape
func adamAVX2(step *AdamStep, weights, gradient, first, second *float32, octets int)

// tileWidth is 0 if no tile fits.
func tileWidth(cols int) int {
	switch {
	case hasAVX512 && cols >= wideTile:
		return wideTile
	case hasAVX2 && cols >= narrowTile:
		return narrowTile
	}
	return 0
}

func tile(width, depth int, a left, b, c []float32, stride int) {
	// The assembly checks no bounds, so touch the last elements here.
	_, _, _ = a.data[(tileRows-1)*a.rowStep+(depth-1)*a.depthStep], b[(depth-1)*stride+width-1], c[(tileRows-1)*stride+width-1]
	if width == wideTile {
		tileAVX512(depth, &a.data[0], a.rowStep, a.depthStep, &b[0], &c[0], stride)
	} else {
		tileAVX2(depth, &a.data[0], a.rowStep, a.depthStep, &b[0], &c[0], stride)
	}
}

func vectorActivate(values, slopes []float32) (done int) {
	if done = len(values) &^ 7; !hasAVX2 || done == 0 {
		return 0
	}
	_ = slopes[done-1]
	activateAVX2(&values[0], &slopes[0], done/8)
	return done
}

func vectorAdam(s *AdamStep, weights, gradient, first, second []float32) (done int) {
	if done = len(weights) &^ 7; !hasAVX2 || done == 0 {
		return 0
	}
	_, _, _ = gradient[done-1], first[done-1], second[done-1]
	adamAVX2(s, &weights[0], &gradient[0], &first[0], &second[0], done/8)
	return done
}
