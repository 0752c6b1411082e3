package infer

import (
	"context"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// swarmsPerFit is how many times the number of particles a careful fit takes.
const swarmsPerFit = 5

// refine fits the map that users keep: carefully, to many points, and with SoS layers.
func (a *annealer) refine(ctx context.Context, m *layer.Mixture) (*layer.Mixture, error) {
	a.origin = searching(m)
	draws := a.particlesAt(a.origin.Sample(swarmsPerFit*a.particleCount(), a.rng))
	logWeights := reweigh(draws, 0, 1)
	sample, strategies := a.sample(draws, 0, 1, m), []flow.Strategy{flow.Split, flow.Single}
	sample.Clip = clipAtGoal
	if a.dim > 20 {
		strategies = a.strategies(m, 0, true)
	}
	switch efficiency := weights.ESS(weights.Clip(logWeights, lightClip)) / float64(len(draws)); {
	case efficiency == 0:
		return m, nil
	case a.dim > 20 && (a.guide.doubt > 1 || efficiency > 0.12 && efficiency < 0.4 || efficiency > 0.03 && len(a.rounds)%3 > 0):
		// The surrogate is still too rough, or the map good enough not to need a dear fit in every round.
		return a.polish(ctx, sample)
	case efficiency < 0.12:
		sample = a.chained(draws, logWeights, m)
	}
	var err error
	if sample.Start, err = a.fitMap(ctx, sample, strategies...); err != nil {
		return nil, err
	}
	return a.polish(ctx, sample)
}

// chained follows Markov chains, for a target that the map's draws cover too unevenly.
func (a *annealer) chained(draws []particle, logWeights []float64, m *layer.Mixture) flow.Sample {
	starts := weights.Resample(weights.Normalize(weights.Clip(logWeights, clipOnTheWay)), a.particleCount(), a.rng)
	chains := each(starts, func(i int) particle { return draws[i] })
	var visited []particle
	var worth float64
	for leg := range swarmsPerFit + 1 {
		if _, worth = a.moved(chains, 1, defensive(m)); leg > 0 {
			visited = append(visited, chains...)
		}
	}
	sample := a.sample(visited, 1, 1, m)
	sample.Worth = worth
	return sample
}
