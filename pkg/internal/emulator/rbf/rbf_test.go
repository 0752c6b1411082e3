package rbf

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/sample/sobol"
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

func TestSlopesAreThoseOfTheLoss(t *testing.T) {
	const n, step = 30, 1e-5
	rng := rand.New(rand.NewPCG(1, 1))
	white, outputs, focus := kernel.Normal(n, 3, rng), kernel.Normal(n, 2, rng), slices.Repeat([]float64{1, 0.05}, n/2)
	at := settings{metric: kernel.Identity(3), shape: 0.7, nugget: 1e-2}
	got := solve(white, outputs, focus, at).slopes(focus)
	for name, c := range map[string]struct {
		slope  float64
		change func(s *settings, by float64)
	}{
		"shape":  {got.logShape, func(s *settings, by float64) { s.shape *= math.Exp(by) }},
		"nugget": {got.logNugget, func(s *settings, by float64) { s.nugget *= math.Exp(by) }},
		"metric": {kernel.Mul(white.T(), got.centres).At(0, 1), func(s *settings, by float64) {
			s.metric = anyChange.apply(s.metric, []float64{0, by, 8: 0})
		}},
	} {
		up, down := at, at
		c.change(&up, step)
		c.change(&down, -step)
		if want := (solve(white, outputs, focus, up).loss - solve(white, outputs, focus, down).loss) / (2 * step); !(math.Abs(c.slope/want-1) < 0.01) {
			t.Errorf("%s: the slope is %g, and by differences %g", name, c.slope, want)
		}
	}
}

func TestOutputsOfDifferentInputsGetTheirOwnMetrics(t *testing.T) {
	compartments := func(seed uint64) ([][]float64, kernel.Matrix) {
		inputs, outputs := sobol.Normal(150, 8, rand.New(rand.NewPCG(seed, 1))), kernel.New(150, 8)
		for i, v := range inputs {
			for k := range 8 {
				a, b := v[k%4*2], v[k%4*2+1]
				outputs.Set(i, k, math.Tanh(a*b/2+float64(k/4))+math.Sin(a))
			}
		}
		return inputs, outputs
	}
	inputs, outputs := compartments(1)
	fresh, want := compartments(2)
	miss := func(isThorough bool) float64 {
		trained, err := Train(Data{Inputs: kernel.FromRows(inputs), Outputs: outputs, Focus: slices.Repeat([]float64{1}, len(inputs)), IsThorough: isThorough})
		if err != nil {
			t.Fatal(err)
		}
		return rms(trained.Model.Predict(fresh), want)
	}
	if quick, thorough := miss(false), miss(true); !(thorough < quick/5) {
		t.Errorf("the error on fresh points is %g, and with one metric %g", thorough, quick)
	}
}

func TestNoiseAloneStillGivesAModel(t *testing.T) {
	for seed := range uint64(3) {
		rng := rand.New(rand.NewPCG(seed, 1))
		trained, err := Train(Data{Inputs: kernel.Normal(260, 2, rng), Outputs: kernel.Normal(260, 3, rng), Focus: slices.Repeat([]float64{1}, 260), IsThorough: true})
		if err != nil || trained.Model == nil || trained.LeftOut.Rows != 260 {
			t.Errorf("seed %d: no model, and the error %v", seed, err)
		}
	}
}
