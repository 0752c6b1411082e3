package ensemble

import (
	"context"
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/linear"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// Weighted gives draws exact importance weights. Off the model's axes a draw is the prior's. Along them it is normal
// about the mode given the rest, with the curvature that one probe along each axis measures there. That density
// is known however poor the mode or the probes are, so they decide only how even the weights come out.
type Weighted struct{ *linear.Space }

// Batch is the state of Weighted: draws that take each step together.
type Batch struct {
	Members []member `json:"members,omitempty"`
	// Probes has the index of each member's first, once they are sent out.
	Probes []int `json:"probes,omitempty"`
	// Starts are the first runs of the first batch.
	Starts []int `json:"starts,omitempty"`
}

const (
	// nearEnough is a squared distance from the mode, for each informed direction, that the last step can bridge.
	nearEnough = 3
	// usualEfficiency is expected before any draw is weighed.
	usualEfficiency = 0.65
	leastBatch      = 4
)

// WeightedRuns is about what an ESS takes.
func WeightedRuns(rank float64, ess int) int {
	return int(float64(ess) * (rank + UsualRuns(rank)) / usualEfficiency)
}

// Next implements strategy.Strategy.
func (w Weighted) Next(ctx context.Context, seen strategy.Situation, b *Batch) (strategy.Answer, error) {
	m, err := w.Fit(ctx, seen.History, len(seen.Rounds))
	if errors.Is(err, linear.ErrNoSlope) {
		return strategy.GaveUp(err.Error()), nil
	} else if err != nil {
		return strategy.Answer{}, err
	}
	r := &round{Situation: seen}
	if len(b.Members) == 0 {
		return b.begin(r, m), nil
	}
	all := make([]progress, len(b.Members))
	for i, own := range b.Members {
		if all[i], err = follow(ctx, seen.History, m, own); err != nil {
			return strategy.Answer{}, err
		}
	}
	if len(b.Probes) > 0 {
		plan, err := b.draw(ctx, seen, m, all)
		b.Members, b.Probes = nil, nil
		return strategy.Planned(plan), err
	}
	if b.move(r, m, all); len(r.normal) == 0 {
		b.probe(r, m, all)
	}
	if len(r.normal) == 0 {
		b.Members, b.Probes = nil, nil
		return strategy.GaveUp("the model failed at every draw"), nil
	}
	return strategy.Planned(r.plan()), nil
}

// probed is the number of axes that are worth a run each.
func probed(m *linear.Model) int {
	return max(1, list.Count(m.Gains, func(gain float64) bool { return gain > 1 }))
}

func (b *Batch) begin(r *round, m *linear.Model) strategy.Answer {
	const mostFirst, leastShare = 128, 8
	size := min(mostFirst, int(float64(r.Wanted.ESS)/usualEfficiency))
	if s := r.Sample; s != nil {
		size = min(max(r.Needed(), s.Spent/leastShare), 4*s.Spent)
	}
	cost := float64(probed(m)) + UsualRuns(m.Rank()) + 1
	if size = min(max(size, 4*leastBatch), int(float64(r.Room())/cost), estimate.MostDraws(strategy.LargestRound, r.Dim)/probed(m)+leastBatch); size < leastBatch {
		return strategy.OutOfRuns()
	}
	for range size {
		own := member{}
		own.Points = []int{r.ask(start(m, own.aim(len(m.Gains)), kernel.Normal(1, r.Dim, r.Rand).Data))}
		if b.Members = append(b.Members, own); r.Sample == nil {
			b.Starts = append(b.Starts, own.Points[0])
		}
	}
	return strategy.Planned(r.plan())
}

// move takes a further step with each member that needs one, as far as the cap leaves room for the probes and the draws.
func (b *Batch) move(r *round, m *linear.Model, all []progress) {
	const mostSteps, retry = 7, 1e-3
	for i, p := range all {
		own := &b.Members[i]
		switch {
		case len(r.normal) >= r.Room()-len(all)*(probed(m)+1):
		case !p.hasStarted() && len(own.Points) == 1 && r.Holds(own.Points):
			own.Points = append(own.Points, r.ask(m.Moved(r.Points[own.Points[0]].Z, []float64{retry})))
		case p.hasStarted() && p.distance > nearEnough*max(m.Rank(), 1) && len(own.Points) < mostSteps:
			own.Points = append(own.Points, r.ask(m.Moved(p.best.Z, p.step)))
		}
	}
}

// probeStep changes the residuals by a few sds of the noise, which a simulator's rounding does not spoil.
func probeStep(gain float64) float64 { return min(0.2, 5/gain) }

func (b *Batch) probe(r *round, m *linear.Model, all []progress) {
	for _, p := range all {
		b.Probes = append(b.Probes, len(r.Points)+r.Pending+len(r.normal))
		for j := 0; j < probed(m) && p.hasStarted(); j++ {
			r.ask(m.Moved(p.best.Z, append(make([]float64, j), probeStep(m.Gains[j]))))
		}
	}
}

func (b *Batch) draw(ctx context.Context, seen strategy.Situation, m *linear.Model, all []progress) (plan *strategy.Plan, err error) {
	plan = &strategy.Plan{Design: history.Design{Phase: history.Final, Aim: seen.Goal(), Origin: history.Emulated, Unfinished: true}}
	if len(b.Probes) != len(all) {
		return nil, history.ErrForeign
	}
	var logDensity []float64
	for i, p := range all {
		if !p.hasStarted() {
			// It still counts, or the evidence would be too high.
			first := seen.Points[min(b.Members[i].Points[0], len(seen.Points)-1)]
			place := m.Place(first.Z)
			p = progress{best: first}
			p.learn(m.Gains, place, m.Expected(place))
			p.place, p.residuals = place, m.Expected(place)
		} else if err := p.measure(ctx, seen.History, m, b.Probes[i]); err != nil {
			return nil, err
		}
		step, _, root := p.newton(member{}.aim(len(m.Gains)))
		deviates := kernel.Normal(1, len(step), seen.Rand)
		floats.Add(step, kernel.Mul(deviates, root).Data)
		z := m.Moved(p.best.Z, step)
		floats.Add(step, p.place)
		value := proposal.LogReference(z) - proposal.LogReference(step) + proposal.LogReference(deviates.Data)
		for j := range root.Rows {
			value -= math.Log(root.At(j, j))
		}
		plan.Normal, logDensity = append(plan.Normal, z), append(logDensity, value)
	}
	plan.Screen = &history.Screen{Candidates: len(all), LogDensity: kernel.Wrap(1, len(all), logDensity), LogMass: new(0.0)}
	plan.Map, err = m.Map()
	return plan, err
}

// measure replaces the Jacobian's rows by differences, wherever the probes from the first on have worked.
func (p *progress) measure(ctx context.Context, h *history.History, m *linear.Model, first int) error {
	if first < 0 || first+probed(m) > len(h.Points) {
		return history.ErrForeign
	}
	probes := list.Filter(h.Points[first:first+probed(m)], history.Point.IsPossible)
	predictions, err := h.Predictions(ctx, probes)
	for i := 0; i < len(probes) && err == nil; i++ {
		if j, residuals := probes[i].Index-first, m.Residuals(probes[i].Z, predictions[i]); residuals != nil {
			floats.ScaleTo(p.jacobian.Row(j), 1/probeStep(m.Gains[j]), floats.SubTo(residuals, residuals, p.residuals))
		}
	}
	return err
}

// Draws implements strategy.Drawer with the draws as they are, for a run whose weights are too uneven.
func (w Weighted) Draws(ctx context.Context, seen strategy.Situation, b Batch) (*estimate.Unweighted, error) {
	starts := list.Pick(seen.Points, list.Filter(b.Starts, func(i int) bool { return i >= 0 && i < len(seen.Points) }))
	draws := list.Filter(history.PointsOf(seen.InStage(stage.WeightedEnsemble)), func(p history.Point) bool { return p.IsDraw() && p.IsPossible() })
	if len(draws) < leastBatch {
		return w.Approximation(ctx, seen.History, len(seen.Rounds), starts, seen.Wanted.ESS, seen.Rand)
	}
	m, err := w.Fit(ctx, seen.History, len(seen.Rounds))
	if err != nil {
		return nil, err
	}
	return offer(ctx, seen, m, draws, linear.Singly(starts))
}
