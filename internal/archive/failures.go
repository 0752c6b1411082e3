package archive

import (
	"context"
	"slices"
	"strings"
	"unicode"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// mostFailuresRepeated bounds the kinds of failure that a recheck repeats, since a time-out is slow to show itself.
const mostFailuresRepeated = 2

// storedFailures are a run's at the points that today's prior allows.
type storedFailures struct {
	count int
	// sample has the latest one of each of the commonest kinds.
	sample []infer.Point
}

// failuresOf takes reasons that differ only in their digits for one kind.
func failuresOf(rounds []round, p *problem.Problem) (found storedFailures, err error) {
	var kinds []string
	counts, latest := map[string]int{}, map[string]infer.Point{}
	for _, runs := range rounds {
		for run, err := range runs {
			if err != nil {
				return found, err
			} else if run.Failure == "" || !p.Parameters.Allows(run.X) {
				continue
			}
			kind := strings.Join(strings.FieldsFunc(run.Failure, func(r rune) bool { return !unicode.IsLetter(r) }), " ")
			if counts[kind]++; counts[kind] == 1 {
				kinds = append(kinds, kind)
			}
			found.count, latest[kind] = found.count+1, infer.Point{X: run.X, Evaluation: run.Evaluation}
		}
	}
	slices.SortStableFunc(kinds, func(a, b string) int { return counts[b] - counts[a] })
	for _, kind := range kinds[:min(len(kinds), mostFailuresRepeated)] {
		found.sample = append(found.sample, latest[kind])
	}
	return found, nil
}

func hasWorked(e artifact.Evaluation) bool { return e.Failure == "" }

// retry has the run repeat its failures, since one with this reason has worked today.
func (r *Run) retry(ctx context.Context, then manifest, isResumed bool, count int, reason string) error {
	room, err := r.room(ctx, then, isResumed)
	if err != nil {
		return err
	}
	stored := human.Count(count, "stored failure")
	if room < count {
		r.request.Say("Warning: the simulator now works at a point where it failed (%s). The cap leaves no room to run the %s again; raise it, or give --retry-failed.", reason, stored)
		return nil
	}
	r.request.Say("The simulator now works at a point where it failed (%s), so Knothe repeats the %s.", reason, stored)
	r.Options.RetryFailed, r.retries = true, count
	return nil
}
