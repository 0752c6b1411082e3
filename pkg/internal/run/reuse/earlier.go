package reuse

import (
	"context"
	"encoding/json"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/run/engine"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/run/ledger"
)

// earlierRun is the part of a stored run that a new one can need.
type earlierRun struct {
	*history.History
	ledger *ledger.Ledger
	// sample is nil if it has no final draws.
	sample *estimate.Sample
	// rescored has each point's log-likelihood in the new problem.
	rescored []float64
	// translation is nil if its parameters are today's. With one, nothing is rescored.
	translation *translation
}

// open returns nil if there is no earlier run, or it has no results.
func (b *beginning) open(ctx context.Context) (e *earlierRun, err error) {
	const ampleRuns, runsPerDraw = 50_000, 4
	if b.Store == nil {
		return nil, nil
	}
	e = &earlierRun{}
	if e.ledger, err = ledger.Open(ctx, b.Store, nil); err != nil {
		return nil, err
	}
	e.ledger.MostHeld = b.ledger.MostHeld
	t := b.Target
	if b.EarlierPrior != nil {
		t = target.New(b.EarlierPrior, t.Bridge, t.Observe)
	}
	hasOtherNames := !slices.Equal(t.Prior.Names(), b.Prior.Names())
	if hasOtherNames && b.IsStale {
		return nil, nil
	} else if hasOtherNames {
		t.Observe = nil // It takes today's parameters.
	}
	if e.History, err = engine.Replay(ctx, t, e.ledger, ampleRuns+runsPerDraw*b.Wanted.ESS); err != nil || len(e.Sampled()) == 0 && !e.isLinearised() {
		return nil, err
	}
	if e.rescored = history.Values(e.Points); len(e.Sampled()) > 0 {
		e.sample = estimate.Gather(e.History, b.Wanted.ESS)
	}
	if hasOtherNames {
		if e.translation = new(translate(b.Target, t, e.Points)); !e.translation.isIdentity() {
			return e, nil
		}
		b.EarlierPrior, e.translation = nil, nil
	}
	if b.IsStale || b.Observe == nil {
		return e, nil
	}
	predicted := list.Filter(e.Points, func(p history.Point) bool { return p.Predictions != nil })
	return e, e.VisitPredictions(ctx, predicted, func(places []int, predictions [][]float64) {
		for i, place := range places {
			e.rescored[predicted[place].Index] = b.LogLikelihood(predicted[place].X, predictions[i])
		}
	})
}

func (e *earlierRun) isLinearised() bool { return len(e.InPhase(linearise)) > 0 }

// isUnchanged allows for another processor's rounding.
func (b beginning) isUnchanged(e *earlierRun) bool {
	return !b.IsStale && b.EarlierPrior == nil && floats.EqualApprox(e.rescored, history.Values(e.Points), 1e-10)
}

// copyWhole copies each round up to its first point with no result.
func (b beginning) copyWhole(ctx context.Context, e *earlierRun) error {
	e.ledger.MostHeld = 0
	for _, r := range e.Rounds {
		stored, err := e.ledger.Round(ctx, r.Index)
		if err != nil {
			return err
		}
		work, err := e.ledger.Begin(ctx, r.Index, stored.Points, len(stored.Points))
		if err != nil {
			return err
		}
		rows, evaluations := work.Answers(len(stored.Points))
		n := 0
		for n < len(rows) && rows[n] == n {
			n++
		}
		isWhole := n == len(stored.Points)
		if !isWhole && (n == 0 || r.Origin != history.Drawn) {
			return nil
		}
		if !isWhole {
			n = min(n, len(stored.Points)-len(r.Repeats))
			stored.State, err = json.Marshal(firstOf(r.Design, n))
		}
		if err == nil {
			stored.State, err = markReused(stored.State)
		}
		if stored.Points, stored.Normal = stored.Points[:n], stored.Normal[:n]; err == nil {
			err = b.ledger.AppendAnswered(ctx, stored, evaluations[:n])
		}
		if err != nil || !isWhole {
			return err
		}
	}
	return nil
}

// firstOf is the design of a round's first n points.
func firstOf(d history.Design, n int) history.Design {
	d.Repeats, d.Tail = nil, 0
	if d.Screen != nil {
		screen := *d.Screen
		screen.LogDensity, d.Screen = kernel.Wrap(1, n, screen.LogDensity.Row(0)[:n]), &screen
	}
	if d.Emulation != nil {
		emulation := *d.Emulation
		emulation.LogTarget, d.Emulation = kernel.Wrap(1, n, emulation.LogTarget.Row(0)[:n]), &emulation
	}
	return d
}

// markReused keeps the fields of any version's design.
func markReused(design []byte) ([]byte, error) {
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(design, &fields); err != nil {
		return nil, err
	}
	fields["reused"] = json.RawMessage("true")
	return json.Marshal(fields)
}
