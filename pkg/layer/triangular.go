package layer

import (
	"fmt"
	"math"
	"slices"
)

// Term is a coefficient times a product of coordinates.
type Term struct {
	Coefficient float64 `json:"c"`
	// Factors lists the coordinates, counted from 0, once for each power.
	Factors []int `json:"of,omitempty"`
}

// Conditional makes one coordinate normal given those before it, with a mean
// and a log standard deviation that are polynomials in them.
type Conditional struct {
	Mean     []Term `json:"mean,omitempty"`
	LogScale []Term `json:"log_scale,omitempty"`
	// LogScaleRange bounds the value of LogScale.
	LogScaleRange [2]float64 `json:"log_scale_range"`
	// Range bounds this coordinate where it is one of several factors in a later
	// term, so that polynomials stay tame far from where they were fitted.
	Range [2]float64 `json:"range"`
}

// triangular is xₖ = meanₖ(x₁…xₖ₋₁) + scaleₖ(x₁…xₖ₋₁)·ξₖ. It bends and
// tapers at any sharpness, which would take many SoS layers.
type triangular []Conditional

const (
	maxTermDegree = 16
	maxLogScale   = 300
)

// NewTriangular returns the Knothe–Rosenblatt map of the density with these
// conditionals.
func NewTriangular(conditionals []Conditional) (Layer, error) {
	if len(conditionals) == 0 {
		return nil, fmt.Errorf("layer: a triangular layer needs a coordinate")
	}
	t := triangular(slices.Clone(conditionals))
	for k, c := range t {
		if !(c.Range[0] <= c.Range[1]) || !allFinite(c.Range[:]) ||
			!(-maxLogScale <= c.LogScaleRange[0] && c.LogScaleRange[0] <= c.LogScaleRange[1] && c.LogScaleRange[1] <= maxLogScale) {
			return nil, fmt.Errorf("layer: coordinate %d of a triangular layer has an impossible range", k+1)
		}
		if !validTerms(c.Mean, k) || !validTerms(c.LogScale, k) {
			return nil, fmt.Errorf("layer: coordinate %d of a triangular layer needs finite terms in earlier coordinates", k+1)
		}
		t[k].Mean, t[k].LogScale = cloneTerms(c.Mean), cloneTerms(c.LogScale)
	}
	return t, nil
}

func validTerms(terms []Term, coordinate int) bool {
	return !slices.ContainsFunc(terms, func(t Term) bool {
		return !allFinite([]float64{t.Coefficient}) || len(t.Factors) > maxTermDegree ||
			slices.ContainsFunc(t.Factors, func(j int) bool { return j < 0 || j >= coordinate })
	})
}

func cloneTerms(terms []Term) []Term {
	cloned := slices.Clone(terms)
	for i := range cloned {
		cloned[i].Factors = slices.Clone(cloned[i].Factors)
	}
	return cloned
}

func (t triangular) Dim() int { return len(t) }

func (t triangular) forward(points [][]float64, logDet []float64) {
	bounded := make([]float64, len(t))
	for i, x := range points {
		for k := range t {
			mean, logScale := t[k].at(x, bounded)
			x[k] = mean + math.Exp(logScale)*x[k]
			bounded[k] = clampTo(x[k], t[k].Range)
			logDet[i] += logScale
		}
	}
}

func (t triangular) inverse(points [][]float64, logDet []float64) {
	bounded := make([]float64, len(t))
	for i, x := range points {
		for k := range t {
			bounded[k] = clampTo(x[k], t[k].Range)
		}
		for k := len(t) - 1; k >= 0; k-- {
			mean, logScale := t[k].at(x, bounded)
			x[k] = (x[k] - mean) * math.Exp(-logScale)
			logDet[i] -= logScale
		}
	}
}

func (t triangular) record() record { return record{Triangular: t} }

func (c *Conditional) at(x, bounded []float64) (mean, logScale float64) {
	return polynomial(c.Mean, x, bounded), clampTo(polynomial(c.LogScale, x, bounded), c.LogScaleRange)
}

func polynomial(terms []Term, x, bounded []float64) float64 {
	var sum float64
	for i := range terms {
		switch value, factors := terms[i].Coefficient, terms[i].Factors; len(factors) {
		case 1:
			sum += value * x[factors[0]]
		case 2:
			sum += value * bounded[factors[0]] * bounded[factors[1]]
		default:
			for _, j := range factors {
				value *= bounded[j]
			}
			sum += value
		}
	}
	return sum
}

func clampTo(v float64, bounds [2]float64) float64 {
	if v < bounds[0] {
		return bounds[0]
	}
	if v > bounds[1] {
		return bounds[1]
	}
	return v
}
