package sdp

import "math"

// divergence is the part of the objective that is a sum over points, Σ ℓᵢ(gᵢ).
// Each ℓᵢ is convex, and for α ≠ 0 its slope is -ωᵢ(fᵢ/g)^α/α.
type divergence struct {
	alpha           float64
	weights, values []float64
	// constant holds the terms that do not depend on g.
	constant float64
}

func (d *divergence) add(weight, value float64) {
	d.weights, d.values = append(d.weights, weight), append(d.values, value)
	switch d.alpha {
	case 0:
		d.constant += weight * value
	case 1:
		d.constant -= weight * value
	default:
		d.constant -= weight * value / (d.alpha - 1)
	}
}

// evaluate returns Σ ℓᵢ(gᵢ) and writes each ℓᵢ′(gᵢ).
func (d *divergence) evaluate(g, slopes []float64) float64 {
	var sum float64
	switch d.alpha {
	case 0:
		for i, w := range d.weights {
			slopes[i] = w * math.Log(g[i]/d.values[i])
			sum += g[i] * (slopes[i] - w)
		}
	case 1:
		for i, w := range d.weights {
			ratio := d.values[i] / g[i]
			slopes[i] = -w * ratio
			sum += w * d.values[i] * math.Log(ratio)
		}
	default:
		scale := -1 / d.alpha
		for i, w := range d.weights {
			slopes[i] = scale * w * power(d.values[i]/g[i], d.alpha)
			sum += slopes[i] * g[i]
		}
		sum /= 1 - d.alpha
	}
	return sum + d.constant
}

// power is math.Pow for a positive x, several times faster.
func power(x, exponent float64) float64 {
	switch exponent {
	case 0.5:
		return math.Sqrt(x)
	case 2:
		return x * x
	case 3:
		return x * x * x
	default:
		return math.Exp(exponent * math.Log(x))
	}
}
