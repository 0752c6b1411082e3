package infer

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/flow"
)

// history is every round and distinct point so far.
type history struct {
	rounds []*round
	points []point
	failed int
	// noise is how far the log-likelihood moved when points were last repeated.
	noise float64
}

type point struct {
	// z is x in the prior's normal coordinates.
	z, x []float64
	artifact.Evaluation
	logPrior float64
	// logDensity is that with which its round drew it.
	logDensity float64
	round      int
}

// round owns history.points[from:to].
type round struct {
	state
	from, to int
	// logProposal caches Proposal's log-density at the pooled points of other rounds.
	logProposal map[*round][]float64
}

func (r *round) size() int { return r.to - r.from }

// draft is a planned round.
type draft struct {
	state
	normal [][]float64
}

func (h *history) last() *round { return h.rounds[len(h.rounds)-1] }

func (h *history) pointsOf(r *round) []point { return h.points[r.from:r.to] }

func (h *history) at(indices []int) []point {
	return each(indices, func(i int) point { return h.points[i] })
}

// count returns the number of rounds that satisfy a condition.
func (h *history) count(condition func(*round) bool) int {
	n := 0
	for _, r := range h.rounds {
		if condition(r) {
			n++
		}
	}
	return n
}

func inPhase(p phase) func(*round) bool { return func(r *round) bool { return r.Phase == p } }

func each[From, To any](values []From, convert func(From) To) []To {
	converted := make([]To, len(values))
	for i, v := range values {
		converted[i] = convert(v)
	}
	return converted
}

func shuffle[T any](values []T, rng *rand.Rand) {
	rng.Shuffle(len(values), func(i, j int) { values[i], values[j] = values[j], values[i] })
}

func normalsOf(points []point) [][]float64 {
	return each(points, func(p point) []float64 { return p.z })
}

func (r *run) store(ctx context.Context, next draft) error {
	next.Version = stateVersion
	encoded, err := json.Marshal(next.state)
	if err != nil {
		return fmt.Errorf("cannot store round %d: %w", len(r.rounds)+1, err)
	}
	normal := slices.Concat(next.normal, normalsOf(r.at(next.Repeats)))
	return r.ledger.Append(ctx, artifact.Round{Points: r.parameters(normal), Normal: normal, State: encoded})
}

// evaluate adds a stored round to the history, as far as the cap allows. New
// rounds come back from the ledger too, so that they cannot differ from resumed ones.
func (r *run) evaluate(ctx context.Context, index int) error {
	stored, err := r.ledger.Round(ctx, index)
	if err != nil {
		return err
	}
	s, err := decodeState(stored, r.dim, len(r.points))
	if err != nil {
		return fmt.Errorf("stored round %d: %w", index+1, err)
	}
	fresh, limit := len(stored.Points)-len(s.Repeats), len(stored.Points)
	if fresh > r.room() {
		fresh, limit = r.room(), r.room()
	}
	evaluations, err := r.ledger.Evaluate(ctx, index, limit, func(done, failed int) { r.report(s, fresh, min(done, fresh), failed) })
	if err != nil {
		return err
	}
	if limit > fresh {
		r.noise = repeatNoise(r.at(s.Repeats), evaluations[fresh:])
	}
	var logDensity []float64
	if s.Screen != nil {
		logDensity = s.Screen.LogDensity.Row(0)
	} else {
		logDensity = s.Proposal.LogProb(stored.Normal[:fresh])
	}
	r.rounds = append(r.rounds, &round{state: s, from: len(r.points), to: len(r.points) + fresh})
	for i, e := range evaluations[:fresh] {
		z := stored.Normal[i]
		r.points = append(r.points, point{z: z, x: stored.Points[i], Evaluation: e, logPrior: flow.LogReference(z), logDensity: logDensity[i], round: index})
		if e.Failure != "" {
			r.failed++
		}
	}
	return nil
}

// repeatNoise estimates the standard deviation of the log-likelihood at a point.
func repeatNoise(first []point, again []artifact.Evaluation) float64 {
	var squares, n float64
	for i, e := range again {
		if change := e.LogLikelihood - first[i].LogLikelihood; e.Failure == "" && !math.IsNaN(change) {
			squares, n = squares+change*change, n+1
		}
	}
	return math.Sqrt(squares / max(1, 2*n))
}

func (r *run) report(s state, size, done, failed int) {
	if r.Progress == nil {
		return
	}
	p := Progress{
		Round: len(r.rounds) + 1, Phase: string(s.Phase), Temperature: r.shownLevel(s), Layers: s.Map.LayerCount(),
		Evaluations: len(r.points) + done, Failures: r.failed + failed, TargetESS: float64(r.ESS),
	}
	// Until there are final draws, guess a few more rounds and a fair map.
	toCome := 3*r.batch() + size + 5*r.ESS/4
	if r.final != nil {
		p.ESS, toCome = r.final.ess, max(size, r.final.needed(r.ESS))
	}
	p.Remaining = min(toCome, r.room()) - done
	r.Progress(p)
}
