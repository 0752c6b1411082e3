package ledger

import (
	"context"
	"fmt"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// Survey visits the stored results of a round until visit returns false. It evaluates and stores
// nothing, passes over what is damaged, and holds a few groups at a time. A point comes once: with
// its first success or, after all successes, with its failure.
func (l *Ledger) Survey(ctx context.Context, i int, visit func(artifact.Round, artifact.Result) bool) error {
	round, err := l.Round(ctx, i)
	if err != nil {
		return err
	}
	reading, stop := context.WithCancel(ctx)
	defer stop()
	isOver, isVisited := false, make([]bool, len(round.Points))
	var failures []artifact.Result
	offer := func(r artifact.Result) {
		if isOver || isVisited[r.Index] {
			return
		}
		if isVisited[r.Index], isOver = true, !visit(round, r); isOver {
			stop()
		}
	}
	j := &journal{store: l.store, prefix: fmt.Sprintf(journalPrefix, i, digest(round.Points))}
	err = j.readGroups(reading, func(g group) {
		for _, r := range g.results {
			switch {
			case r.Index >= len(round.Points):
			case r.Failure != "":
				failures = append(failures, r)
			default:
				offer(r)
			}
		}
	})
	if err != nil && !isOver {
		return err
	}
	for _, r := range failures {
		offer(r)
	}
	return nil
}
