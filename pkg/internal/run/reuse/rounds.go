package reuse

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// mostGiven bounds the points that only train an emulator. It is several times what one can take.
func (b beginning) mostGiven() int { return 4000 + 20*min(b.Dim, 1000) }

// carried returns earlier points in the new problem, without those that its prior rules out.
func (b beginning) carried(e *earlierRun, points []history.Point) (kept []history.Point) {
	for _, p := range points {
		isPossible := true
		if b.EarlierPrior != nil {
			p.Z, isPossible = b.Invert(p.X)
		}
		if p.LogLikelihood, p.LogPrior = e.rescored[p.Index], proposal.LogReference(p.Z); isPossible {
			kept = append(kept, p)
		}
	}
	return kept
}

func (b beginning) given(phase string, points []history.Point) []round {
	if len(points) == 0 {
		return nil
	}
	return []round{{Plan: strategy.Plan{Design: history.Design{Phase: phase, Origin: history.Given, Map: proposal.Identity(b.Dim)}}, points: points}}
}

// givenRuns returns the round of the runs from elsewhere, and whether they are spread over the prior.
func (b beginning) givenRuns() (rounds []round, covers bool) {
	runs := list.Filter(b.Runs, func(p history.Point) bool { return p.Failure == "" && len(p.X) == b.Dim })
	for i, p := range runs {
		if b.Observe != nil && len(p.Predictions) > 0 {
			runs[i].LogLikelihood = b.LogLikelihood(p.X, p.Predictions)
		}
	}
	runs = list.Filter(runs, func(p history.Point) bool {
		return p.LogLikelihood < math.Inf(1) && (b.Observe == nil || len(p.Predictions) > 0)
	})
	if most := b.mostGiven(); len(runs) > most {
		runs = order.FallingBy(runs, func(p history.Point) float64 { return p.LogLikelihood })
		runs = slices.Concat(runs[:most/2], list.Thin(runs[most/2:], most/2))
	}
	var kept []history.Point
	for _, p := range runs {
		var isPossible bool
		if p.Z, isPossible = b.Invert(p.X); isPossible {
			kept = append(kept, p)
		}
	}
	covers = len(kept) >= b.FirstDraws() && !slices.ContainsFunc(order.Natural(b.Dim), func(k int) bool {
		mean, sd := stat.MeanStdDev(list.Map(kept, func(p history.Point) float64 { return p.Z[k] }), nil)
		return math.Abs(mean) > 0.5 || sd < 0.75
	})
	if covers {
		return b.given(history.Spread, kept), true
	}
	return b.given("given", kept), false
}

// priorDraws returns the earlier run's, if they are the new prior's too.
func (b beginning) priorDraws(e *earlierRun) []round {
	if b.EarlierPrior != nil {
		return nil
	}
	return []round{{Plan: strategy.Plan{Design: b.DrawPrior(1).Design}, points: b.carried(e, e.PriorDraws())}}[:min(1, len(e.PriorDraws()))]
}

// otherPoints returns the round of the earlier points that are neither prior draws at hand nor among the draws.
func (b beginning) otherPoints(e *earlierRun, draws []round) []round {
	return b.given("given", b.carried(e, b.untaken(e, slices.Concat(draws, b.priorDraws(e)))))
}

// linearise is the phase of the probes with which a large problem begins. Unlike other chosen points, they teach an emulator much.
const linearise = "linearise"

// untaken returns the earlier points that are in none of the rounds, and that an emulator can learn from.
func (b beginning) untaken(e *earlierRun, rounds []round) []history.Point {
	isTaken := make([]bool, len(e.Points))
	for _, r := range rounds {
		for _, p := range r.points {
			isTaken[p.Index] = true
		}
	}
	others := list.Filter(e.Points, func(p history.Point) bool {
		return !isTaken[p.Index] && p.Failure == "" && (e.Rounds[p.Round].Origin != history.Chosen || e.Rounds[p.Round].Phase == linearise)
	})
	return list.Thin(others, b.mostGiven())
}

const ampleDraws, leastESS, leastEfficiency = 8192, 8, 0.012

// earlierDraws returns the round of the earlier final draws, whose density is known, and whether
// they still show the posterior. There is none if they are worth next to nothing.
func (b beginning) earlierDraws(ctx context.Context, e *earlierRun) (rounds []round, isNear bool, err error) {
	if e.sample == nil || e.sample.IsEmulated() {
		return nil, false, nil
	}
	all := list.Thin(e.sample.Points, max(ampleDraws, 2*b.Wanted.ESS))
	points := b.carried(e, all)
	if b.EarlierPrior != nil {
		for i, p := range points {
			points[i].LogDensity += b.LogJacobian(p.Z) - e.LogJacobian(e.Points[p.Index].Z)
		}
	}
	if !b.countAsDraws(e, points, len(all)) {
		return nil, false, nil
	}
	m, err := b.earlierMap(ctx, e)
	if m == nil {
		return nil, false, err
	}
	return b.earlierRound(points, m), true, nil
}

// countAsDraws mends the densities of the points that are left of so many draws, and says whether they are worth anything.
func (b beginning) countAsDraws(e *earlierRun, points []history.Point, drawn int) bool {
	for i := range points {
		// Those that the new prior rules out have no weight, but count.
		if points[i].LogDensity += math.Log(float64(drawn) / float64(len(points))); math.IsNaN(points[i].LogDensity * 0) {
			return false // as with whole numbers, which have no density
		}
	}
	return len(points) > 0 && weights.ESS(b.LogWeights(b.Goal(), points)) >= max(leastESS, leastEfficiency*e.sample.ESS)
}

func (b beginning) earlierRound(points []history.Point, m *layer.Mixture) []round {
	d := history.Design{Phase: history.Earlier, Aim: b.Goal(), Map: m, Screen: &history.Screen{
		Candidates: len(points), LogDensity: kernel.Wrap(1, len(points), list.Map(points, func(p history.Point) float64 { return p.LogDensity })),
	}}
	d.Proposal = proposal.Defensive(m).With(0.01, proposal.Prior(b.Dim))
	return []round{{Plan: strategy.Plan{Design: d}, points: points}}
}

// earlierMap returns the earlier posterior's in the new prior's coordinates, or nil.
func (b beginning) earlierMap(ctx context.Context, e *earlierRun) (*layer.Mixture, error) {
	const draws = 2000
	m := e.LastSampled().Map
	if b.EarlierPrior == nil {
		return m, nil
	}
	var normal [][]float64
	for _, x := range e.Parameters(proposal.Of(m).Sample(draws, b.Rand)) {
		if z, isPossible := b.Invert(x); isPossible {
			normal = append(normal, z)
		}
	}
	if len(normal) < draws/20 {
		return nil, nil
	}
	sample := mapfit.NewSample(normal, make([]float64, len(normal)), make([]float64, len(normal)), weights.LightClip)
	sample.Start = proposal.Identity(b.Dim)
	return b.Maps.Fit(ctx, sample, b.Rand, mapfit.Split, mapfit.Single)
}

// opensNewGround says that a fair share of the new prior lies where the earlier run did not look for modes.
func (b beginning) opensNewGround(e *earlierRun) bool {
	const draws, noticeable = 400, 0.03
	if b.EarlierPrior == nil {
		return false
	}
	invert := e.Invert
	if e.translation != nil {
		invert = e.translation.back
	}
	// Of the earlier prior itself, about a thousandth lies further out.
	reach := distuv.UnitNormal.Quantile(1 - 0.0005/float64(b.Dim))
	return list.Count(b.Parameters(proposal.Prior(b.Dim).Sample(draws, b.Rand)), func(x []float64) bool {
		z, isPossible := invert(x)
		return !isPossible || floats.Norm(z, math.Inf(1)) > reach
	}) > noticeable*draws
}

// keepsSearch says that the earlier search for modes still holds: the likelihood is the same, and
// the new prior favours no place much more than it does the earlier posterior.
func (b beginning) keepsSearch(e *earlierRun, draws []history.Point) bool {
	const tried, mostFavour = 200, 30
	if b.EarlierPrior == nil || !floats.EqualApprox(e.rescored, history.Values(e.Points), 1e-10) {
		return false
	}
	logFavour := func(z []float64) float64 {
		before, _ := e.Invert(b.Parameters([][]float64{z})[0])
		return proposal.LogReference(z) - b.LogJacobian(z) - proposal.LogReference(before) + e.LogJacobian(before)
	}
	anywhere := list.Map(proposal.Prior(b.Dim).Sample(tried, b.Rand), logFavour)
	slices.Sort(anywhere)
	return anywhere[tried*97/100] < weights.LogMean(list.Map(history.Normals(list.Thin(draws, tried)), logFavour))+math.Log(mostFavour)
}

// restart serves a model that has changed. It takes a quarter of the usual look at the prior, and then tries
// the earlier map. If that has lost the posterior, the round is taken back and the run begins as any other.
func (b beginning) restart(ctx context.Context, e *earlierRun) ([]round, error) {
	if e.sample == nil || e.sample.IsEmulated() {
		return nil, nil
	}
	m, err := b.earlierMap(ctx, e)
	if m == nil {
		return nil, err
	}
	explored, size := max(b.FirstDraws()/4, b.Dim+8), 8+3*b.Dim
	if b.Observe == nil {
		explored = b.Cover() / 4
	}
	if !b.Budget().IsScarce() {
		size *= 4
	}
	d := history.Design{Phase: "restart", Aim: b.Goal(), Map: m, Proposal: proposal.Searching(m), Tentative: true}
	return []round{{Plan: *b.DrawPrior(explored)}, {Plan: *b.Draw(d, b.Whole(size))}}, nil
}
