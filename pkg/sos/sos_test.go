package sos

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/floats/scalar"
	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/mat"
)

var bases = map[string]Basis{
	"Legendre": Legendre, "logarithmic": LogarithmicLegendre, "algebraic": AlgebraicLegendre,
	"normal": NormalLegendre, "Hermite": Hermite,
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// integrate is a Gauss–Legendre rule, over a change of variable that tames the basis's tails.
func integrate(basis Basis, upTo float64, f func(float64) float64) float64 {
	switch basis {
	case Legendre:
		return quad.Fixed(f, 0, min(upTo, 1), 30, nil, 0)
	case AlgebraicLegendre:
		return quad.Fixed(func(a float64) float64 { return f(math.Tan(a)) / math.Pow(math.Cos(a), 2) }, -math.Pi/2, math.Atan(upTo), 60, nil, 0)
	default:
		return quad.Fixed(func(a float64) float64 { return f(math.Sinh(a)) * math.Cosh(a) }, -3.5, min(math.Asinh(upTo), 3.5), 150, nil, 0)
	}
}

func randomDensity(basis Basis, set *IndexSet, rng *rand.Rand) *Density {
	factor := mat.NewDense(set.Len(), 4, nil)
	factor.Apply(func(k, _ int, _ float64) float64 { return rng.NormFloat64() / float64(1+set.Degree(k)) }, factor)
	var a mat.SymDense
	a.SymOuterK(1, factor)
	return must(NewDensity(basis, set, &a))
}

// forEachDensity runs a test on random densities in three variables, for every
// basis, with a total-degree set and with a ragged one.
func forEachDensity(t *testing.T, test func(t *testing.T, basis Basis, d *Density, x []float64)) {
	ragged := must(NewIndexSet([][]int{{0, 0, 0}, {1, 0, 0}, {2, 0, 0}, {3, 0, 0}, {0, 1, 0}, {1, 1, 0}, {0, 0, 1}, {0, 1, 1}, {0, 0, 2}}))
	for name, basis := range bases {
		t.Run(name, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(1, uint64(basis)))
			for _, set := range []*IndexSet{must(TotalDegree(3, 4)), ragged} {
				for range 3 {
					x := []float64{rng.Float64(), rng.Float64(), rng.Float64()}
					if basis != Legendre {
						floats.AddConst(-2, floats.ScaleTo(x, 4, x))
					}
					test(t, basis, randomDensity(basis, set, rng), x)
				}
			}
		})
	}
}

func prob(d *Density, x ...float64) float64 { return math.Exp(must(d.LogProb([][]float64{x}))[0]) }

func expectClose(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !scalar.EqualWithinAbsOrRel(got, want, tolerance, tolerance) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func move(direction func([][]float64, []float64) error, x []float64) ([]float64, float64) {
	moved, logDet := slices.Clone(x), []float64{0}
	must(0, direction([][]float64{moved}, logDet))
	return moved, logDet[0]
}

func TestBasesAreOrthonormal(t *testing.T) {
	set := must(TotalDegree(1, 6))
	for name, basis := range bases {
		for i := range set.Len() {
			for j := range i + 1 {
				inner := integrate(basis, math.Inf(1), func(x float64) float64 {
					phi := must(Features(basis, set, [][]float64{{x}}))
					return phi.At(0, i) * phi.At(0, j) * math.Exp(families[basis].logReference(x))
				})
				expectClose(t, name+" inner product", inner, float64(1-min(1, i-j)), 1e-9)
			}
		}
	}
}

func TestMarginalsMatchQuadratureAndHaveUnitMass(t *testing.T) {
	forEachDensity(t, func(t *testing.T, basis Basis, d *Density, x []float64) {
		all := func(f func(float64) float64) float64 { return integrate(basis, math.Inf(1), f) }
		pair, single := must(d.Marginal(2, 0)), must(d.Marginal(2))
		expectClose(t, "the pair's marginal", prob(pair, x[2], x[0]), all(func(v float64) float64 { return prob(d, x[0], v, x[2]) }), 1e-9)
		expectClose(t, "the single marginal", prob(single, x[2]), all(func(v float64) float64 { return prob(pair, x[2], v) }), 1e-9)
		expectClose(t, "the mass", all(func(v float64) float64 { return prob(single, v) }), 1, 1e-9)
	})
}

func TestConditionalIsJointOverMarginal(t *testing.T) {
	forEachDensity(t, func(t *testing.T, _ Basis, d *Density, x []float64) {
		conditional := must(d.Conditional(map[int]float64{1: x[1]}))
		expectClose(t, "the conditional", prob(conditional, x[0], x[2]), prob(d, x...)/prob(must(d.Marginal(1)), x[1]), 1e-11)
	})
}

func TestInverseMatchesConditionalCDFs(t *testing.T) {
	forEachDensity(t, func(t *testing.T, basis Basis, d *Density, x []float64) {
		xi, _ := move(must(d.Transport(0)).Inverse, x)
		for j, conditional := range []*Density{
			must(d.Marginal(0)),
			must(must(d.Marginal(0, 1)).Conditional(map[int]float64{0: x[0]})),
			must(d.Conditional(map[int]float64{0: x[0], 1: x[1]})),
		} {
			expectClose(t, "the reference's CDF",
				integrate(basis, xi[j], func(v float64) float64 { return math.Exp(d.family.logReference(v)) }),
				integrate(basis, x[j], func(v float64) float64 { return prob(conditional, v) }), 1e-9)
		}
	})
}

func TestLogDetMatchesFiniteDifferences(t *testing.T) {
	forEachDensity(t, func(t *testing.T, basis Basis, d *Density, x []float64) {
		q := must(d.Transport(0))
		for _, scale := range []float64{1, 20, 1e4} {
			if scale > 1 && basis == Legendre || scale > 20 && basis == Hermite {
				continue
			}
			xi := floats.ScaleTo(make([]float64, len(x)), scale, x)
			_, logDet := move(q.Forward, xi)
			var want float64
			for j, h := 0, 1e-6*scale; j < len(xi); j++ {
				above, below := slices.Clone(xi), slices.Clone(xi)
				above[j], below[j] = xi[j]+h, xi[j]-h
				above, _ = move(q.Forward, above)
				below, _ = move(q.Forward, below)
				want += math.Log((above[j] - below[j]) / (2 * h))
			}
			expectClose(t, "the log-determinant", logDet, want, 1e-6)
		}
	})
}

func TestInverseUndoesForward(t *testing.T) {
	forEachDensity(t, func(t *testing.T, basis Basis, d *Density, x []float64) {
		scales := map[Basis][]float64{Legendre: {1, 1e-9, 1e-200}, Hermite: {1, 5, 20, 100}}[basis]
		if scales == nil {
			scales = []float64{1, 5, 9, 20, 60, 900, 1e9, 1e200}
		}
		q := must(d.Transport(0))
		for _, scale := range scales {
			xi := floats.ScaleTo(make([]float64, len(x)), scale, x)
			moved, there := move(q.Forward, xi)
			returned, back := move(q.Inverse, moved)
			for j := range xi {
				expectClose(t, "the round trip's ratio", returned[j]/xi[j], 1, 1e-10)
			}
			expectClose(t, "the round trip's log-determinant", there+back, 0, 1e-9)
		}
	})
}

func TestConditionalTransportHasTheConditionalDensity(t *testing.T) {
	forEachDensity(t, func(t *testing.T, _ Basis, d *Density, x []float64) {
		xi, logDet := move(must(d.Transport(1)).Inverse, x)
		expectClose(t, "the given variable", xi[0], x[0], 0)
		got := math.Exp(logDet + d.family.logReference(xi[1]) + d.family.logReference(xi[2]))
		expectClose(t, "the density", got, prob(must(d.Conditional(map[int]float64{0: x[0]})), x[1], x[2]), 1e-10)
	})
}

func TestDensitiesWithZerosAndConstantsStillTransport(t *testing.T) {
	for name, basis := range bases {
		for _, degree := range []int{0, 1, 5, 12, MaxDegree} {
			if basis == Hermite && degree > 12 {
				continue
			}
			set := must(TotalDegree(1, degree))
			a := mat.NewSymDense(set.Len(), nil)
			a.SetSym(degree, degree, 1)
			q := must(must(NewDensity(basis, set, a)).Transport(0))
			for xi := 0.013; xi < 1; xi += 0.05 {
				x, _ := move(q.Forward, []float64{xi})
				returned, _ := move(q.Inverse, x)
				expectClose(t, name+" round trip", returned[0], xi, 1e-9)
			}
		}
	}
}

func TestTotalDegreeIsLexicographic(t *testing.T) {
	if want := [][]int{{0, 0}, {0, 1}, {0, 2}, {1, 0}, {1, 1}, {2, 0}}; !slices.EqualFunc(must(TotalDegree(2, 2)).indices, want, slices.Equal) {
		t.Errorf("the indices are not %v", want)
	}
	if n := must(TotalDegree(8, 3)).Len(); n != 165 {
		t.Errorf("degree 3 in 8 variables has %d functions, want 165", n)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func TestBadInputIsAnError(t *testing.T) {
	set := must(TotalDegree(1, 1))
	d := randomDensity(Legendre, must(TotalDegree(2, 2)), rand.New(rand.NewPCG(1, 1)))
	for name, err := range map[string]error{
		"huge basis":       errorOf(TotalDegree(30, 20)),
		"negative degree":  errorOf(TotalDegree(2, -1)),
		"hole in the set":  errorOf(NewIndexSet([][]int{{0, 0}, {1, 0}, {1, 1}})),
		"ragged set":       errorOf(NewIndexSet([][]int{{0, 0}, {1}})),
		"unknown basis":    errorOf(Features(Basis(9), set, [][]float64{{0}})),
		"long point":       errorOf(Features(Legendre, set, [][]float64{{0, 1}})),
		"indefinite":       errorOf(NewDensity(Legendre, set, mat.NewSymDense(2, []float64{1, 2, 2, 1}))),
		"NaN entry":        errorOf(NewDensity(Legendre, set, mat.NewSymDense(2, []float64{1, math.NaN(), 0, 1}))),
		"zero matrix":      errorOf(NewDensity(Legendre, set, mat.NewSymDense(2, nil))),
		"wrong size":       errorOf(NewDensity(Legendre, set, mat.NewSymDense(1, []float64{1}))),
		"repeated":         errorOf(d.Marginal(0, 0)),
		"no such variable": errorOf(d.Marginal(2)),
		"nothing kept":     errorOf(d.Marginal()),
		"outside support":  errorOf(d.Conditional(map[int]float64{0: 2})),
		"all given":        errorOf(d.Transport(2)),
		"short logDet":     must(d.Transport(0)).Forward([][]float64{{0.5, 0.5}}, nil),
	} {
		if err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
