package history

import (
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
)

// Stage returns the one that plans the next round. It is empty before the first.
func (h *History) Stage() stage.Name {
	if len(h.Changes) == 0 {
		return ""
	}
	return h.Changes[len(h.Changes)-1].To
}

// HasEnded says that a stage has ended for one of the causes, or for any if none is given.
func (h *History) HasEnded(name stage.Name, causes ...stage.Cause) bool {
	return slices.ContainsFunc(h.Changes, func(c stage.Change) bool {
		return c.From == name && (len(causes) == 0 || slices.Contains(causes, c.Cause))
	})
}

// LastEnding returns why a stage ended the last time, or nothing if it never has.
func (h *History) LastEnding(name stage.Name) stage.Cause {
	for _, c := range slices.Backward(h.Changes) {
		if c.From == name {
			return c.Cause
		}
	}
	return ""
}

// InStage returns the rounds that a stage has planned.
func (h *History) InStage(name stage.Name) []*Round {
	return list.Filter(h.Rounds, func(r *Round) bool { return r.Stage == name })
}

// follow records a round's changes of stage. The first two releases stored none, and only who planned a round.
func (h *History) follow(d Design) {
	h.Changes = append(h.Changes, d.Changes...)
	if d.Stage != "" && d.Stage != h.Stage() {
		h.Changes = append(h.Changes, stage.Change{From: h.Stage(), To: d.Stage, Cause: stage.Done})
	}
	if d.Then != nil {
		h.Changes = append(h.Changes, *d.Then)
	}
}

// PoorRounds returns the latest rounds in a row that an emulator led poorly.
func (h *History) PoorRounds() []*Round {
	rounds := h.Sampled()
	first := len(rounds)
	for first > 0 && rounds[first-1].WasMisled() && !rounds[first-1].Rushed {
		first--
	}
	return rounds[first:]
}

// Stalls counts the PoorRounds, from the first final one on if there is any.
func (h *History) Stalls() int {
	poor := h.PoorRounds()
	if finals := list.Count(poor, func(r *Round) bool { return r.Phase == Final }); finals > 0 {
		return finals
	}
	return len(poor)
}

// IsProbe says that a point is one of many close together, from which a Jacobian was learned.
func (h *History) IsProbe(p Point) bool { return h.Rounds[p.Round].Phase == string(stage.Linearising) }
