package infer

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
	"github.com/knothe-maps/knothe/pkg/layer"
)

const (
	mostSummits = 12
	// A mode with this share of the map's mass joins it.
	leastModeMass = 1e-3
)

// strangeScouts stand on the slopes of modes that the particles lost on their way to the goal.
func (a *annealer) strangeScouts(m *layer.Mixture) scouts {
	if a.beta < 1 || a.dim > mostDomedDim || a.count(inPhase(finishing)) >= patienceWithScouts {
		return nil
	}
	return each(a.strangers(knownModes(m), mostSummits), func(i int) scout {
		s, _ := a.survey(i, 0)
		return s
	})
}

// followScouts climbs the surrogate from each scout, which costs no evaluations.
// Modes that prove heavy join the map. The others are returned as places to
// evaluate, since the surrogate may underrate a mode that it has hardly seen.
func (a *annealer) followScouts(m *layer.Mixture, out scouts) (*layer.Mixture, flow.Proposal, error) {
	strange := a.strangeScouts(m)
	if out = slices.Concat(strange, out[:min(len(out), mostSummits)]); len(out) == 0 {
		return m, nil, nil
	}
	logTarget := func(normal [][]float64) []float64 { return a.guide.logTargets(a.beta, normal) }
	a.origin = flow.Widened(m, 1)
	logMass := weights.LogMean(reweigh(a.particlesAt(a.origin.Sample(256, a.rng)), 0, 1))
	heavy, charted := m.Components(), m
	isKnown := func(z []float64) bool { return flow.Radii(charted, [][]float64{z})[0] < math.Sqrt(float64(a.dim))+1 }
	var doubtful flow.Proposal
	for k, s := range out {
		summit, ok := flow.Climb(s.centre, 0.5*s.reach/math.Sqrt(float64(a.dim)), logTarget, isKnown, a.rng)
		// Far from the points, where strangers stand, a surrogate has many low hills of its own.
		if !ok || k < len(strange) && summit.LogMass < logMass-12 {
			continue
		}
		// The climb's promise over the scout's true density is what remains unproven.
		unproven := logTarget([][]float64{summit.Centre})[0] - a.logTarget(a.beta, a.points[s.index])
		share := math.Exp(min(summit.LogMass-logMass, 5))
		if share > leastModeMass {
			heavy = append(heavy, layer.Component{Weight: share, Map: summit.Map})
		}
		if share > leastModeMass || unproven > float64(a.dim) || a.beta < 1 {
			doubtful = append(doubtful, flow.Part{Weight: 1, Map: summit.Map, Widths: []flow.Width{{Share: 1, Scale: 1.2}}})
		}
		var err error
		if charted, err = layer.NewMixture(append(slices.Clip(charted.Components()), layer.Component{Weight: 1, Map: summit.Map})...); err != nil {
			return nil, nil, err
		}
	}
	joined, err := layer.NewMixture(heavy...)
	return joined, doubtful, err
}
