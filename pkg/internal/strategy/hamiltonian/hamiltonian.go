// Package hamiltonian serves models with many parameters. Each round trains a neural
// emulator of the predictions, moves Hamiltonian chains on its tempered posterior, and
// runs the model where they stand. The ratio of the two likelihoods is their weight.
package hamiltonian

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/neural"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

const (
	phase = "network"
	// leastPoints is the fewest that a regression can hold some of out.
	leastPoints = 32
	// β rises by this over the scatter of the last round's log weights, within bounds.
	tolerableScatter, leastRise, mostRise = 10, 1.5, 8
	// A final round is this share of the points so far, since an emulator's error falls with their logarithm.
	growth = 0.25
	// A share of each final round is drawn at a lower β, to teach the emulator the tails.
	wideShare, wideLevel = 0.2, 0.4
	// Chains need not forget their starts on the way.
	sweepsOnTheWay, finalSweeps = 2, 8
)

// Strategy keeps what it has worked out about the prior and the points, so it serves one run.
type Strategy struct {
	space *neural.Space
}

// State is the Strategy's.
type State struct {
	neural.Memory
	neural.Tuning
}

// Next implements strategy.Strategy.
func (s *Strategy) Next(ctx context.Context, seen strategy.Situation, state *State) (strategy.Answer, error) {
	var usable []history.Point
	if len(seen.Rounds) > 0 {
		usable = list.Filter(list.Filter(seen.Points, seen.HasPredictions()), history.Point.IsPossible)
	}
	if len(usable) < leastPoints {
		if len(seen.Points) < 4*batchOf(seen) {
			return strategy.Planned(seen.DrawPrior(batchOf(seen))), nil
		}
		return strategy.GaveUp("too few runs had predictions to learn from"), nil
	}
	var err error
	if s.space == nil {
		if s.space, err = neural.NewSpace(ctx, seen.Target); err != nil {
			return strategy.Answer{}, err
		}
	}
	r := round{Situation: seen, starts: startsOf(seen, usable)}
	set := neural.Set{History: seen.History, Usable: usable, Depth: r.depth(0.75), IsSettled: r.isSettled(usable, state.CodecPoints)}
	if r.emulator, err = s.space.Train(ctx, seen.Maps.Fitter, set, &state.Memory, seen.Rand); err != nil {
		return strategy.Answer{}, err
	}
	plan, err := r.plan(ctx, &state.Tuning)
	if errors.Is(err, neural.ErrStuck) {
		return strategy.Planned(seen.DrawPrior(batchOf(seen))), nil
	}
	return strategy.Planned(plan), err
}

func batchOf(seen strategy.Situation) int {
	return cmp.Or(seen.Batch, max(leastPoints, min(256, seen.Wanted.MaxEvaluations/14)))
}

// startsOf returns the last round's draws, the best first, without those that the emulator led astray.
func startsOf(seen strategy.Situation, usable []history.Point) []history.Point {
	byValue := func(points []history.Point) []history.Point {
		return order.FallingBy(points, func(p history.Point) float64 { return p.LogLikelihood })
	}
	// Probes lie far above a posterior's draws, and would make those seem astray.
	last, all := seen.LastSampled(), byValue(list.Filter(usable, func(p history.Point) bool { return !seen.IsProbe(p) }))
	if len(all) < leastPoints/2 {
		all = byValue(usable)
	}
	draws := byValue(list.Filter(usable, func(p history.Point) bool { return p.Round == last.Index && p.IsDraw() }))
	if last.Phase == history.Explore || len(draws) < leastPoints/2 || draws[len(draws)/2].LogLikelihood < all[len(all)*3/4].LogLikelihood {
		return list.First(all, max(leastPoints, min(len(all)/2, batchOf(seen))))
	}
	middle := draws[len(draws)/2].LogLikelihood
	return list.Filter(draws, func(p history.Point) bool { return p.LogLikelihood >= middle-3*(all[0].LogLikelihood-middle) })
}

// round is one in the making.
type round struct {
	strategy.Situation
	emulator *neural.Emulator
	starts   []history.Point
}

// depth is how far a quantile of the starts lies below the best point.
func (r round) depth(share float64) float64 {
	return r.Best().LogLikelihood - r.starts[int(share*float64(len(r.starts)))].LogLikelihood + 1e-9
}

func (r round) level() float64 {
	last := r.LastSampled()
	level := max(leastRise, min(mostRise, tolerableScatter/r.Scatter(last))) * last.Level
	if last.Phase == history.Explore {
		level = 2 / r.depth(0.9)
	}
	// Under a cap, half of it is for the posterior itself.
	if level > 0.5 || r.Room() <= r.Wanted.MaxEvaluations/2 {
		return 1
	}
	return level
}

// finalSize is that of a round, and of its part that is drawn wider. A round that may be the last has none.
func (r round) finalSize() (size, wide int) {
	size, needed := max(batchOf(r.Situation), int(growth*float64(len(r.Points)))), math.MaxInt
	if r.Sample != nil {
		needed = max(batchOf(r.Situation), r.Sample.Needed(r.Wanted.ESS))
		// The accuracy of unweighted draws falls with the root of the runs at least, and faster while the emulator learns.
		if ratio := r.Sample.UnweightedAccuracy / r.Wanted.Accuracy; ratio < 2 {
			needed = min(needed, max(batchOf(r.Situation), int((ratio-1)*float64(len(r.Points)))))
		}
	}
	if r.Room() < 3*size/2 || needed < size {
		return min(needed, r.Room()), 0
	}
	return size, int(wideShare * float64(size))
}

func (r round) plan(ctx context.Context, tuning *neural.Tuning) (*strategy.Plan, error) {
	d := history.Design{Phase: phase, Origin: history.Emulated, Unfinished: true, Aim: history.Aim{Level: r.level()}, Map: proposal.Identity(r.Dim)}
	size, wide, sweeps := batchOf(r.Situation), 0, sweepsOnTheWay
	if d.Level == 1 {
		d.Phase, sweeps = history.Final, finalSweeps
		size, wide = r.finalSize()
	}
	size = r.Limit(&d, r.Whole(size))
	chains, err := r.move(ctx, size-wide, d.Level, sweeps, tuning)
	if err != nil {
		return nil, err
	}
	normal, logDensity := chains.Draws(r.Rand)
	for i, z := range normal {
		logDensity[i] = proposal.LogReference(z) + d.Level*logDensity[i]
	}
	if own := *tuning; wide > 0 {
		wider, err := r.move(ctx, wide, wideLevel, sweepsOnTheWay, &own)
		if err != nil {
			return nil, err
		}
		more, _ := wider.Draws(r.Rand)
		normal, logDensity = append(normal, more...), append(logDensity, slices.Repeat([]float64{math.Inf(1)}, wide)...)
	}
	d.Screen = &history.Screen{Candidates: size, LogDensity: kernel.Wrap(1, size, logDensity), Memory: chains.Memory}
	// A map is only as good as the number of chains that it is fitted to.
	if d.KeptMap = d.Level == 1 && r.Last().Origin == history.Emulated && r.Last().Level == 1 && 8*size < len(r.Points); d.KeptMap {
		d.Map = r.Last().Map
	} else if informed := chains.Informed(r.Rand); d.Level == 1 && informed.Rows > 0 {
		d.Map, err = r.Maps.FitLazy(ctx, slices.Concat(normal[:size-wide], r.recentDraws()), informed)
	}
	if err == nil && d.Level == 1 && r.needsAudit(size) {
		err = r.audit(ctx, chains, *tuning, d.Screen)
	}
	return &strategy.Plan{Design: d, Normal: normal}, err
}

func (r round) move(ctx context.Context, n int, beta float64, sweeps int, tuning *neural.Tuning) (*neural.Chains, error) {
	picked := list.Pick(r.starts, weights.Resample(slices.Repeat([]float64{1}, len(r.starts)), n, r.Rand))
	list.Shuffle(picked, r.Rand)
	chains := r.emulator.Start(r.History, picked)
	return chains, chains.Move(ctx, r.Maps.Fitter, beta, sweeps, tuning, r.Rand)
}

// isSettled says that the chains are where they were when so many points were known.
func (r round) isSettled(usable []history.Point, known int) bool {
	return known > 0 && list.Count(r.InPhase(history.Final), func(past *history.Round) bool { return past.Stage == r.Stage() }) > 1 && slices.Max(history.Values(list.First(usable, known))) > r.Best().LogLikelihood-r.depth(0.5)
}
