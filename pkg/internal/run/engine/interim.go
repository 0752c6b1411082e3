package engine

import (
	"context"
	"errors"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/run/ledger"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// ErrNothingYet is Interim's error for a run with no stored result.
var ErrNothingYet = errors.New("no run of the model has been stored yet")

// Interim returns what the ledger's evaluations tell so far. It runs no model and stores nothing.
func Interim(ctx context.Context, c Config) (Outcome, error) {
	const usefulESS = 100
	e := newEngine(c)
	if _, err := e.begin(ctx); err != nil {
		return Outcome{}, err
	}
	h := e.view(arrived)
	if len(h.Sampled()) == 0 {
		return Outcome{}, ErrNothingYet
	}
	if err := e.look(ctx, h); err != nil {
		return Outcome{}, err
	}
	o, err := e.conclude(ctx)
	if err != nil || o.Sample == nil || o.Unweighted != nil || e.run.Stage() == stage.Linearising || o.Sample.ESS >= usefulESS || o.Sample.IsEmulated() {
		return o, err
	}
	// The round that a cap would bring about now has the best map that these runs can give.
	e.run.IsEnding, e.run.Wanted.MaxEvaluations = false, h.Calls+min(h.Calls/4+1, strategy.Quantum)
	e.run.Sample = estimate.Gather(h, e.run.Wanted.ESS)
	if last := h.LastSampled(); last.Origin != history.Drawn || h.Last().Unfinished {
		o.Next = &strategy.Plan{Design: last.Design}
		return o, nil
	}
	o.Next, err = e.plan(ctx)
	return o, err
}

// Replay returns the stored evaluations of the ledger's first rounds, up to so many runs of the model.
func Replay(ctx context.Context, t target.Target, l *ledger.Ledger, most int) (*history.History, error) {
	c := newCourse(t, l, most)
	if _, err := c.begin(ctx); err != nil {
		return nil, err
	}
	return c.view(arrived), nil
}
