package worth

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distmv"
	"gonum.org/v1/gonum/stat/distuv"
)

func estimate(t testing.TB, study Study) Finding {
	t.Helper()
	f, err := Estimate(study, rand.New(rand.NewPCG(1, 1)))
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func mapped(draws [][]float64, f func(x []float64) float64) []float64 {
	values := make([]float64, len(draws))
	for j, x := range draws {
		values[j] = f(x)
	}
	return values
}

// linearModel has standard normal priors, and measures design·x with the error sd. The first rows are observed.
type linearModel struct {
	design   [][]float64
	quantity []float64
	observed int
	sd       float64
}

func randomLinearModel(rng *rand.Rand, dim, observed, unobserved int, sd float64) linearModel {
	rows := make([][]float64, observed+unobserved+1)
	for i := range rows {
		for range dim {
			rows[i] = append(rows[i], rng.NormFloat64()/math.Sqrt(float64(dim)))
		}
	}
	return linearModel{design: rows[1:], quantity: rows[0], observed: observed, sd: sd}
}

// covariance is the posterior's, given the observed rows and with one row's being observed reversed.
func (m linearModel) covariance(reversed int) *mat.SymDense {
	dim := len(m.quantity)
	precision := mat.NewSymDense(dim, nil)
	for k := range dim {
		precision.SetSym(k, k, 1)
	}
	for i, row := range m.design {
		if (i < m.observed) != (i == reversed) {
			precision.SymRankOne(precision, 1/(m.sd*m.sd), mat.NewVecDense(dim, row))
		}
	}
	var factor mat.Cholesky
	var covariance mat.SymDense
	if !factor.Factorize(precision) || factor.InverseTo(&covariance) != nil {
		panic("the precision is singular")
	}
	return &covariance
}

func (m linearModel) exactShare(row int) float64 {
	q := mat.NewVecDense(len(m.quantity), m.quantity)
	now, then := mat.Inner(q, m.covariance(-1), q), mat.Inner(q, m.covariance(row), q)
	return 1 - min(now, then)/max(now, then)
}

func (m linearModel) study(rng *rand.Rand, n int) Study {
	dim, covariance := len(m.quantity), m.covariance(-1)
	truth, data, pull := make([]float64, dim), make([]float64, m.observed), make([]float64, dim)
	for k := range truth {
		truth[k] = rng.NormFloat64()
	}
	for i := range data {
		data[i] = floats.Dot(m.design[i], truth) + m.sd*rng.NormFloat64()
		floats.AddScaled(pull, data[i]/(m.sd*m.sd), m.design[i])
	}
	var mean mat.VecDense
	mean.MulVec(covariance, mat.NewVecDense(dim, pull))
	posterior, _ := distmv.NewNormal(mean.RawVector().Data, covariance, rng)
	draws := make([][]float64, n)
	for j := range draws {
		draws[j] = posterior.Rand(nil)
	}
	study := Study{Quantity: mapped(draws, func(x []float64) float64 { return floats.Dot(m.quantity, x) })}
	for i, row := range m.design {
		cell := Cell{IsObserved: i < m.observed, Expected: mapped(draws, func(x []float64) float64 { return floats.Dot(row, x) })}
		for _, expected := range cell.Expected {
			if cell.New = append(cell.New, expected+m.sd*rng.NormFloat64()); cell.IsObserved {
				cell.LogLikelihood = append(cell.LogLikelihood, distuv.Normal{Mu: expected, Sigma: m.sd}.LogProb(data[i]))
			}
		}
		study.Cells = append(study.Cells, cell)
	}
	return study
}

func TestSharesMatchALinearModelsClosedForm(t *testing.T) {
	var told, observed int
	var worst float64
	for seed := range uint64(40) {
		rng := rand.New(rand.NewPCG(seed, 0))
		m := randomLinearModel(rng, 1+rng.IntN(5), 1+rng.IntN(12), 8, math.Exp(-2*rng.Float64()))
		for row, share := range estimate(t, m.study(rng, 2000)).Shares {
			if row < m.observed {
				if observed++; math.IsNaN(share) {
					continue
				}
				told++
			}
			if worst = max(worst, math.Abs(share-m.exactShare(row))); !(math.Abs(share-m.exactShare(row)) <= 0.06) {
				t.Errorf("seed %d, row %d of which %d are observed: the share is %.3f, want %.3f", seed, row, m.observed, share, m.exactShare(row))
			}
		}
	}
	if t.Logf("the worst error is %.3f; %d of %d observed rows have a share", worst, told, observed); 4*told < 3*observed {
		t.Errorf("only %d of %d observed rows have a share", told, observed)
	}
}

func TestARowThatAloneFixesADirectionHasNoShare(t *testing.T) {
	for _, n := range []int{100, 2000} {
		for seed := range uint64(10) {
			rng := rand.New(rand.NewPCG(seed, 0))
			m := randomLinearModel(rng, 12, 6, 0, 0.01)
			for row, share := range estimate(t, m.study(rng, n)).Shares {
				if !math.IsNaN(share) {
					t.Errorf("%d draws, seed %d: row %d has the share %.3f, which is truly %.3f", n, seed, row, share, m.exactShare(row))
				}
			}
		}
	}
}

// A grid is a distribution of one parameter, on which posteriors are exact sums.
type grid struct{ nodes, weights []float64 }

func normalGrid() (g grid) {
	for x := -5.0; x <= 5; x += 0.01 {
		g.nodes, g.weights = append(g.nodes, x), append(g.weights, math.Exp(-x*x/2))
	}
	return g
}

type law interface {
	Prob(y float64) float64
	Rand() float64
	Mean() float64
}

// An instrument gives the law of a measurement at a parameter.
type instrument func(x float64, rng *rand.Rand) law

func withNoise(mean func(float64) float64, sd float64) instrument {
	return func(x float64, rng *rand.Rand) law { return distuv.Normal{Mu: mean(x), Sigma: sd, Src: rng} }
}

func cellOf(measure instrument, draws []float64, rng *rand.Rand) (cell Cell) {
	for _, x := range draws {
		cell.Expected, cell.New = append(cell.Expected, measure(x, rng).Mean()), append(cell.New, measure(x, rng).Rand())
	}
	return cell
}

func identity(x float64) float64 { return x }
func square(x float64) float64   { return x * x }

func (g grid) given(measure instrument, y float64) grid {
	weights := slices.Clone(g.weights)
	for k, x := range g.nodes {
		weights[k] *= measure(x, nil).Prob(y)
	}
	return grid{g.nodes, weights}
}

func (g grid) variance(quantity func(float64) float64) float64 {
	values := make([]float64, len(g.nodes))
	for k, x := range g.nodes {
		values[k] = quantity(x)
	}
	_, variance := stat.PopMeanVariance(values, g.weights)
	return variance
}

func (g grid) draw(rng *rand.Rand, n int) []float64 {
	draws, nodes := make([]float64, n), distuv.NewCategorical(g.weights, rng)
	for j := range draws {
		draws[j] = g.nodes[int(nodes.Rand())] + 0.01*(rng.Float64()-0.5)
	}
	return draws
}

func studyOf(quantity func(float64) float64, draws []float64, cells ...Cell) Study {
	study := Study{Cells: cells}
	for _, x := range draws {
		study.Quantity = append(study.Quantity, quantity(x))
	}
	return study
}

func TestExpectedSharesMatchBruteForce(t *testing.T) {
	prior := normalGrid()
	for name, measure := range map[string]instrument{
		"the parameter":      withNoise(identity, 0.3),
		"its square":         withNoise(square, 0.3),
		"its exponential":    withNoise(func(x float64) float64 { return math.Exp(2 * x) }, 0.5),
		"a saturating gauge": withNoise(func(x float64) float64 { return math.Tanh(3 * x) }, 0.1),
		"a count":            func(x float64, rng *rand.Rand) law { return distuv.Poisson{Lambda: math.Exp(x), Src: rng} },
		"wild errors":        func(x float64, rng *rand.Rand) law { return distuv.StudentsT{Mu: x, Sigma: 0.3, Nu: 1.2, Src: rng} },
		"the error's size":   func(x float64, rng *rand.Rand) law { return distuv.Normal{Sigma: math.Exp(x), Src: rng} },
	} {
		for quantityName, quantity := range map[string]func(float64) float64{"x": identity, "|x|": math.Abs} {
			rng := rand.New(rand.NewPCG(7, 0))
			const experiments = 1500
			left := 0.0
			for _, truth := range prior.draw(rng, experiments) {
				node := math.Round(100*truth) / 100
				left += prior.given(measure, measure(node, rng).Rand()).variance(quantity) / experiments
			}
			draws := prior.draw(rng, 4000)
			got, want := estimate(t, studyOf(quantity, draws, cellOf(measure, draws, rng))).Shares[0], 1-left/prior.variance(quantity)
			if t.Logf("%s for %s: %.3f, and %.3f by brute force", name, quantityName, got, want); !(math.Abs(got-want) <= 0.06) {
				t.Errorf("%s removes %.3f of the variance of %s, want %.3f", name, got, quantityName, want)
			}
		}
	}
}

func TestRemovedSharesMatchBruteForce(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 0))
	measures := []instrument{withNoise(math.Exp, 1.5), withNoise(math.Exp, 2), withNoise(square, 2), withNoise(math.Tanh, 1), withNoise(identity, 1.5)}
	data := []float64{1.2, 0.4, 0.8, 0.9, -0.3}
	without := func(left int) grid {
		g := normalGrid()
		for i, measure := range measures {
			if i != left {
				g = g.given(measure, data[i])
			}
		}
		return g
	}
	draws := without(-1).draw(rng, 4000)
	study := studyOf(math.Exp, draws)
	for i, measure := range measures {
		cell := cellOf(measure, draws, rng)
		for _, x := range draws {
			cell.IsObserved, cell.LogLikelihood = true, append(cell.LogLikelihood, math.Log(measure(x, nil).Prob(data[i])))
		}
		study.Cells = append(study.Cells, cell)
	}
	told := 0
	for i, got := range estimate(t, study).Shares {
		want := 1 - without(-1).variance(math.Exp)/without(i).variance(math.Exp)
		if t.Logf("row %d: %.3f, and %.3f by brute force", i, got, want); math.Abs(got-want) > 0.06 {
			t.Errorf("row %d has removed %.3f, want %.3f", i, got, want)
		} else if !math.IsNaN(got) {
			told++
		}
	}
	if told < 3 {
		t.Errorf("only %d rows have a share", told)
	}
}

// unrelated has cells that say nothing of the quantity, at draws that each occur so many times.
func unrelated(rng *rand.Rand, draws, copies, cells int) Study {
	noise := func() []float64 {
		return slices.Repeat(mapped(make([][]float64, draws), func([]float64) float64 { return rng.NormFloat64() }), copies)
	}
	study := Study{Quantity: noise()}
	for range cells {
		study.Cells = append(study.Cells, Cell{Expected: noise()})
	}
	return study
}

func TestChanceBoundsTheSharesOfUnrelatedCells(t *testing.T) {
	const trials = 60
	exceeded := 0
	for seed := range uint64(trials) {
		f := estimate(t, unrelated(rand.New(rand.NewPCG(seed, 0)), 100, 3, 100))
		if math.Abs(f.Effective-100) > 1e-9 || f.Chance < 0.07 || f.Chance > 0.16 {
			t.Fatalf("three copies of 100 draws count as %g, with a chance level of %g", f.Effective, f.Chance)
		}
		if slices.Max(f.Shares) > f.Chance {
			exceeded++
		}
	}
	if t.Logf("%d of %d", exceeded, trials); exceeded > trials/6 {
		t.Errorf("the best share passed the level of chance in %d of %d trials", exceeded, trials)
	}
}

func TestOddDrawsGiveNoFalseShare(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	study := unrelated(rng, 100, 1, 0)
	dry, gap := slices.Clone(study.Quantity), slices.Clone(study.Quantity)
	dry[3], gap[3] = -1e30, math.NaN()
	study.Cells = []Cell{{Expected: slices.Repeat([]float64{-999.99}, 100)}, {Expected: dry}, {Expected: gap}}
	if shares := estimate(t, study).Shares; shares[0] != 0 || shares[1] < 0.7 || !math.IsNaN(shares[2]) {
		t.Errorf("a constant cell, the quantity with one outlier, and a cell with a gap have the shares %v", shares)
	}
	if f := estimate(t, unrelated(rng, 5, 400, 1)); !math.IsNaN(f.Shares[0]) {
		t.Errorf("five distinct draws give the share %g", f.Shares[0])
	}
	for want, quantity := range map[error][]float64{ErrConstant: study.Cells[0].Expected, ErrNotFinite: gap} {
		if _, err := Estimate(Study{Quantity: quantity}, rng); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func BenchmarkEstimate(b *testing.B) {
	study := unrelated(rand.New(rand.NewPCG(1, 0)), 2000, 1, 2400)
	for b.Loop() {
		estimate(b, study)
	}
}
