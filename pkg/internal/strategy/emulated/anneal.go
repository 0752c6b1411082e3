package emulated

import (
	"context"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/sample/pool"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/sample/smc"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
	"github.com/knothe-maps/knothe/pkg/layer"
)

const (
	// A careful fit takes so many times the number of particles, and the last SoS layers more.
	swarmsPerFit, swarmsPerPolish = 5, 15
	// Above these dimensions a map bends only the most informed directions, and a fit is dear.
	mostBentWhole, mostFittedOften = 12, 20
)

// annealer fits maps to an emulator's tempered posterior.
type annealer struct {
	strategy.Situation
	emulator *emulate.Emulator
	beta     float64
	// mayBeLast says that the map may be the one that users keep.
	mayBeLast bool
}

// follow returns the map that succeeds m, or nil if the emulator allows nothing where m lies.
func (a annealer) follow(ctx context.Context, m *layer.Mixture) (*layer.Mixture, error) {
	m, err := a.approach(ctx, m)
	if m == nil || err != nil || a.beta < 1 {
		return m, err
	}
	return a.refine(ctx, m)
}

func (a annealer) isDear() bool { return a.Dim > mostFittedOften }

// swarm returns so many swarms of draws from the widened map, and the function that evaluates their moves.
func (a annealer) swarm(m *layer.Mixture, swarms int) (*smc.Sampler, func([][]float64) []smc.Particle) {
	origin := proposal.Searching(m)
	evaluate := func(normal [][]float64) []smc.Particle {
		logStart, logEnd := origin.LogProb(normal), a.emulator.LogTargets(a.beta, normal)
		particles := make([]smc.Particle, len(normal))
		for i, z := range normal {
			particles[i] = smc.Particle{Z: z, LogStart: logStart[i], LogEnd: logEnd[i]}
		}
		return particles
	}
	settings := smc.Settings{Size: min(400+100*a.Dim, 4000), Kept: 0.25, LeastMoves: 2, Widen: proposal.Searching, MostRises: 80}
	return &smc.Sampler{
		Settings: settings, Progress: smc.Progress{Step: 0.7}, Map: m, Particles: evaluate(origin.Sample(swarms*settings.Size, a.Rand)),
	}, evaluate
}

// approach anneals rough maps from m to the target.
func (a annealer) approach(ctx context.Context, m *layer.Mixture) (*layer.Mixture, error) {
	s, evaluate := a.swarm(m, 2)
	// A map that was made for this temperature needs no rough replacement if it is
	// close. Where fits are dear, none would be better.
	ess := weights.ESS(smc.LogWeights(s.Particles, 0, 1))
	if a.beta == a.Base().Level && (ess >= s.Kept*float64(len(s.Particles)) || a.beta == 1 && a.isDear() && ess > 40) {
		return m, nil
	}
	// Every move weighs its particles under the map that they came from, and most of that work is in SoS layers.
	if plain := proposal.WithoutSoS(m); plain.LayerCount() < m.LayerCount() {
		s, evaluate = a.swarm(plain, 2)
	}
	// An emulator that has just misled a round is not worth following to the end of every ridge.
	if a.Base().WasMisled() {
		s.MostRises = min(s.MostRises, 6+a.Dim)
	}
	s.Fit = func(ctx context.Context, sample mapfit.Sample, isLast bool) (*layer.Mixture, error) {
		sample.Rough = true
		return a.fit(ctx, sample, a.recipes(sample.Start, s.Rises, isLast))
	}
	for {
		places, err := s.Next(ctx, a.Rand)
		if places == nil {
			return s.Map, err
		}
		s.Tell(evaluate(places), a.Rand)
	}
}

// recipes looks for new components and frames now and then, and where that is
// dear, for one of them at a time.
func (a annealer) recipes(m *layer.Mixture, step int, isLast bool) []mapfit.Recipe {
	switch {
	case a.isDear() && step%4 == 0 && len(m.Components()) == 1:
		return []mapfit.Recipe{mapfit.Single}
	case a.isDear() && isLast:
		return []mapfit.Recipe{mapfit.Split}
	case !a.isDear() && (isLast || step%3 == 1):
		return []mapfit.Recipe{mapfit.Split, mapfit.Single}
	}
	return []mapfit.Recipe{mapfit.Keep}
}

func (a annealer) fit(ctx context.Context, sample mapfit.Sample, recipes []mapfit.Recipe) (*layer.Mixture, error) {
	const gradientPoints = 300
	if a.Dim > mostBentWhole {
		sample.Informed = a.emulator.Informed(list.Map(weights.Resample(sample.Weights(), gradientPoints, a.Rand), sample.Points.Row))
	}
	return a.Maps.Fit(ctx, sample, a.Rand, recipes...)
}

// refine fits the map that users keep: carefully, to many points, and with SoS layers.
func (a annealer) refine(ctx context.Context, m *layer.Mixture) (*layer.Mixture, error) {
	s, evaluate := a.swarm(m, swarmsPerFit)
	logWeights, sample := smc.LogWeights(s.Particles, 0, 1), smc.SampleOf(s.Particles, 0, 1, m)
	sample.Clip = pool.GoalClip
	switch efficiency := weights.ClippedESS(logWeights, weights.LightClip) / float64(len(logWeights)); {
	case efficiency == 0:
		return m, nil
	case a.isDear() && (a.emulator.Error > 1 || efficiency > 0.12 && efficiency < 0.4 || efficiency > 0.03 && len(a.Rounds)%3 > 0):
		// The emulator is still too rough, or the map good enough not to need a dear fit in every round.
		return a.Maps.Polish(ctx, sample)
	case efficiency < 0.12 && ablation.Uses(ctx, ablation.Chains):
		// The map's draws cover the target too unevenly.
		s.Particles = list.Pick(s.Particles, weights.Resample(weights.Normalize(weights.Clip(logWeights, pool.HeavyClip)), s.Size, a.Rand))
		s.T, s.Widen = 1, proposal.Defensive
		sample = s.Chains(swarmsPerFit, evaluate, a.Rand)
	}
	var err error
	if sample.Start, err = a.fit(ctx, sample, a.recipes(m, 0, true)); err != nil {
		return nil, err
	}
	if a.mayBeLast && !a.isDear() && ablation.Uses(ctx, ablation.LargeSoSSample) {
		// What limits SoS layers is their sample, and here points cost no runs.
		s, _ = a.swarm(sample.Start, swarmsPerPolish)
		sample = smc.SampleOf(s.Particles, 0, 1, sample.Start)
		sample.Clip = pool.GoalClip
	}
	return a.Maps.Polish(ctx, sample)
}
