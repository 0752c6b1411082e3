package proposal

import "math"

// Width is the share of a reference that has the given standard deviation.
type Width struct {
	Share float64 `json:"share"`
	Scale float64 `json:"scale"`
	// Axis, counted from 1, is the only coordinate that is scaled. 0 scales all.
	Axis int `json:"axis,omitempty"`
}

var unchanged = []Width{{Share: 1, Scale: 1}}

// stretches divides a share among widths that each scale one leading axis. They
// reach along a ridge or into a funnel's neck and stay inside it, where a wider
// reference in many dimensions misses it in all the other directions.
func stretches(dim int, share, scale float64) []Width {
	const mostAxes = 10
	widths := make([]Width, min(dim, mostAxes))
	for j := range widths {
		widths[j] = Width{Share: 0.6 * share / float64(len(widths)), Scale: scale, Axis: j + 1}
	}
	widths[0].Share += 0.4 * share
	return widths
}

func (w Width) scaleOf(coordinate int) float64 {
	if w.Axis == 0 || w.Axis == coordinate+1 {
		return w.Scale
	}
	return 1
}

func (w Width) logPeak(dim int) float64 {
	if w.Axis == 0 {
		return LogNormal(0, dim, w.Scale)
	}
	return LogNormal(0, dim, 1) - math.Log(w.Scale)
}

// energy is how far the log-density at xi, whose squared norm is given, lies below its peak.
func (w Width) energy(xi []float64, squares float64) float64 {
	if w.Axis == 0 {
		return 0.5 * squares / (w.Scale * w.Scale)
	}
	along := xi[w.Axis-1] * xi[w.Axis-1]
	return 0.5 * (squares - along + along/(w.Scale*w.Scale))
}
