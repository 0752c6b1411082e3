package emulated

import (
	"context"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// LikelihoodLeading lets an emulator of the log-likelihood lead a scarce budget, whose
// rounds are too small for the weights alone to do so.
type LikelihoodLeading struct{ Leading }

var blind = limits{tolerable: 0.6, negligible: 0.05, leastRise: 2, mostRise: 8}

// step keeps a rough emulator close to its good points. Left free, it would promise mass between its far points.
func (LikelihoodLeading) step(_ context.Context, seen strategy.Situation, e *emulate.Emulator, base float64) (*history.Design, strategy.Answer) {
	const exact, soundEfficiency = 1e-5, 0.15
	from := seen.Base()
	if from.Phase == history.Explore {
		base = firstLevel(seen)
	}
	// A poor round shows that the emulator errs where it has no points, whatever its held-out error.
	level, isSound := base, from.Efficiency > soundEfficiency
	if isSound && from.Level > 0 {
		level = blind.leastRise * base
	}
	if isSound {
		level = max(level, blind.level(base, e.Error))
	}
	if level > 0.7 {
		level = 1
	}
	// What an easy shape saves goes to the search for a narrow mode beside it.
	if more := 2*seen.Cover() - len(seen.Points); level == 1 && from.Phase == history.Explore && more > seen.Cover()/2 && seen.Budget().Affords(more) {
		return nil, strategy.Planned(seen.DrawPrior(more))
	}
	if !isSound || level*e.Error > exact {
		e.Tether(seen.History, base)
	}
	return &history.Design{Aim: history.Aim{Level: level}}, strategy.Answer{}
}
