package surrogate

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/sobol"
)

// ridge bends along one direction of eight, whose inputs differ wildly in scale.
func ridge(n int, seed uint64) (inputs [][]float64, outputs kernel.Matrix) {
	inputs, outputs = sobol.Normal(n, 8, rand.New(rand.NewPCG(seed, 1))), kernel.New(n, 2)
	for i, v := range inputs {
		along := floats.Sum(v) / math.Sqrt(8)
		copy(outputs.Row(i), []float64{math.Sin(2 * along), along*along + v[0]})
		v[0], v[1] = 1e-9*v[0], 1e6*v[1]+1e8
	}
	return inputs, outputs
}

func rms(a, b kernel.Matrix) float64 {
	return floats.Distance(a.Data, b.Data, 2) / math.Sqrt(float64(len(a.Data)))
}

func TestTrainLearnsTheDirectionThatMatters(t *testing.T) {
	inputs, outputs := ridge(250, 1)
	trained, err := Train(Data{Inputs: kernel.FromRows(inputs), Outputs: outputs, Focus: slices.Repeat([]float64{1}, len(inputs))})
	if err != nil {
		t.Fatal(err)
	}
	fresh, want := ridge(250, 2)
	if miss := rms(trained.Model.Predict(fresh), want); miss > 0.01 {
		t.Errorf("the error on fresh points is %g", miss)
	}
}

func TestABowlExtendsAQuadraticFarBeyondItsPoints(t *testing.T) {
	quadratic := func(v []float64) float64 { return 3*v[0]*v[1] - floats.Dot(v, v) + v[4] }
	inputs, outputs := sobol.Normal(120, 5, rand.New(rand.NewPCG(1, 1))), kernel.New(120, 1)
	for i, v := range inputs {
		outputs.Data[i] = quadratic(v)
	}
	trained, err := Train(Data{Inputs: kernel.FromRows(inputs), Outputs: outputs, Focus: slices.Repeat([]float64{1}, len(inputs)), Bowl: true})
	if err != nil {
		t.Fatal(err)
	}
	far := []float64{20, -10, 5, 0, 30}
	if got, want := trained.Model.Predict([][]float64{far}).Data[0], quadratic(far); !(math.Abs(got/want-1) < 0.01) {
		t.Errorf("got %g, want %g", got, want)
	}
}

func TestLeftOutIsTheFitWithoutThatPoint(t *testing.T) {
	const n = 40
	white := kernel.FromRows(sobol.Normal(n, 2, rand.New(rand.NewPCG(1, 1))))
	outputs, focus := kernel.New(n, 1), make([]float64, n)
	for i, v := range white.AllRows() {
		outputs.Data[i] = math.Exp(v[0]) * v[1]
	}
	s := settings{metric: kernel.Identity(2), shape: 0.5, nugget: 1e-6}
	all, rest := solve(white, outputs, focus, s), solve(white.View(0, 0, n-1, 2), outputs.View(0, 0, n-1, 1), focus, s)
	model := Model{Mean: make([]float64, 2), Projection: s.metric, Centres: rest.centres, Shape: s.shape, Weights: rest.weights, Trend: rest.trend, Offset: rest.offset}
	if got, want := all.residuals.Data[n-1], outputs.Data[n-1]-model.Predict(white.AllRows()[n-1:]).Data[0]; math.Abs(got-want) > 1e-4 {
		t.Errorf("the residual is %g, and by refitting %g", got, want)
	}
}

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
			codec, codes := NewCodec(predictions, logarithmic, observe)
			got, want := floats.Distance(codes.Row(0), codes.Row(1), 2), math.Sqrt(-2*observe(predictions[1]))
			if !logarithmic && math.Abs(got/want-1) > 1e-3 || codes.Cols > mostCodes {
				t.Errorf("width %d: %d codes lie %g apart, want %g", width, codes.Cols, got, want)
			}
			if miss := rms(codec.Decode(codes), kernel.FromRows(predictions)); miss > noise/100 {
				t.Errorf("width %d, logarithmic %t: decoding errs by %g", width, logarithmic, miss)
			}
		}
	}
}
