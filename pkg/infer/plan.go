package infer

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/sobol"
)

const (
	// quantum divides the size of every round, so that slots finish together.
	quantum = 32
	// largestRound bounds the memory that planning a round takes.
	largestRound = 1 << 16
)

// plan chooses the next round's points.
func (r *run) plan(ctx context.Context) (draft, error) {
	if len(r.Schedule) > 0 {
		return r.planLayer(ctx)
	}
	if len(r.rounds) == 0 {
		return r.explore(r.firstRoundSize()), nil
	}
	from := r.footing()
	if from.Phase == exploring {
		if err := r.checkSupport(); err != nil {
			return draft{}, err
		}
	}
	if r.isGuided(from) {
		if next, ok, err := r.planGuided(ctx, from); ok || err != nil {
			return next, err
		}
		// The surrogate may have led the run astray, so the plain loop starts over.
		return r.explore(max(r.furtherExploration(), r.batch())), nil
	}
	switch size := r.furtherExploration(); {
	case from.Phase == exploring && size > 0 && !r.mustRush():
		return r.explore(size), nil
	case from.Phase == moving && !r.mustRush():
		return r.planMoves(ctx, from)
	}
	return r.planPooled(ctx, from)
}

// footing is the round that the next builds on. Rushed ones do not count, since
// a raised cap should give the careful run that it pays for, and nor do fallen leaps.
func (r *run) footing() *round {
	for _, past := range slices.Backward(r.rounds) {
		if !past.Rushed && !r.hasFallen(past) {
			return past
		}
	}
	return r.rounds[0]
}

// mustRush says that the cap leaves room for no more than some final draws.
func (r *run) mustRush() bool { return r.room() <= min(r.MaxEvaluations/4, r.ESS)+r.batch()/2 }

// batch is the size of a round on the way to the goal.
func (r *run) batch() int {
	switch {
	case r.Batch > 0:
		return r.Batch
	case r.isEvent():
		return r.wholeRound(min(512+32*r.dim, 4096))
	case len(r.rounds) > 0 && r.isGuided(r.footing()):
		return r.wholeRound(min(64+16*r.dim, 256+3*r.dim))
	}
	return r.wholeRound(min(128+64*r.dim, 4096))
}

// wholeRound rounds a size up to whole batches, or whole quanta.
func (r *run) wholeRound(size int) int {
	unit := cmp.Or(r.Batch, quantum)
	return (max(1, min(size, largestRound)) + unit - 1) / unit * unit
}

// beginAt begins a final round if the aim is the goal, and otherwise one in the given phase.
func (r *run) beginAt(aim state, onTheWay phase, isScouting bool) (begun state, fresh int) {
	switch {
	case aim.Rushed:
		return r.begin(finishing, aim, r.room())
	case r.isAtGoal(aim):
		return r.begin(finishing, aim, r.finalRoundSize(isScouting))
	}
	return r.begin(onTheWay, aim, r.batch())
}

// begin completes the state of a round, and returns how many new
// points it takes. A few rounds also repeat earlier points.
func (r *run) begin(p phase, s state, size int) (begun state, fresh int) {
	s.Phase = p
	repeats := 0
	switch isFirst := r.count(inPhase(p)) == 0; {
	case isFirst && p == finishing:
		repeats = 4
	case isFirst && p == moving, len(r.rounds) == 1:
		repeats = 2
	}
	if size = min(size, r.room()); size > 4*repeats && repeats > 0 {
		s.Repeats = r.bestOfLastRound(repeats)
	}
	if size < r.room() {
		size -= len(s.Repeats)
	}
	return s, size
}

func (r *run) bestOfLastRound(n int) []int {
	var indices []int
	for i := r.last().from; i < r.last().to; i++ {
		if r.points[i].LogLikelihood > impossible {
			indices = append(indices, i)
		}
	}
	slices.SortStableFunc(indices, func(a, b int) int { return cmp.Compare(r.points[b].LogLikelihood, r.points[a].LogLikelihood) })
	return indices[:min(n, len(indices))]
}

// draw fills a round from its proposal. Final draws are independent, so that
// their stated errors hold; the others are spread evenly.
func (r *run) draw(s state, n int) draft {
	if s.Phase == finishing {
		return draft{state: s, normal: s.Proposal.Sample(n, r.rng)}
	}
	normal, horizon := s.Proposal.Draw(sobol.Normal(n, r.dim, r.rng), r.rng), r.horizon()
	for i, z := range normal {
		if s.Phase == adapting && !(floats.Norm(z, math.Inf(1)) < horizon) {
			normal[i] = r.priorProposal().Sample(1, r.rng)[0]
		}
	}
	return draft{state: s, normal: normal}
}

// horizon bounds the normal coordinates that are worth a look. Beyond it lie
// points so absurd under the prior that they would only crash the model.
func (r *run) horizon() float64 {
	if len(r.points) == 0 {
		return math.Inf(1)
	}
	return 6 + 2*floats.Norm(r.highestPoint().z, math.Inf(1))
}
