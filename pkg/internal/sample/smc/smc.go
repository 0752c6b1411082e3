// Package smc is sequential Monte Carlo along the densities start^(1-t)·endᵗ. A
// map is fitted at each t, and the particles move by Crank–Nicolson steps in its
// reference. The caller evaluates them, on an emulator or on the model itself.
package smc

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
	"github.com/knothe-maps/knothe/pkg/layer"
)

const (
	// Particles move at each t until they have travelled 1, which about renews them, or this often.
	mostMoves = 12
	// wantedAcceptance is the rate that the size of a step is tuned for.
	wantedAcceptance = 0.3
	// leastESS is the fewest particles that can stand for a density.
	leastESS = 8
)

// Particle is a point with the log of both densities there. ID is the caller's.
type Particle struct {
	Z                []float64
	LogStart, LogEnd float64
	ID               int
}

func (p Particle) logDensity(t float64) float64 {
	switch t {
	case 0:
		return p.LogStart
	case 1:
		return p.LogEnd
	}
	return (1-t)*p.LogStart + t*p.LogEnd
}

// LogWeights take particles from one t to another.
func LogWeights(particles []Particle, from, to float64) []float64 {
	return list.Map(particles, func(p Particle) float64 { return weights.LogRatio(p.logDensity(to), p.logDensity(from)) })
}

// SampleOf returns particles of one t as a sample for another.
func SampleOf(particles []Particle, from, to float64, start *layer.Mixture) mapfit.Sample {
	at := func(t float64) []float64 {
		return list.Map(particles, func(p Particle) float64 { return p.logDensity(t) })
	}
	s := mapfit.NewSample(places(particles), at(to), at(from), weights.LightClip)
	s.Start = start
	return s
}

func places(particles []Particle) [][]float64 {
	return list.Map(particles, func(p Particle) []float64 { return p.Z })
}

// Settings say how a Sampler works.
type Settings struct {
	Size int
	// Kept is the share of the ESS that a rise of t leaves.
	Kept       float64
	LeastMoves int
	// Widen turns a map into the proposal in whose reference the particles move.
	Widen func(*layer.Mixture) proposal.Proposal
	// Fit returns the map for a new t. After the last, the sampler is done.
	Fit func(ctx context.Context, sample mapfit.Sample, isLast bool) (*layer.Mixture, error)
	// Settles has the particles move at t = 1 too, before the last fit.
	Settles bool
	// MostRises, if positive, is when t goes to 1 regardless.
	MostRises int
}

// Progress is how far the particles have come at the present t.
type Progress struct {
	Step   float64 `json:"step"`
	Moves  int     `json:"moves"`
	Travel float64 `json:"travel"`
	// Initial is their mean of log(end/start) before they moved.
	Initial float64 `json:"initial"`
}

// Sampler alternates between Next and Tell. Its exported fields are all of its state.
type Sampler struct {
	Settings
	Progress
	T   float64
	Map *layer.Mixture
	// Previous is where the Particles stood before the last move.
	Particles, Previous []Particle
	Rises               int
	// logProposal is the proposal's at the Particles, if Next has just computed it.
	logProposal []float64
}

// Next returns the places to evaluate, or nil once Map is that of the end. If
// the particles have died out, Map is nil too. They start as draws for T, with no moves.
func (s *Sampler) Next(ctx context.Context, rng *rand.Rand) ([][]float64, error) {
	if s.Moves == 0 || s.isRenewed() {
		if isDone, err := s.rise(ctx, rng); isDone || err != nil {
			return nil, err
		}
	}
	return s.propose(rng), nil
}

func (s *Sampler) isRenewed() bool {
	return s.Moves >= s.LeastMoves && (s.Travel >= 1 || s.Moves >= mostMoves)
}

// worth is the number of independent draws that one of the last two places stands for.
func (s *Sampler) worth() float64 { return 0.6 * min(1, 0.3+s.Travel) }

// rise raises t as far as the weights allow, fits the map there and resamples.
func (s *Sampler) rise(ctx context.Context, rng *rand.Rand) (isDone bool, err error) {
	population := slices.Concat(s.Previous, s.Particles)
	available := weights.ESS(LogWeights(population, s.T, min(1, s.T+1e-12)))
	if available < leastESS {
		s.Map = nil
		return true, nil
	}
	isOverdue := s.MostRises > 0 && s.Rises >= s.MostRises
	// Particles that still gain with every move have not caught up with their t.
	mean, spread := stat.MeanStdDev(LogWeights(s.Particles, 0, 1), nil)
	next, isLagging := s.T, s.Moves > 0 && mean-s.Initial > 0.2*spread && !isOverdue
	if !isLagging {
		next = weights.LargestStep(s.T, func(t float64) bool {
			return isOverdue || weights.ESS(LogWeights(population, s.T, t)) >= s.Kept*available
		})
	}
	isDone = next == 1 && (!s.Settles || s.T == 1 && s.Moves > 0 && !isLagging)
	sample := SampleOf(population, s.T, next, s.Map)
	if s.Moves > 0 {
		sample.Worth = s.worth()
	}
	if s.Map, err = s.Fit(ctx, sample, isDone); isDone || err != nil {
		return isDone, err
	}
	s.Particles = list.Pick(population, weights.Resample(weights.Normalize(LogWeights(population, s.T, next)), s.Size, rng))
	s.T, s.Rises, s.Previous = next, s.Rises+1, nil
	s.Progress = Progress{Step: s.Step, Initial: stat.Mean(LogWeights(s.Particles, 0, 1), nil)}
	return false, nil
}

func (s *Sampler) propose(rng *rand.Rand) (moved [][]float64) {
	moved, s.logProposal = s.Widen(s.Map).Move(places(s.Particles), s.Step, rng)
	return moved
}

// Tell accepts or rejects the moves by Metropolis–Hastings, and tunes the step.
// If it gets fewer than there are particles, the others stay.
func (s *Sampler) Tell(tried []Particle, rng *rand.Rand) {
	moves := s.Widen(s.Map)
	if s.logProposal == nil {
		s.logProposal = moves.LogProb(places(s.Particles))
	}
	s.Previous = slices.Clone(s.Particles)
	var rate float64
	for i, logProposal := range moves.LogProb(places(tried)) {
		if math.Log(rng.Float64()) < weights.LogRatio(tried[i].logDensity(s.T), logProposal)-(s.Particles[i].logDensity(s.T)-s.logProposal[i]) {
			s.Particles[i], rate = tried[i], rate+1/float64(len(tried))
		}
	}
	s.Moves, s.Travel, s.logProposal = s.Moves+1, s.Travel+rate*min(1, s.Step*s.Step), nil
	s.Step = max(0.01, min(2, s.Step*math.Exp(2.5*(rate-wantedAcceptance))))
}

// Chains renews the particles so many times at the present t, after once to
// forget their start, and returns all their places as a sample.
func (s *Sampler) Chains(renewals int, evaluate func([][]float64) []Particle, rng *rand.Rand) mapfit.Sample {
	var visited []Particle
	for range renewals + 1 {
		for s.Progress = (Progress{Step: s.Step}); !s.isRenewed(); {
			s.Tell(evaluate(s.propose(rng)), rng)
		}
		visited = append(visited, s.Particles...)
	}
	sample := SampleOf(visited[len(s.Particles):], s.T, s.T, s.Map)
	sample.Worth = s.worth()
	return sample
}
