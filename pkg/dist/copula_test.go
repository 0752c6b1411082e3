package dist_test

import (
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distmv"

	"github.com/knothe-maps/knothe/pkg/dist"
)

func correlatedPrior(t testing.TB, margin dist.Distribution, n int, correlations ...dist.Correlation) *dist.Prior {
	t.Helper()
	margins, err := dist.NewPrior(dist.Vector("x", n, margin))
	if err != nil {
		t.Fatal(err)
	}
	prior, err := margins.Correlated(correlations...)
	if err != nil {
		t.Fatal(err)
	}
	return prior
}

// rootOf returns the matrix by which a prior of standard normal margins maps its coordinates.
func rootOf(prior *dist.Prior) *mat.Dense {
	n := len(prior.Names())
	root := mat.NewDense(n, n, nil)
	for j := range n {
		x, z := make([]float64, n), make([]float64, n)
		z[j] = 1
		prior.FromNormal(x, z)
		root.SetCol(j, x)
	}
	return root
}

// spherical is the correlation of points on a line, which is 0 beyond the distance 1.
func spherical(points []float64) (c dist.Correlation) {
	for i, p := range points {
		var row []float64
		for _, q := range points[:i+1] {
			if h := math.Abs(p - q); h < 1 || row != nil {
				row = append(row, max(0, 1-h)*max(0, 1-h)*(1+h/2))
			}
		}
		c.Members, c.Rows = append(c.Members, i), append(c.Rows, row)
	}
	return c
}

func TestACorrelationIsReproducedWhateverItsZeros(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, kind := range []struct {
		n              int
		length, jitter float64
	}{{2, 1, 0}, {129, 0.5, 0}, {450, 0.5, 0}, {450, 2, 0}, {450, 40, 0}, {450, 4, 2}} {
		points := make([]float64, kind.n)
		for i := range points {
			points[i] = kind.length*float64(i)/float64(kind.n) + kind.jitter*rng.Float64()
		}
		c := spherical(points)
		root := rootOf(correlatedPrior(t, dist.Normal(0, 1), kind.n, c))
		var product mat.Dense
		product.Mul(root, root.T())
		for i, row := range c.Rows {
			if want := append(make([]float64, i+1-len(row)), row...); !floats.EqualApprox(product.RawRowView(i)[:i+1], want, 1e-9) {
				t.Fatalf("%+v: row %d differs", kind, i)
			}
		}
	}
}

func TestACopulaKeepsItsMarginsAndHasTheRightDensity(t *testing.T) {
	// The members are interleaved, and the fifth parameter is in no correlation.
	correlations := []dist.Correlation{{Members: []int{1, 3}, Rows: [][]float64{{1}, {-0.5, 1}}}, {Members: []int{0, 2}, Rows: [][]float64{{1}, {0.8, 1}}}}
	covariance := mat.NewSymDense(5, []float64{4, 0, 3.2, 0, 0, 0, 4, 0, -2, 0, 3.2, 0, 4, 0, 0, 0, -2, 0, 4, 0, 0, 0, 0, 0, 4})
	logs, _ := distmv.NewNormal([]float64{1, 1, 1, 1, 1}, covariance, nil)
	prior, z := correlatedPrior(t, dist.LogNormal(1, 2), 5, correlations...), []float64{0.3, -1, 2, 0.5, 1}
	x, y, back := make([]float64, 5), make([]float64, 5), make([]float64, 5)
	prior.FromNormal(x, z)
	for i, v := range x {
		y[i] = math.Log(v)
	}
	if got, want := prior.LogProb(x), logs.LogProb(y)-floats.Sum(y); math.Abs(got-want) > 1e-10 {
		t.Errorf("the log density is %g, not %g", got, want)
	}
	if prior.ToNormal(back, x); !floats.EqualApprox(back, z, 1e-10) {
		t.Errorf("%v came back as %v", z, back)
	}
	blocks := prior.CorrelatedBlocks()
	if len(blocks) != 1 || blocks[0].Offset != 0 || blocks[0].Size() != 4 {
		t.Fatalf("the blocks are %v", blocks)
	}
	if blocks[0].ApplyTransposed(back[:4], []float64{0, 0, 1, 1}); !floats.EqualApprox(back[:4], []float64{0.8, -0.5, 0.6, math.Sqrt(0.75)}, 1e-12) {
		t.Errorf("the transposed factor gives %v", back[:4])
	}

	cut := dist.Truncated(dist.Normal(0, 1), -0.5, 3)
	correlatedPrior(t, cut, 5, correlations...).FromNormal(x, z)
	if want := cut.FromNormal(0.8*z[0] + 0.6*z[2]); math.Abs(x[2]-want) > 1e-12 {
		t.Errorf("a cut margin gives %g, not %g", x[2], want)
	}
}

func TestAnEnsembleGivesItsOwnCorrelation(t *testing.T) {
	const n = 12
	for _, realisations := range []int{2, 5, n, n + 1, 40} {
		rng, draws, c := rand.New(rand.NewPCG(3, 4)), mat.NewDense(realisations, n, nil), dist.Correlation{}
		draws.Apply(func(i, j int, _ float64) float64 { return 100 + rng.NormFloat64() + float64(i*(j%3)) }, draws)
		draws.SetCol(2, mat.Col(nil, 0, draws))
		for k := range n {
			c.Members, c.Draws = append(c.Members, k), append(c.Draws, mat.Col(nil, k, draws))
		}
		root := rootOf(correlatedPrior(t, dist.Normal(0, 1), n, c))
		var got mat.Dense
		var want mat.SymDense
		got.Mul(root, root.T())
		if stat.CorrelationMatrix(&want, draws, nil); !mat.EqualApprox(&got, &want, 1e-9) {
			t.Errorf("with %d realisations the correlation is\n%.3f", realisations, mat.Formatted(&got))
		}
	}
}

func TestImpossibleCorrelationsAreRefused(t *testing.T) {
	margins, err := dist.NewPrior(dist.Vector("x", 3, dist.Normal(0, 1)), dist.MultiNormal("m", [][]float64{{1}}, nil), dist.Scalar("y", dist.Normal(0, 1)))
	if err != nil {
		t.Fatal(err)
	}
	pair := [][]float64{{1}, {0.5, 1}}
	for want, c := range map[string]dist.Correlation{
		"combination of x[3]":     {Members: []int{0, 1, 2}, Rows: [][]float64{{1}, {0.9, 1}, {-0.9, 0.9, 1}}},
		"has the place 1":         {Members: []int{1, 1}, Rows: pair},
		"has the place 5":         {Members: []int{1, 5}, Rows: pair},
		"m[1] has a correlation":  {Members: []int{2, 4}, Rows: pair},
		"must end with its own":   {Members: []int{0, 1}, Rows: [][]float64{{1}, {0.5, 2}}},
		"either a row or draws":   {Members: []int{0}},
		"x[2] needs 2 finite dra": {Members: []int{0, 1}, Draws: [][]float64{{1, 2}, {3, 3}}},
	} {
		if _, err := margins.Correlated(c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("wanted %q, but got %v", want, err)
		}
	}
}

func BenchmarkFactoringACorrelation(b *testing.B) {
	for _, length := range []float64{0.5, 50} {
		points := floats.Span(make([]float64, 5000), 0, length)
		c := spherical(points)
		b.Run("row="+strconv.Itoa(len(c.Rows[len(points)-1])), func(b *testing.B) {
			for b.Loop() {
				correlatedPrior(b, dist.Normal(0, 1), len(points), c)
			}
		})
	}
}
