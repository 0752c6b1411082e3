package kernel

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func random(rows, cols int, rng *rand.Rand) Matrix {
	m := New(rows, cols)
	for i := range m.Data {
		m.Data[i] = rng.NormFloat64()
	}
	return m
}

func dense(m Matrix) *mat.Dense { return mat.NewDense(m.Rows, m.Cols, m.Clone().Data) }

func TestProductsAgreeWithGonum(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for trial := range 24 {
		size := []int{9, 40, 300}[trial%3]
		n, k, m := 1+rng.IntN(size), 1+rng.IntN(size), 1+rng.IntN(size)
		a, b := random(n, k, rng), random(k+2, m+3, rng).View(1, 2, k, m)
		if trial%2 == 0 {
			a, b = random(k, n, rng).T(), random(m, k, rng).T()
		}
		var product, gram mat.Dense
		product.Mul(dense(a), dense(b))
		gram.Mul(dense(a), dense(a).T())
		if !mat.EqualApprox(&product, dense(Mul(a, b)), 1e-11) || !mat.EqualApprox(&gram, dense(Gram(a)), 1e-11) {
			t.Errorf("a %d×%d×%d product differs", n, k, m)
		}
	}
}

func TestPortableTileAgreesWithTheNativeOne(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	a, panel, native := random(tileRows, 17, rng), random(17, tileCols, rng), random(tileRows, tileCols, rng)
	portable := native.Clone()
	tile(17, a.Data, 17, 1, panel.Data, native.Data, tileCols)
	portableTile(17, a.Data, 17, 1, panel.Data, portable.Data, tileCols)
	if !floats.EqualApprox(native.Data, portable.Data, 1e-13) {
		t.Errorf("native %v, portable %v", native.Data, portable.Data)
	}
}

func TestInvertCholeskyWhitens(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 3))
	for _, n := range []int{1, 7, 25, 131} {
		a := Gram(random(n, 2*n, rng))
		inverse := a.Clone()
		if !InvertCholesky(inverse) {
			t.Fatalf("n = %d: refused", n)
		}
		identity := mat.NewDiagDense(n, slices.Repeat([]float64{1}, n))
		if !mat.EqualApprox(dense(Mul(inverse, Mul(a, inverse.T()))), identity, 1e-10) {
			t.Errorf("n = %d: L⁻¹·A·L⁻ᵀ is not the identity", n)
		}
		a.Set(n-1, n-1, -1)
		if InvertCholesky(a) {
			t.Errorf("n = %d: an indefinite matrix passed", n)
		}
	}
}

func TestSqrtTreatsNegativesAsZero(t *testing.T) {
	values := []float64{4, -1e-17, 9, 0, 16, -3}
	Sqrt(values)
	if want := []float64{2, 0, 3, 0, 4, 0}; !slices.Equal(values, want) {
		t.Errorf("got %v, want %v", values, want)
	}
}

func TestMatrixSurvivesJSON(t *testing.T) {
	want := Wrap(2, 2, []float64{math.Inf(-1), 1.0 / 3, 5e-324, 7}).T()
	text, err := json.Marshal(want)
	var got Matrix
	if err != nil || json.Unmarshal(text, &got) != nil || !slices.Equal(got.Data, want.Clone().Data) {
		t.Errorf("got %v from %s (%v)", got, text, err)
	}
	if json.Unmarshal([]byte(`{"rows":3,"cols":1,"data":"AAAA"}`), &got) == nil {
		t.Error("a cut-off matrix was accepted")
	}
}

func BenchmarkMul(b *testing.B) {
	const n = 500
	m := random(n, n, rand.New(rand.NewPCG(4, 4)))
	for b.Loop() {
		Mul(m, m)
	}
	b.ReportMetric(2*n*n*n*float64(b.N)/b.Elapsed().Seconds()/1e9, "GFLOP/s")
}
