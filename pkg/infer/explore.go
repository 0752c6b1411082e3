package infer

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/sobol"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

const (
	// A run gives up after so many prior draws that all fail, or of which none is possible.
	patienceWithFailures   = 512
	patienceWithImpossible = 16384
)

// explore draws from the prior. All such rounds continue one Sobol sequence.
func (r *run) explore(size int) draft {
	s, fresh := r.begin(exploring, state{Level: r.bridge.start(), Map: flow.Identity(r.dim), Proposal: r.priorProposal()}, r.wholeRound(size))
	drawn := len(r.priorDraws())
	return draft{state: s, normal: sobol.Normal(drawn+fresh, r.dim, rand.New(rand.NewPCG(r.Seed, 0)))[drawn:]}
}

func (r *run) firstRoundSize() int {
	if r.Batch > 0 || r.isEvent() {
		return r.batch()
	}
	return min(max(256, 4*r.dim), max(r.MaxEvaluations/3, 1))
}

func (r *run) priorDraws() []point {
	var draws []point
	for _, past := range r.rounds {
		if past.Phase == exploring {
			draws = append(draws, r.pointsOf(past)...)
		}
	}
	return draws
}

func possibleAmong(points []point) int {
	n := 0
	for _, p := range points {
		if p.LogLikelihood > impossible {
			n++
		}
	}
	return n
}

// furtherExploration returns how many more prior draws the plain loop wants. A
// mode that none of them comes near is lost for good, and in few dimensions a
// modest number covers the prior closely.
func (r *run) furtherExploration() int {
	draws := r.priorDraws()
	if possibleAmong(draws) < 2*r.dim+6 && len(draws) < patienceWithImpossible {
		return min(len(draws), patienceWithImpossible/4)
	}
	if r.isEvent() || weights.ESS(r.logWeights(1, draws)) > 0.25*float64(len(draws)) {
		return 0 // the next rounds will cover the prior themselves
	}
	wanted := max(1024, r.batch())
	switch {
	case r.dim <= 3:
		wanted = 2048
	case r.dim == 4:
		wanted = 1536
	}
	if missing := min(wanted, r.MaxEvaluations/4) - len(draws); missing >= quantum {
		return missing / quantum * quantum
	}
	return 0
}

// checkSupport ends a run in which nothing is possible.
func (r *run) checkSupport() error {
	patience := patienceWithImpossible
	if r.failed == len(r.points) && !r.RejectFailures {
		patience = patienceWithFailures
	}
	if len(r.points) < patience-quantum || possibleAmong(r.points) > 0 {
		return nil
	}
	return r.noSupport()
}

func (r *run) noSupport() error {
	n := len(r.points)
	if r.failed > n/2 {
		example := r.failedPoints()[0]
		return fmt.Errorf("the model failed at %d of %d points, and no point was possible; at %s: %s", r.failed, n, r.describe(example), example.Failure)
	}
	if r.isEvent() {
		return &NoEventError{Margin: math.Inf(-1), Closest: r.points[0].x, Evaluations: n}
	}
	return fmt.Errorf("the likelihood is zero (its log is -inf) at all %d points drawn from the prior, so the data are impossible there; "+
		"check the model and the data, or move the priors to where the model can explain them", n)
}
