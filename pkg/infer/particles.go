package infer

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

const (
	// Chains move at each level until they have travelled far enough, within these bounds.
	leastMoves, mostMoves = 3, 12
	enoughTravel          = 1.0
	// patienceWithMoves bounds the rounds of particle moves.
	patienceWithMoves = 600
)

// swarmSize is large because a small swarm drifts away from the target.
func (r *run) swarmSize() int { return r.wholeRound(min(max(1024, 40*r.dim), 4096)) }

// startMoves is the fall-back when importance weights collapse: sequential Monte
// Carlo, with each Metropolis–Hastings step of all chains as one round.
func (r *run) startMoves(from *round) (draft, error) {
	// The last levels are where the pool failed, so the chains start before them.
	level, m := 0.0, r.rounds[0].Map
	for _, past := range r.rounds {
		if past.Phase == adapting && past.Level < from.Level && past.Ceiling == nil && r.efficiency(past) > 0.1 {
			level, m = past.Level, past.Map
		}
	}
	var indices []int
	for _, past := range r.rounds {
		if past.Level == level && past.Ceiling == nil && past.Screen == nil {
			for i := past.from; i < past.to; i++ {
				indices = append(indices, i)
			}
		}
	}
	w := weights.Normalize(weights.Clip(r.logWeights(level, r.at(indices)), clipAtGoal))
	if weights.PlainESS(w) == 0 {
		return draft{}, r.hopeless()
	}
	chains := each(weights.Resample(w, r.swarmSize(), r.rng), func(i int) int { return indices[i] })
	return r.move(state{Level: level, Map: m}, swarmState{Chains: chains, Step: 0.5}), nil
}

func (r *run) move(at state, swarm swarmState) draft {
	s, _ := r.begin(moving, state{Level: at.Level, Map: at.Map, Proposal: defensive(at.Map), Swarm: &swarm}, len(swarm.Chains))
	moved, _ := s.Proposal.Move(normalsOf(r.at(swarm.Chains)), swarm.Step, r.rng)
	return draft{state: s, normal: moved}
}

// planMoves decides the last round's moves, and makes more or raises the level.
func (r *run) planMoves(ctx context.Context, from *round) (draft, error) {
	swarm := r.settle(from)
	if swarm.Moves < leastMoves || swarm.Moves < mostMoves && swarm.Travel < enoughTravel {
		return r.move(from.state, swarm), nil
	}
	if r.count(inPhase(moving)) > patienceWithMoves {
		return draft{}, r.hopeless()
	}
	// The chains' earlier places at this level steady the fit.
	visited := slices.Clone(swarm.Chains)
	for _, past := range r.rounds[len(r.rounds)-swarm.Moves/2:] {
		if past.Swarm != nil {
			visited = append(visited, past.Swarm.Chains...)
		}
	}
	p := pool{points: r.at(visited)}
	p.logDensity = each(p.points, func(at point) float64 { return r.logTarget(from.Level, at) })
	level := r.bridge.highest(from.Level, nil, func(level float64) bool {
		return weights.ESS(p.logWeights(r.bridge, level)) >= 0.5*float64(len(visited))
	})
	isSettled := !isClimbing(ownPool(r.at(r.rounds[len(r.rounds)-swarm.Moves].Swarm.Chains)).values(), ownPool(r.at(swarm.Chains)).values())
	if !isSettled {
		level = from.Level
	}
	sample := p.sample(r.bridge, level, 1)
	sample.Rough = from.Level < 1
	sample.Start, sample.Worth = from.Map, min(1, 0.3+swarm.Travel)*float64(len(swarm.Chains))/float64(len(visited))
	m, err := r.fitMap(ctx, sample)
	if err != nil {
		return draft{}, err
	}
	if from.Level == 1 && isSettled {
		s, n := r.begin(finishing, state{Level: 1, Map: m}, r.finalRoundSize(false))
		s.Proposal = r.proposalFor(s, m)
		return r.draw(s, n), nil
	}
	w := weights.Normalize(p.logWeights(r.bridge, level)[:len(swarm.Chains)])
	chains := each(weights.Resample(w, len(w), r.rng), func(i int) int { return swarm.Chains[i] })
	return r.move(state{Level: level, Map: m}, swarmState{Chains: chains, Step: swarm.Step}), nil
}

// isClimbing says that chains' likelihoods rose with their moves, so that they
// have not yet caught up with their level.
func isClimbing(before, after []float64) bool {
	return stat.Mean(after, nil)-stat.Mean(before, nil) > 0.2*stat.StdDev(after, nil)
}

// settle accepts or rejects the moves that a round evaluated.
func (r *run) settle(moves *round) swarmState {
	swarm := *moves.Swarm
	swarm.Chains = slices.Clone(swarm.Chains)
	standing := r.at(swarm.Chains)
	before := moves.Proposal.LogProb(normalsOf(standing))
	for i, p := range standing {
		before[i] = r.logTarget(moves.Level, p) - before[i]
	}
	accepted, rate := flow.Accept(before, r.logWeights(moves.Level, r.pointsOf(moves)), r.rng)
	for i, ok := range accepted {
		if ok {
			swarm.Chains[i] = moves.from + i
		}
	}
	step, travel := flow.Tune(swarm.Step, rate)
	swarm.Step, swarm.Moves, swarm.Travel = step, swarm.Moves+1, swarm.Travel+travel
	return swarm
}
