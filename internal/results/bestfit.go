package results

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/infer"
)

// BestFit is the evaluated point with the highest log-likelihood.
type BestFit struct {
	LogLikelihood Number `json:"log_likelihood"`
	Parameters    Values `json:"parameters"`
}

// Value is that of a parameter or a derived quantity at one point.
type Value struct {
	Name  string
	Value Number
}

// Values is a JSON object that keeps the order of the problem file.
type Values []Value

// MarshalJSON writes each value under its name.
func (vs Values) MarshalJSON() ([]byte, error) {
	return marshalInOrder(vs, func(v Value) (string, Number) { return v.Name, v.Value })
}

// Best returns the index of the point with the highest log-likelihood, or -1 if none is possible.
func Best(points []infer.Point) int {
	best, highest := -1, math.Inf(-1)
	for i := range points {
		if points[i].LogLikelihood > highest {
			best, highest = i, points[i].LogLikelihood
		}
	}
	return best
}

// BestFitOf returns nil if no point is possible. It leaves out the derived quantities that have no value there.
func BestFitOf(points []infer.Point, parameters Parameters) *BestFit {
	index := Best(points)
	if index < 0 {
		return nil
	}
	best := points[index]
	fit, at := &BestFit{LogLikelihood: Number(best.LogLikelihood)}, WithDerived(parameters, [][]float64{best.X})
	for k, name := range at.Names {
		fit.Parameters = append(fit.Parameters, Value{Name: name, Value: Number(at.Rows[0][k])})
	}
	fit.Parameters = slices.DeleteFunc(fit.Parameters, func(v Value) bool { return !v.Value.finite() })
	return fit
}

// Cells writes the value of each quantity, by its name, with as many digits as its quantiles have.
func (f *BestFit) Cells(quantities Quantities) map[string]string {
	values, cells := map[string]Number{}, map[string]string{}
	for _, v := range f.Parameters {
		values[v.Name] = v.Value
	}
	for _, q := range quantities {
		if value, ok := values[q.Name]; ok {
			cells[q.Name] = value.Digits(q.significantDigits())
		}
	}
	return cells
}
