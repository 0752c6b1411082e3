// Package linearise is the first stage of a large problem: a Gauss–Newton climb whose
// Jacobian is learned from a few probes around each of its centres.
package linearise

import (
	"cmp"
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

const (
	phase = string(stage.Linearising)
	// The first rounds only travel, for which a few probes are enough. Later ones grow, so that the probes are spent in so many.
	firstSize, usualRounds = 14, 9
	// Rounds from this one on also try a pair of draws from the normal approximation. After an edit all do, since they are few.
	firstTested = 4
)

// Strategy needs a Space of its own run.
type Strategy struct {
	*linear.Space
	// Runs is the number that the stage is to make, as far as is known by now.
	Runs func(strategy.Situation) int
}

// Next implements strategy.Strategy.
func (s Strategy) Next(ctx context.Context, seen strategy.Situation, _ *strategy.Stateless) (strategy.Answer, error) {
	if len(seen.Sampled()) == 0 {
		return strategy.Planned(fromPrior(seen)), nil
	}
	own := seen.InPhase(phase)
	missing := s.Runs(seen) - len(history.PointsOf(own))
	if missing <= 0 && len(own) > 0 {
		return strategy.Done(reasonOf(seen)), nil
	}
	size := min(seen.Room(), cmp.Or(seen.Batch, max(seen.LeastBatch, sizeOf(own, missing))))
	d := history.Design{Phase: phase, Aim: seen.Goal(), Map: proposal.Identity(seen.Dim), Origin: history.Chosen, Unfinished: true}
	if len(own) == 0 && !hasEarlierRuns(seen) {
		normal := [][]float64{make([]float64, seen.Dim)}
		for len(normal) < size {
			normal = append(normal, s.FirstProbe(seen.Target, normal[0], seen.Rand))
		}
		return strategy.Planned(&strategy.Plan{Design: d, Normal: normal}), nil
	}
	m, err := s.Fit(ctx, seen.History, len(seen.Rounds))
	if errors.Is(err, linear.ErrNoSlope) {
		return strategy.GaveUp(err.Error()), nil
	} else if err != nil {
		return strategy.Answer{}, err
	}
	centre, beta := m.Step()
	d.Level, d.Linear = beta, &history.Linear{Rank: m.Rank()}
	if last := seen.Last(); last.Linear.Tests() == 2 && len(last.Points) > 2 && last.Pending == 0 {
		pair := list.Last(last.Points, 2)
		if bend, err := m.Bend(ctx, seen.History, last.Points[0], pair[0], pair[1]); err != nil {
			return strategy.Answer{}, err
		} else if !math.IsNaN(bend) {
			d.Linear.Bend = &bend
		}
	}
	var tests [][]float64
	if (len(own) >= firstTested || missing <= 2*size || hasEarlierRuns(seen)) && beta == 1 && size >= 6 {
		tests = pairAbout(centre, m, seen)
		d.Linear.Expected = list.Map(tests, m.ExpectedLogLikelihood)
	}
	normal := [][]float64{centre}
	for len(normal)+len(tests) < size {
		normal = append(normal, m.Probe(centre, beta, seen.Rand))
	}
	return strategy.Planned(&strategy.Plan{Design: d, Normal: append(normal, tests...)}), nil
}

func reasonOf(seen strategy.Situation) string {
	if seen.Last().Level < 1 {
		return "the fit was still far from the data when the probes ran out"
	}
	return "the data were fitted, and the Jacobian was learned"
}

func hasEarlierRuns(seen strategy.Situation) bool {
	return list.Count(seen.Points, func(p history.Point) bool { return seen.Rounds[p.Round].Origin == history.Given && p.IsPossible() }) >= firstSize
}

// fromPrior is a few draws that show the prior's predictions, and on which scale the model is more nearly linear.
func fromPrior(seen strategy.Situation) *strategy.Plan {
	const share, most = 25, 32
	d := history.Design{Phase: history.Explore, Map: proposal.Identity(seen.Dim), Proposal: proposal.Prior(seen.Dim)}
	return &strategy.Plan{Design: d, Normal: kernel.Normal(max(1, min(most, seen.Room()/share)), seen.Dim, seen.Rand).AllRows()}
}

// sizeOf lets rounds grow by the factor that spends the missing runs in the usual number of them.
func sizeOf(own []*history.Round, missing int) int {
	if len(own) == 0 {
		return min(firstSize, max(missing/2, linear.LeastRuns+2))
	}
	// A round that is large beside all before it would be spent around a poor centre.
	const mostGrowth = 1.6
	last, rounds := float64(max(len(own[len(own)-1].Points), firstSize)), float64(max(1, usualRounds-len(own)))
	growth := 1.001
	for growth < mostGrowth && last*growth*(math.Pow(growth, rounds)-1)/(growth-1) < float64(missing) {
		growth += 0.01
	}
	if size := int(last * growth); missing-size > firstSize/2 {
		return size
	}
	return missing
}

// pairAbout returns opposite draws from the normal approximation, moved to a centre.
func pairAbout(centre []float64, m *linear.Model, seen strategy.Situation) [][]float64 {
	mean, _ := m.Draw(make([]float64, seen.Dim))
	away, _ := m.Draw(kernel.Normal(1, seen.Dim, seen.Rand).Data)
	floats.Sub(away, mean)
	return [][]float64{floats.AddTo(mean, centre, away), floats.SubTo(away, centre, away)}
}

// Draws implements strategy.Drawer with the normal approximation as it stands.
func (s Strategy) Draws(ctx context.Context, seen strategy.Situation, _ strategy.Stateless) (*estimate.Unweighted, error) {
	return s.Approximation(ctx, seen.History, len(seen.Rounds), nil, seen.Wanted.ESS, seen.Rand)
}
