package field

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
)

func square(side int) (points [][]float64) {
	for i := range side * side {
		points = append(points, []float64{float64(i%side) / float64(side), float64(i/side) / float64(side)})
	}
	return points
}

// worstError compares some rows of L·Lᵀ with the formula.
func worstError(l Factor, points [][]float64, smoothness float64, s Shape) (worst float64) {
	n, angle := len(points), s.Degrees*math.Pi/180
	for i := 0; i < n; i += 1 + n/12 {
		unit, z, row := make([]float64, n), make([]float64, n), make([]float64, n)
		unit[i] = 1
		l.ApplyTransposed(z, unit)
		l.Apply(row, z)
		for j, p := range points {
			dx, dy := p[0]-points[i][0], p[1]-points[i][1]
			distance, direction := math.Hypot(dx, dy), math.Atan2(dy, dx)-angle
			r := distance / s.Lengths[0]
			if s.Lengths[1] > 0 {
				r = distance * math.Hypot(math.Cos(direction)/s.Lengths[0], math.Sin(direction)/s.Lengths[1])
			}
			worst = max(worst, math.Abs(row[j]-Matern{1, smoothness}.At(r)))
		}
	}
	return worst
}

func TestAFamilyFollowsTheFormulaBetweenItsNodes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	length := func() float64 { return 0.2 * math.Exp(rng.NormFloat64()) }
	for _, c := range []struct {
		side, lengths         int
		smoothness, tolerance float64
		isTurning             bool
	}{
		{10, 1, 0.5, 1e-3, false}, {10, 1, 1.5, 1e-3, false}, {10, 1, 2.5, 1e-3, false}, {10, 1, math.Inf(1), 1e-3, false},
		{8, 2, 1.5, 2e-3, false}, {8, 2, 2.5, 1e-7, true}, {23, 1, 1.5, 0.01, false},
	} {
		points, typical := square(c.side), Shape{Lengths: [3]float64{0.3}}
		if c.lengths == 2 {
			typical.Lengths[1], typical.Degrees = 0.1, 20
		}
		f := NewFamily(points, c.smoothness, typical, c.isTurning)
		for range max(1, 500/len(points)) {
			s := typical
			for axis := range c.lengths {
				s.Lengths[axis] = length()
			}
			if c.isTurning {
				s.Degrees = 360 * rng.Float64()
			}
			if worst := worstError(f.At(s), points, c.smoothness, s); !(worst < c.tolerance) {
				t.Errorf("%+v at %v: a correlation is off by %g", c, s, worst)
			}
			if got, want := f.At(s).LogDet(), f.compute(s).LogDet(); !(math.Abs(got-want) < 0.1) {
				t.Errorf("%+v at %v: the log-determinant is %g, want %g", c, s, got, want)
			}
		}
	}
}

func TestACacheDropsWhatWasUsedLongestAgo(t *testing.T) {
	c, computed := newCache[int](2), 0
	for _, degrees := range []float64{1, 2, 1, 3, 1, 2} {
		c.get(Shape{Degrees: degrees}, func() int { computed++; return 0 })
	}
	if computed != 4 || len(c.entries) != 2 {
		t.Errorf("computed %d values and kept %d, want 4 and 2", computed, len(c.entries))
	}
}

func BenchmarkAnotherLengthAtEachCall(b *testing.B) {
	for _, side := range []int{12, 22, 32} {
		b.Run(fmt.Sprint(side*side, " points"), func(b *testing.B) {
			f, rng := NewFamily(square(side), 1.5, Shape{Lengths: [3]float64{0.3}}, false), rand.New(rand.NewPCG(1, 1))
			x, z := make([]float64, side*side), make([]float64, side*side)
			floats.AddConst(1, z)
			f.At(Shape{Lengths: [3]float64{0.31}})
			for b.Loop() {
				f.At(Shape{Lengths: [3]float64{0.3 + 0.05*rng.Float64()}}).Apply(x, z)
			}
		})
	}
}
