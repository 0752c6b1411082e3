package single

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"reflect"
	"testing"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas32"
)

func random(rows, cols int, rng *rand.Rand) Matrix {
	m := New(rows, cols)
	for i := range m.Data {
		m.Data[i] = float32(rng.NormFloat64())
	}
	return m
}

func gonumMul(c, a, b Matrix) {
	general := func(m Matrix) blas32.General {
		return blas32.General{Rows: m.Rows, Cols: m.Cols, Stride: m.Cols, Data: m.Data}
	}
	blas32.Gemm(blas.NoTrans, blas.NoTrans, 1, general(a), general(b), 0, general(c))
}

func expectClose(t *testing.T, what string, got, want []float32) {
	t.Helper()
	for i := range want {
		if !(math.Abs(float64(got[i]-want[i])) < 1e-4) {
			t.Fatalf("%s: element %d is %g, want %g", what, i, got[i], want[i])
		}
	}
}

func TestProductsOfAnyShapeMatchGonums(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		rows, depth, cols := 1+rng.IntN(20), 1+rng.IntN(40), 1+rng.IntN(150)
		a, b, want := random(rows, depth, rng), random(depth, cols, rng), New(rows, cols)
		gonumMul(want, a, b)
		expectClose(t, "a·b", Mul(a, b).Data, want.Data)
		got := random(rows, cols, rng)
		TransposedMulTo(got, a.T(), b)
		expectClose(t, "aᵀ·b", got.Data, want.Data)
		portableMultiply(got, left{a.Data, depth, 1}, b)
		expectClose(t, "the portable product", got.Data, want.Data)
	}
}

func TestActivateMatchesItsFormulaAndSlope(t *testing.T) {
	f := func(x float64) float64 { return x * (1 + x/math.Hypot(x, 2)) / 2 }
	values := random(1, 21, rand.New(rand.NewPCG(1, 1))).Data
	slopes, want, wantSlopes := make([]float32, 21), make([]float32, 21), make([]float32, 21)
	for i, x := range values {
		want[i], wantSlopes[i] = float32(f(float64(x))), float32((f(float64(x)+1e-6)-f(float64(x)-1e-6))/2e-6)
	}
	Activate(values, slopes)
	expectClose(t, "values", values, want)
	expectClose(t, "slopes", slopes, wantSlopes)
}

func TestAdamsVectorsMatchItsScalars(t *testing.T) {
	step := AdamStep{0.9, 0.1, 0.99, 0.01, 0.3, 1e-3, 0.95}
	vectors := random(4, 16, rand.New(rand.NewPCG(1, 1)))
	clear(vectors.Row(3))
	scalars := vectors.Clone()
	step.Apply(vectors.Row(0), vectors.Row(1), vectors.Row(2), vectors.Row(3))
	for j := range 16 {
		step.Apply(scalars.Row(0)[j:j+1], scalars.Row(1)[j:], scalars.Row(2)[j:], scalars.Row(3)[j:])
	}
	expectClose(t, "state", vectors.Data, scalars.Data)
}

func TestJSONKeepsEveryBit(t *testing.T) {
	m, back := random(3, 5, rand.New(rand.NewPCG(1, 1))), Matrix{}
	text, err := json.Marshal(m)
	if err != nil || json.Unmarshal(text, &back) != nil || !reflect.DeepEqual(m, back) {
		t.Errorf("got %v, %v", back, err)
	}
	if json.Unmarshal([]byte(`{"rows":2,"cols":1,"data":"AAAAAA=="}`), &back) == nil {
		t.Error("too few data were accepted")
	}
}

// BenchmarkMul has the shape of a network's layer. Run it with -cpu 1, as gonum uses every processor.
func BenchmarkMul(b *testing.B) {
	const rows, n = 240, 256
	rng := rand.New(rand.NewPCG(1, 1))
	x, w, y := random(rows, n, rng), random(n, n, rng), New(rows, n)
	for name, mul := range map[string]func(c, a, b Matrix){
		"kernel": MulTo, "gonum": gonumMul, "portable": func(c, a, b Matrix) { portableMultiply(c, left{a.Data, a.Cols, 1}, b) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				mul(y, x, w)
			}
			b.ReportMetric(2*rows*n*n*float64(b.N)/b.Elapsed().Seconds()/1e9, "GFLOP/s")
		})
	}
}
