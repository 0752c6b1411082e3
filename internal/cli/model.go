package cli

import (
	"log/slog"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/queue"
)

func modelOf(p *problem.Problem, slots int) queue.Model {
	return queue.Model{
		Fingerprint: p.Fingerprint, Name: p.Path, Slots: min(slots, p.Slots(slots)), Cores: p.Cores(),
		Open: func() (queue.Evaluator, error) { return p.NewModel(slog.Default()), nil },
	}
}
