package route

import (
	"cmp"

	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// Visit is a stretch of a run in one stage.
type Visit struct {
	Stage       stage.Name
	Evaluations int
	// Reason says why it ended. It is empty for the last.
	Reason string
}

// Visits tells a run's route by the stages that ran the model.
func Visits(h *history.History) (visits []Visit) {
	end := func(changes ...stage.Change) {
		for _, c := range changes {
			if n := len(visits); n > 0 && c.From == visits[n-1].Stage {
				visits[n-1].Reason = cmp.Or(c.Reason, string(c.Cause))
			}
		}
	}
	for _, r := range h.Rounds {
		if r.Reused {
			continue
		}
		end(r.Changes...)
		// Rounds that keep a pool busy, and those of the first release, have no stage of their own.
		if n := len(visits); n == 0 || r.Stage != "" && r.Stage != visits[n-1].Stage {
			visits = append(visits, Visit{Stage: cmp.Or(r.Stage, stage.Exploring)})
		}
		last := &visits[len(visits)-1]
		if last.Evaluations, last.Reason = last.Evaluations+len(r.Points), ""; r.Then != nil {
			end(*r.Then)
		}
	}
	for k := range len(visits) - 1 {
		visits[k].Reason = cmp.Or(visits[k].Reason, string(stage.Done))
	}
	return visits
}
