package codec

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/sample/sobol"
)

func TestCodesAreInUnitsOfNoiseAndDecode(t *testing.T) {
	const noise = 0.02
	for _, width := range []int{5, 700} {
		var predictions [][]float64
		for _, v := range sobol.Normal(100, 2, rand.New(rand.NewPCG(1, 1))) {
			row := floats.Span(make([]float64, width), 0, 2)
			for k, time := range row {
				row[k] = (5 + v[0]) * math.Exp(-time*(1+0.2*v[1]))
			}
			predictions = append(predictions, row)
		}
		observe := func(p []float64) float64 { return -0.5 * math.Pow(floats.Distance(p, predictions[0], 2)/noise, 2) }
		for _, logarithmic := range []bool{false, true} {
			const mostCodes = 48
			codec := New(predictions, logarithmic, mostCodes, observe)
			codes := codec.Encode(predictions)
			got, want := floats.Distance(codes.Row(0), codes.Row(1), 2), math.Sqrt(-2*observe(predictions[1]))
			if !logarithmic && math.Abs(got/want-1) > 1e-3 || codes.Cols > mostCodes {
				t.Errorf("width %d: %d codes lie %g apart, want %g", width, codes.Cols, got, want)
			}
			misses := codec.Decode(codes, func(i int, decoded []float64) float64 { return floats.Distance(decoded, predictions[i], 2) })
			if miss := floats.Norm(misses, 2) / math.Sqrt(float64(100*width)); miss > noise/100 {
				t.Errorf("width %d, logarithmic %t: decoding errs by %g", width, logarithmic, miss)
			}
		}
	}
}
