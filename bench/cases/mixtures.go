package cases

import (
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distmv"
)

// Mixture returns a random case of so many modes of equal mass, in a box of side
// 20. Each has its own tilt, and scales from 0.15 to 0.9. In turn with the seed,
// the modes are normal, bent, or have heavy tails.
func Mixture(count, dim int, seed uint64) Case {
	source := rand.NewPCG(seed, 11)
	all := make([]tilted, count)
	for k := range all {
		all[k] = newTilted(dim, source)
		spread := mat.NewDiagDense(dim, all[k].variances)
		all[k].core, _ = distmv.NewNormal(make([]float64, dim), spread, source)
		switch seed % 3 {
		case 1:
			all[k].bend = 0.1
		case 2:
			all[k].core, _ = distmv.NewStudentsT(make([]float64, dim), spread, 10, source)
		}
	}
	logDensity := func(x []float64) float64 {
		terms := make([]float64, count)
		for k, m := range all {
			terms[k] = m.logDensity(x)
		}
		return floats.LogSumExp(terms) - math.Log(float64(count))
	}
	c := drawable(fmt.Sprintf("%d-modes-in-%d", count, dim), box(dim, 10), logDensity, func(x []float64, rng *rand.Rand) {
		all[rng.IntN(count)].draw(x)
	})
	c.Options.Seed = seed
	return c
}

// tilted is a core density that is bent, turned and moved.
type tilted struct {
	core              distmv.RandLogProber
	bend              float64
	turn              *mat.Dense
	centre, variances []float64
}

func newTilted(dim int, source rand.Source) tilted {
	rng := rand.New(source)
	m := tilted{turn: mat.NewDense(dim, dim, nil)}
	m.turn.Apply(func(int, int, float64) float64 { return rng.NormFloat64() }, m.turn)
	var factors mat.QR
	factors.Factorize(m.turn)
	factors.QTo(m.turn)
	size := 0.15 * math.Pow(2, rng.Float64())
	for range dim {
		m.centre = append(m.centre, 12*rng.Float64()-6)
		m.variances = append(m.variances, math.Pow(size*math.Pow(3, rng.Float64()), 2))
	}
	return m
}

func (m tilted) logDensity(x []float64) float64 {
	u := make([]float64, len(x))
	for j, v := range x {
		floats.AddScaled(u, v-m.centre[j], m.turn.RawRowView(j))
	}
	u[1] -= m.bend * u[0] * u[0]
	return m.core.LogProb(u)
}

func (m tilted) draw(x []float64) {
	u := m.core.Rand(nil)
	u[1] += m.bend * u[0] * u[0]
	for j := range x {
		x[j] = m.centre[j] + floats.Dot(m.turn.RawRowView(j), u)
	}
}
