// Package emulated lets an emulator do the tempering. Each round trains one,
// anneals a map on it as far as its held-out error allows, and runs the model at
// the candidates that it favours.
package emulated

import (
	"context"
	"encoding/json"
	"math"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/route/budget"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

const phase = "surrogate"

// Strategy is an emulator, and a rule for how far to trust it.
type Strategy struct {
	Trainer emulate.Trainer
	Trust   Trust
	Device  ablation.Device
}

// Trust decides which rounds an emulator plans, and how far they go.
type Trust interface {
	batch(seen strategy.Situation) int
	// stalls counts the poor rounds in a row, after which the picks follow the emulator less closely.
	stalls(seen strategy.Situation) int
	// base is the temperature that the round starts from. It reports false if no emulator is to be trained.
	base(seen strategy.Situation) (beta float64, ok bool)
	// step returns the round's design as far as its aim, or else an answer that does without the emulator.
	step(ctx context.Context, seen strategy.Situation, e *emulate.Emulator, base float64) (*history.Design, strategy.Answer)
}

// LeastPoints is the number of possible points that an emulator of so many parameters begins with.
func LeastPoints(dim int) int { return 2*dim + 16 }

// State is the Strategy's.
type State struct {
	// Memory is the emulator's of the last round, if that was this strategy's.
	Memory json.RawMessage `json:"memory,omitempty"`
}

// Next implements strategy.Strategy.
func (s Strategy) Next(ctx context.Context, seen strategy.Situation, state *State) (strategy.Answer, error) {
	memory := state.Memory
	state.Memory = nil
	usable := s.Trainer.Usable(seen.History)
	if list.Count(usable, history.Point.IsPossible) < LeastPoints(seen.Dim) || !ablation.Uses(ctx, s.Device) {
		return strategy.GaveUp("too few runs could train an emulator"), nil
	}
	base, ok := s.Trust.base(seen)
	if !ok {
		return strategy.Done("the weights needed no emulator"), nil
	}
	isScarce := seen.Budget().Tier != budget.Ample && seen.Observe != nil && ablation.Uses(ctx, ablation.ThoroughEmulator)
	set := emulate.Near(seen.History, usable, base, isScarce, seen.Rand)
	e, err := s.Trainer.Train(ctx, seen.Maps.Fitter, set, memory)
	if err != nil || e == nil || math.IsInf(e.Error, 1) && lacksDraws(seen) {
		return retreat(seen, "no emulator could follow the model"), err
	}
	d, instead := s.Trust.step(ctx, seen, e, base)
	if d == nil {
		return instead, nil
	}
	size := sizeOf(seen, s.Trust)
	batch := size.batch
	if d.Rushed = d.Level < 1 && size.mustRush(); d.Rushed {
		d.Level = 1
	}
	if d.Phase, d.Map, d.KeptMap = phase, seen.Base().Map, seen.CanKeepMap(batch); !d.KeptMap {
		a := annealer{Situation: seen, emulator: e, beta: d.Level, mayBeLast: seen.NearsEnd(batch)}
		if foothold := seen.Foothold(); foothold != seen.Base() && ablation.Uses(ctx, ablation.Foothold) {
			d.Map = foothold.Map
		}
		// Particles can die out on a sharp false peak. Another try from the prior costs no runs, and a retreat very many.
		if d.Map, err = a.follow(ctx, d.Map); err == nil && d.Map == nil && isScarce {
			d.Map, err = a.follow(ctx, proposal.Identity(seen.Dim))
		}
		if err != nil || d.Map == nil {
			return retreat(seen, "the emulator's posterior could not be sampled"), err
		}
	}
	state.Memory = e.Memory
	n := size.begin(d)
	return strategy.Planned(screen(seen, *d, n, e, s.Trust.stalls(seen))), nil
}

// retreat gives an emulator that has had few points half as many again, before it is given up.
func retreat(seen strategy.Situation, reason string) strategy.Answer {
	if lacksDraws(seen) {
		return strategy.Planned(seen.DrawPrior(len(seen.PriorDraws()) / 2))
	}
	return strategy.GaveUp(reason)
}
