package reuse

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
)

// A completion makes points of today out of an earlier run's, whose parameters were partly others.
//
// An earlier draw (s, d) of shared and dropped parameters, with density q, gets added ones a from a density r(a | s).
// It is then a draw for the target p(s, a)·h(d | s), whose marginal is today's posterior p for any density h. So it
// counts with the density q·r/h. The weights are even if r and h are near the two posteriors' conditionals.
type completion struct {
	beginning
	translation
	earlier *earlierRun
	// guide is r.
	guide regression
}

// A source is an earlier draw.
type source struct {
	history.Point
	// given are the values that r and h depend on, and logDensity is log(q/h).
	given      []float64
	logDensity float64
}

func (b beginning) planCompleted(ctx context.Context, e *earlierRun, given, explore []round) ([]round, error) {
	c := &completion{beginning: b, translation: *e.translation, earlier: e, guide: standardNormal(len(e.translation.added))}
	draws, err := c.draws(ctx)
	if err != nil {
		return nil, err
	}
	isNear := len(draws) > 0 && (c.keepsNormals || !b.opensNewGround(e))
	var priorDraws []history.Point
	if c.keepsNormals {
		if priorDraws, err = c.complete(ctx, e.PriorDraws(), standardNormal(len(c.added))); err != nil {
			return nil, err
		}
	}
	if len(priorDraws) > 0 {
		explore = []round{{Plan: strategy.Plan{Design: b.DrawPrior(1).Design}, points: priorDraws}}
	} else if isNear && explore != nil {
		explore[0].Plan = *b.DrawPrior(min(b.FirstDraws()/2, leastExplored))
	}
	others, err := c.complete(ctx, b.untaken(e, slices.Concat(draws, explore)), c.guide)
	if isNear {
		return slices.Concat(given, b.given("given", others), explore, draws), err
	}
	return slices.Concat(given, b.given("given", others), draws, explore), err
}

// randFor gives each point numbers of its own, since predictions come in any order.
func (c *completion) randFor(p history.Point) *rand.Rand {
	return rand.New(rand.NewPCG(c.Seed, math.MaxUint64-2-uint64(p.Index)))
}

// givenBy returns a function of the shared parameters alone, as r and h need. It is empty where they are too many to regress on.
func (c *completion) givenBy(p history.Point) []float64 {
	const mostGiven = 50
	switch {
	case len(c.shared) > mostGiven:
		return nil
	case c.keepsNormals:
		return list.Pick(p.Z, c.sharedBefore)
	}
	z, _ := invertGiven(c.before, p.X, make([]float64, c.before.Dim), c.dropped)
	return list.Pick(z, c.sharedBefore)
}

// scored returns a point of today. One that the prior rules out has no normal coordinates.
func (c *completion) scored(p history.Point, predictions, added []float64) history.Point {
	p, isPossible := c.carry(p, added)
	if !isPossible || math.IsNaN(floats.Sum(p.X)*0) {
		return history.Point{Evaluation: p.Evaluation, LogPrior: math.Inf(-1)}
	}
	if p.LogPrior = proposal.LogReference(p.Z); len(predictions) > 0 && c.Observe != nil {
		p.LogLikelihood = c.LogLikelihood(p.X, predictions)
	}
	return p
}

func isAllowed(p history.Point) bool { return p.Z != nil }

// complete gives each point one draw of the added parameters.
func (c *completion) complete(ctx context.Context, points []history.Point, from regression) ([]history.Point, error) {
	completed := make([]history.Point, len(points))
	err := c.earlier.VisitPredictions(ctx, points, func(places []int, predictions [][]float64) {
		for i, place := range places {
			p := points[place]
			completed[place] = c.scored(p, predictions[i], from.draw(c.givenBy(p), c.randFor(p)))
		}
	})
	return list.Filter(completed, isAllowed), err
}

// draws returns the round of the earlier final draws, or none if they are worth next to nothing. It leaves a guide in any case.
func (c *completion) draws(ctx context.Context) ([]round, error) {
	// Inverting a prior takes time that grows with the square of its size.
	const mostInverted = 64
	e := c.earlier
	if e.sample == nil || !c.keepsNormals && c.Dim > mostInverted {
		return nil, nil
	}
	all := list.Thin(e.sample.Points, max(ampleDraws, 2*c.Wanted.ESS))
	logWeights := e.LogWeights(e.Goal(), all)
	if !(weights.ESS(logWeights) >= leastESS) {
		return nil, nil
	}
	sources := c.sources(all, logWeights)
	if err := c.learnGuide(ctx, sources); err != nil || e.sample.IsEmulated() {
		return nil, err
	}
	points := make([]history.Point, len(all))
	err := e.VisitPredictions(ctx, all, func(places []int, predictions [][]float64) {
		for i, place := range places {
			points[place] = c.resample(sources[place], predictions[i])
		}
	})
	if err != nil {
		return nil, err
	}
	var kept []history.Point
	var keptWeights []float64
	for i, p := range points {
		if isAllowed(p) {
			kept, keptWeights = append(kept, p), append(keptWeights, logWeights[i])
		}
	}
	if !c.countAsDraws(e, kept, len(all)) {
		return nil, nil
	}
	// The map says where these draws lie, so it is fitted with their earlier weights.
	sample := mapfit.NewSample(history.Normals(kept), keptWeights, make([]float64, len(kept)), weights.LightClip)
	sample.Start = proposal.Identity(c.Dim)
	m, err := c.Maps.Fit(ctx, sample, c.Rand, mapfit.Split, mapfit.Single)
	if m == nil {
		return nil, err
	}
	return c.earlierRound(kept, m), nil
}

// sources fits h. It is made a little narrow, since a weight has no bound where h outlasts q.
func (c *completion) sources(draws []history.Point, logWeights []float64) []source {
	const narrowing = 0.85
	given := list.Map(draws, c.givenBy)
	dropped := list.Map(draws, func(p history.Point) []float64 { return list.Pick(p.Z, c.dropped) })
	h := standardNormal(0)
	if len(c.dropped) > 0 {
		h = regress(dropped, given, logWeights).widened(narrowing)
	}
	sources := make([]source, len(draws))
	for i, p := range draws {
		sources[i] = source{Point: p, given: given[i], logDensity: p.LogDensity - h.logDensity(dropped[i], given[i])}
	}
	return sources
}

// propose completes a source with a draw from r, and returns its log weight too.
func (c *completion) propose(s source, predictions []float64, r regression, rng *rand.Rand) (p history.Point, added []float64, logWeight float64) {
	added = r.draw(s.given, rng)
	if p = c.scored(s.Point, predictions, added); !isAllowed(p) {
		return p, added, math.Inf(-1)
	}
	p.LogDensity = s.logDensity + c.logStretch(s.Point, p) + r.logDensity(added, s.given)
	if logWeight = p.LogLikelihood + p.LogPrior - p.LogDensity; math.IsNaN(logWeight) || !p.IsPossible() {
		logWeight = math.Inf(-1)
	}
	return p, added, logWeight
}

// learnGuide moves r from the added parameters' prior to their posterior, by refitting it to tempered weights.
func (c *completion) learnGuide(ctx context.Context, sources []source) error {
	const mostSources, mostNumbers, mostSteps, leastShare = 500, 1 << 22, 20, 0.15
	if len(c.added) == 0 {
		return nil
	}
	first, err := c.earlier.Predictions(ctx, []history.Point{sources[0].Point})
	if err != nil {
		return err
	}
	sources = list.Thin(sources, max(16, min(mostSources, mostNumbers/max(1, len(first[0])))))
	predictions, err := c.earlier.Predictions(ctx, list.Map(sources, func(s source) history.Point { return s.Point }))
	if err != nil {
		return err
	}
	tries := 2000
	if !c.keepsNormals {
		tries = 600
	}
	added, given, logWeights := make([][]float64, tries), make([][]float64, tries), make([]float64, tries)
	for step, arrivals := 0, 0; step < mostSteps && arrivals < 2; step++ {
		for i := range tries {
			s := sources[i%len(sources)]
			_, added[i], logWeights[i] = c.propose(s, predictions[i%len(sources)], c.guide, c.Rand)
			given[i] = s.given
		}
		if !(weights.ESS(logWeights) > 0) {
			return nil
		}
		tempered, isWhole := temper(logWeights, leastShare*float64(tries))
		if c.guide = regress(added, given, tempered).widened(1.3); isWhole {
			arrivals++
		}
	}
	return nil
}

// temper flattens weights until they have an ESS, or as near as they can, and reports whether they needed none of that.
func temper(logWeights []float64, ess float64) (tempered []float64, isWhole bool) {
	const step, least = 0.7, 1e-9
	tempered = slices.Clone(logWeights)
	power := 1.0
	for ; weights.ESS(tempered) < ess && power > least; power *= step {
		floats.Scale(step, tempered)
	}
	return tempered, power == 1
}

// resample picks one of several completions by its weight, and gives it their mean weight, which leaves it properly weighted.
func (c *completion) resample(s source, predictions []float64) history.Point {
	tries := 24
	if len(c.added) == 0 {
		tries = 1
	} else if !c.keepsNormals {
		tries = 6
	}
	rng, logTotal := c.randFor(s.Point), math.Inf(-1)
	var chosen history.Point
	for try := range tries {
		p, _, logWeight := c.propose(s, predictions, c.guide, rng)
		if logWeight > math.Inf(-1) {
			logTotal = weights.LogAdd(logTotal, logWeight)
		}
		if try == 0 || math.Log(rng.Float64()) < logWeight-logTotal {
			chosen = p
		}
	}
	if logTotal > math.Inf(-1) {
		chosen.LogDensity = chosen.LogLikelihood + chosen.LogPrior - logTotal + math.Log(float64(tries))
	}
	return chosen
}
