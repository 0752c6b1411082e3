package mdn

import (
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
	"github.com/knothe-maps/knothe/pkg/internal/optimise/root"
)

// underflow is a sum of probabilities so small that its terms may have been lost.
const underflow = 1e-280

type component struct{ weight, mean, scale float64 }

// mixture is a Gaussian mixture in one variable, whose weights sum to 1.
type mixture []component

// appendOutputs adds the residual's components that a network's outputs describe.
func (m mixture) appendOutputs(outputs []float64, fallback float64) mixture {
	first, total := len(m), 0.0
	for ; len(outputs) >= 3; outputs = outputs[3:] {
		weight := math.Exp(clamp(outputs[0], logitLimit))
		m = append(m, component{weight, outputs[1], math.Exp(clamp(outputs[2], logScaleLimit))})
		total += weight
	}
	share := (1 - fallback) / total
	for k := first; k < len(m); k++ {
		m[k].weight *= share
	}
	if fallback > 0 {
		m = append(m, component{fallback, 0, fallbackScale})
	}
	return m
}

// toNormal returns the standard normal value with the same CDF as y, and the
// log of its derivative in y.
func (m mixture) toNormal(y float64) (xi, logSlope float64) {
	if len(m) == 1 {
		return (y - m[0].mean) / m[0].scale, -math.Log(m[0].scale)
	}
	var below, above, density float64
	for _, c := range m {
		t := (y - c.mean) / c.scale
		tail := c.weight * normal.Survival(math.Abs(t))
		if t < 0 {
			below, above = below+tail, above+(c.weight-tail)
		} else {
			below, above = below+(c.weight-tail), above+tail
		}
		density += c.weight / c.scale * math.Exp(-t*t/2)
	}
	side := math.Copysign(1, below-above)
	if tail := min(below, above); tail > underflow && density > underflow {
		xi = -side * normal.Quantile(tail)
		return xi, math.Log(density) + xi*xi/2
	}
	logTail, logDensity := math.Inf(-1), math.Inf(-1)
	for _, c := range m {
		t := (y - c.mean) / c.scale
		logTail = logAdd(logTail, math.Log(c.weight)+normal.LogCDF(-side*t))
		logDensity = logAdd(logDensity, math.Log(c.weight/c.scale)-t*t/2)
	}
	xi = -side * normal.QuantileLog(logTail)
	return xi, logDensity + xi*xi/2
}

// fromNormal is the inverse of toNormal.
func (m mixture) fromNormal(xi float64) (y, logSlope float64) {
	// The mixture's quantile lies among its components'.
	low, high, scale := math.Inf(1), math.Inf(-1), math.Inf(1)
	for _, c := range m {
		quantile := c.mean + c.scale*xi
		low, high, scale = min(low, quantile), max(high, quantile), min(scale, c.scale)
		y += c.weight * quantile
	}
	y = root.Increasing(func(y float64) (float64, float64) {
		var at float64
		at, logSlope = m.toNormal(y)
		return at - xi, math.Exp(logSlope)
	}, low, high, y, scale)
	return y, -logSlope
}

func logAdd(a, b float64) float64 {
	if math.IsInf(min(a, b), -1) {
		return max(a, b)
	}
	return max(a, b) + math.Log1p(math.Exp(-math.Abs(a-b)))
}
