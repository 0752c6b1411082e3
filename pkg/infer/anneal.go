package infer

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// annealer carries cheap particles from a proposal to a surrogate's tempered
// posterior, through the densities proposal^(1-t)·posteriorᵗ.
type annealer struct {
	*run
	guide  *guide
	beta   float64
	origin flow.Proposal
	// step is the size of the particles' moves.
	step float64
}

type particle struct {
	z                    []float64
	logOrigin, logTarget float64
}

func (p particle) logDensity(t float64) float64 {
	switch t {
	case 0:
		return p.logOrigin
	case 1:
		return p.logTarget
	}
	return (1-t)*p.logOrigin + t*p.logTarget
}

func placesOf(particles []particle) [][]float64 {
	return each(particles, func(p particle) []float64 { return p.z })
}

func logDensities(particles []particle, t float64) []float64 {
	return each(particles, func(p particle) float64 { return p.logDensity(t) })
}

// reweigh returns the log weights that take particles from one t to another.
func reweigh(particles []particle, from, to float64) []float64 {
	return each(particles, func(p particle) float64 { return logRatio(p.logDensity(to), p.logDensity(from)) })
}

func (a *annealer) particlesAt(normal [][]float64) []particle {
	logOrigin, logTarget := a.origin.LogProb(normal), a.guide.logTargets(a.beta, normal)
	particles := make([]particle, len(normal))
	for i, z := range normal {
		particles[i] = particle{z: z, logOrigin: logOrigin[i], logTarget: logTarget[i]}
	}
	return particles
}

func (a *annealer) particleCount() int { return min(400+100*a.dim, 4000) }

// chart returns the map that follows m, and other places that are worth evaluating.
// The map is nil if the surrogate is of no use.
func (a *annealer) chart(ctx context.Context, m *layer.Mixture, out scouts) (next *layer.Mixture, summits flow.Proposal, err error) {
	a.origin = searching(m)
	if next, err = a.approach(ctx, m); next == nil || err != nil {
		return nil, nil, err
	}
	if next, summits, err = a.followScouts(next, out); a.beta < 1 || err != nil {
		return next, summits, err
	}
	next, err = a.refine(ctx, next)
	return next, summits, err
}

// approach returns a map of the surrogate's tempered posterior, or nil if the
// surrogate allows nothing where the particles start.
func (a *annealer) approach(ctx context.Context, m *layer.Mixture) (*layer.Mixture, error) {
	const mostSteps = 80
	n := a.particleCount()
	particles := a.particlesAt(a.origin.Sample(2*n, a.rng))
	worth, isLagging := 1.0, false
	for t, step := 0.0, 0; ; step++ {
		available := weights.ESS(reweigh(particles, t, t+1e-12))
		if available < 8 {
			return nil, nil
		}
		next := weights.LargestStep(t, func(next float64) bool {
			return step == mostSteps || weights.ESS(reweigh(particles, t, next)) >= 0.25*available
		})
		if isLagging && step < mostSteps {
			next = t
		}
		if step == 0 && a.stillServes(particles, next == 1) {
			return m, nil
		}
		sample := a.sample(particles, t, next, m)
		sample.Worth, sample.Rough = worth, true
		var err error
		if m, err = a.fitMap(ctx, sample, a.strategies(m, step, next == 1)...); next == 1 || err != nil {
			return m, err
		}
		chosen := weights.Resample(weights.Normalize(reweigh(particles, t, next)), n, a.rng)
		survivors := each(chosen, func(i int) particle { return particles[i] })
		before := reweigh(survivors, 0, 1)
		particles, worth = a.moved(survivors, next, searching(m))
		t, isLagging = next, isClimbing(before, reweigh(particles, 0, 1))
	}
}

// stillServes says that the last map, whose draws these are, was made for this
// temperature and needs no rough replacement. In many dimensions none would be better.
func (a *annealer) stillServes(draws []particle, isClose bool) bool {
	if a.beta != a.footing().Level {
		return false
	}
	return isClose || a.beta == 1 && a.dim > 20 && weights.ESS(reweigh(draws, 0, 1)) > 40
}

// strategies looks for new components and frames now and then, and in many
// dimensions, where that is dear, for one of them at a time.
func (a *annealer) strategies(m *layer.Mixture, step int, isLast bool) []flow.Strategy {
	switch isLarge := a.dim > 20; {
	case isLarge && step%4 == 0 && len(m.Components()) == 1:
		return []flow.Strategy{flow.Single}
	case isLarge && isLast:
		return []flow.Strategy{flow.Split}
	case !isLarge && (isLast || step%3 == 1):
		return []flow.Strategy{flow.Split, flow.Single}
	}
	return []flow.Strategy{flow.Keep}
}

func (a *annealer) sample(particles []particle, from, to float64, start *layer.Mixture) flow.Sample {
	const gradientPoints = 300
	sample := flow.NewSample(placesOf(particles), logDensities(particles, to), logDensities(particles, from), 3)
	sample.Start = start
	if a.dim > 12 {
		chosen := weights.Resample(weights.Normalize(reweigh(particles, from, to)), gradientPoints, a.rng)
		sample.Informed = a.guide.informed(each(chosen, func(i int) []float64 { return particles[i].z }))
	}
	return sample
}

// moved moves the particles in place until they are renewed, and returns their last two
// places with the number of independent draws that each is worth.
func (a *annealer) moved(particles []particle, t float64, proposal flow.Proposal) (visited []particle, worth float64) {
	travelled := 0.0
	for moves := 0; moves < 2 || moves < mostMoves && travelled < enoughTravel; moves++ {
		visited = slices.Clone(particles)
		places, before := proposal.Move(placesOf(particles), a.step, a.rng)
		tried := a.particlesAt(places)
		after := proposal.LogProb(places)
		floats.SubTo(before, logDensities(particles, t), before)
		for i := range after {
			after[i] = logRatio(tried[i].logDensity(t), after[i])
		}
		accepted, rate := flow.Accept(before, after, a.rng)
		for i, ok := range accepted {
			if ok {
				particles[i] = tried[i]
			}
		}
		var travel float64
		a.step, travel = flow.Tune(a.step, rate)
		travelled += travel
	}
	return append(visited, particles...), 0.6 * min(1, 0.3+travelled)
}
