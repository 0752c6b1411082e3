package hamiltonian

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/neural"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// needsAudit holds for a round that may well end the run, unless a recent one has passed.
func (r round) needsAudit(size int) bool {
	const usefulESS, near = 20, 1.2
	s := r.Sample
	if s == nil || slices.ContainsFunc(s.Members, func(m *history.Round) bool {
		return m.Screen.RHat > 0 && m.Screen.RHat < check.MostRHat && m.Efficiency*float64(len(m.Points)) > usefulESS
	}) {
		return false
	}
	expected := s.Efficiency * float64(size)
	mayEnd := s.ESS+2*expected > 0.7*float64(r.Wanted.ESS) || s.UnweightedAccuracy < near*r.Wanted.Accuracy
	return mayEnd || size+4 >= r.Room() && expected > usefulESS/2
}

// audit measures what the round's own chains cannot: the emulator's mass, and whether chains from elsewhere agree with them.
func (r round) audit(ctx context.Context, chains *neural.Chains, tuning neural.Tuning, screen *history.Screen) error {
	logMass, variance, err := chains.LogMass(ctx, r.Maps.Fitter, tuning, r.Rand)
	if err != nil {
		return err
	}
	screen.LogMass, screen.Variance = &logMass, variance
	// The runs of the whole way from the prior are as dispersed as the emulator knows.
	sampled := list.Filter(history.PointsOf(r.Sampled()), history.Point.IsPossible)
	starts := slices.Concat(list.Thin(list.First(sampled, len(sampled)/4+1), neural.MixingChains/2), list.Thin(sampled, neural.MixingChains/2))
	screen.RHat, err = chains.RHat(ctx, r.Maps.Fitter, r.History, starts, tuning, r.Rand)
	return err
}

// Audited holds a run back until chains from dispersed starts have tested its emulator.
var Audited = check.Check{Name: "audit", Since: 3, Judge: func(r check.Run) *check.Finding {
	if r.Sample == nil || r.LastSampled().Stage != stage.Network || !r.Sample.IsEmulated() || !math.IsNaN(r.Sample.RHat()) {
		return nil
	}
	return &check.Finding{Patience: 2, Because: "the emulator has yet to be searched for further modes"}
}}

// Draws implements strategy.Drawer with the latest rounds' as they are.
func (*Strategy) Draws(_ context.Context, seen strategy.Situation, _ State) (*estimate.Unweighted, error) {
	if seen.LastSampled().Origin != history.Emulated {
		return nil, nil
	}
	t := estimate.Test(seen.History, estimate.LatestRounds(seen.History))
	if len(t.Points) < leastPoints/2 {
		return nil, nil
	}
	// Beyond this the first order says nothing, and the means' last change says more of where they are going.
	const firstOrder = 1
	if !(t.Shift < firstOrder) {
		t.Shift = min(t.Shift, firstOrder+lastChange(seen))
	}
	return &estimate.Unweighted{
		Source: estimate.FromEmulator, Points: t.Points, Accuracy: t.Accuracy(len(t.Points)),
		Warning: "The draws are those of a neural emulator's posterior, and are not weighed. The model has run at each, and the stated accuracy includes the error that those runs show.",
	}, nil
}

// lastChange is the largest of a mean between the last two rounds, in standard deviations.
func lastChange(seen strategy.Situation) (change float64) {
	rounds := list.Last(seen.Sampled(), 2)
	for k := range seen.Dim {
		along := func(p history.Point) float64 { return p.X[k] }
		if mean, sd := stat.MeanStdDev(list.Map(seen.LastSampled().Points, along), nil); sd > 0 {
			change = max(change, math.Abs(stat.Mean(list.Map(rounds[0].Points, along), nil)-mean)/sd)
		}
	}
	return change
}

// recentDraws are those of the latest final rounds, whose emulators were much like this one.
func (r round) recentDraws() [][]float64 {
	if last := r.LastSampled(); last.Stage != stage.Network || last.Phase != history.Final {
		return nil
	}
	return history.Normals(list.Filter(history.PointsOf(list.Last(estimate.LatestRounds(r.History), 2)), history.Point.IsDraw))
}
