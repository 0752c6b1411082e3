// Package enginetest lets tests run one part of the engine on a problem whose
// answer is known. All its priors are standard normal.
package enginetest

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/neural"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/route"
	"github.com/knothe-maps/knothe/pkg/internal/run/engine"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/run/job"
	"github.com/knothe-maps/knothe/pkg/internal/run/ledger"
	"github.com/knothe-maps/knothe/pkg/internal/run/local"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
	"github.com/knothe-maps/knothe/pkg/layer"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Fitter does the engine's fits in this process.
var Fitter = local.Fitter{Slots: 2, Handle: func(ctx context.Context, fit task.Fit) (task.Fitted, error) {
	return job.Dispatch(ctx, slices.Concat(mapfit.Handlers, emulate.Handlers, neural.Handlers), fit)
}}

// Prior is so many standard normals.
type Prior int

// Names implements target.Prior.
func (p Prior) Names() []string {
	return list.Map(order.Natural(int(p)), func(k int) string { return fmt.Sprintf("x%d", k+1) })
}

// FromNormal implements target.Prior.
func (Prior) FromNormal(x, z []float64) { copy(x, z) }

// Problem is a target with its model.
type Problem struct {
	target.Target
	Model func(x []float64) artifact.Evaluation
}

// Plain is a problem whose model returns one value: a log-likelihood, or a margin.
func Plain(dim int, bridge target.Bridge, value func(x []float64) float64) Problem {
	return Problem{target.New(Prior(dim), bridge, nil), func(x []float64) artifact.Evaluation { return artifact.Evaluation{LogLikelihood: value(x)} }}
}

// Config is a run with fresh memory, which takes the strategies in turn, stops at an ESS, and has no other check.
func (p Problem) Config(t testing.TB, ess int, strategies ...strategy.Entry) engine.Config {
	t.Helper()
	stored, err := ledger.Open(t.Context(), nil, local.Evaluator{Model: p.Model, Slots: 2})
	if err != nil {
		t.Fatal(err)
	}
	return engine.Config{
		Target: p.Target, Route: route.Sequence(strategies...), Checks: []check.Check{check.SampleSize}, Wanted: check.Goal{ESS: ess, MaxEvaluations: 100000},
		Seed: 1, Ledger: stored, Maps: mapfit.Client{Fitter: Fitter, Alpha: 1},
	}
}

// Run ends the test if the run has no outcome.
func Run(t testing.TB, c engine.Config) engine.Outcome {
	t.Helper()
	outcome, err := engine.Run(t.Context(), c)
	if err != nil {
		t.Fatal(err)
	}
	return outcome
}

// Round is one to be added by hand. Its phase is Final unless another is given.
type Round struct {
	Phase string
	Map   *layer.Mixture
	Size  int
}

// History draws each round from its map, and aims them all at the goal.
func (p Problem) History(rounds ...Round) *history.History {
	h, rng := history.New(p.Target), rand.New(rand.NewPCG(1, 1))
	for i, r := range rounds {
		d := history.Design{Version: history.Version, Phase: cmp.Or(r.Phase, history.Final), Aim: h.Goal(), Map: r.Map, Proposal: proposal.Of(r.Map)}
		d.KeptMap = i > 0 && r.Map == rounds[i-1].Map
		normal := d.Proposal.Sample(r.Size, rng)
		points := p.Parameters(normal)
		h.Add(d, artifact.Round{Points: points, Normal: normal}, list.Map(points, p.Model))
	}
	return h
}

// Normal is the map with the same mean and standard deviation in each coordinate.
func Normal(dim int, mean, sd float64) *layer.Mixture {
	m, err := layer.NewMixture(layer.Component{Weight: 1, Map: proposal.Ball(slices.Repeat([]float64{mean}, dim), sd, 1).Map})
	if err != nil {
		panic(err)
	}
	return m
}

// Conjugate observes each parameter as 1, with normal noise.
type Conjugate struct {
	Dim   int
	Noise float64
}

// LogLikelihood is that of predictions, which for this model are the parameters.
func (c Conjugate) LogLikelihood(predictions []float64) (sum float64) {
	for _, v := range predictions {
		sum += proposal.LogNormal((v-1)*(v-1), 1, c.Noise)
	}
	return sum
}

// Plain is the problem with a log-likelihood alone.
func (c Conjugate) Plain() Problem { return Plain(c.Dim, target.Tempering{}, c.LogLikelihood) }

// Predicting is the problem with predictions.
func (c Conjugate) Predicting() Problem {
	observe := func(_, predictions []float64) float64 { return c.LogLikelihood(predictions) }
	return Problem{target.New(Prior(c.Dim), target.Tempering{}, observe), func(x []float64) artifact.Evaluation {
		return artifact.Evaluation{LogLikelihood: c.LogLikelihood(x), Predictions: slices.Clone(x)}
	}}
}

// Mean is each parameter's in the posterior.
func (c Conjugate) Mean() float64 { return 1 / (1 + c.Noise*c.Noise) }

// SD is each parameter's in the posterior.
func (c Conjugate) SD() float64 { return c.Noise / math.Hypot(1, c.Noise) }

// LogEvidence is exact.
func (c Conjugate) LogEvidence() float64 {
	return proposal.LogNormal(float64(c.Dim), c.Dim, math.Hypot(1, c.Noise))
}

// Posterior is the exact map, but for a factor on its width.
func (c Conjugate) Posterior(width float64) *layer.Mixture {
	return Normal(c.Dim, c.Mean(), width*c.SD())
}

// Expect compares an outcome with the closed form, to four standard errors.
func (c Conjugate) Expect(t testing.TB, o engine.Outcome) {
	t.Helper()
	ExpectEvidence(t, o, c.LogEvidence())
	w, tolerance := weights.Normalize(o.Sample.LogWeights), 4/math.Sqrt(o.Sample.ESS)
	for k := range c.Dim {
		mean, sd := stat.PopMeanStdDev(list.Map(o.Sample.Points, func(p history.Point) float64 { return p.X[k] }), w)
		if !(math.Abs(mean-c.Mean()) < tolerance*c.SD() && math.Abs(sd/c.SD()-1) < tolerance) {
			t.Errorf("parameter %d is %g ± %g, want %g ± %g", k+1, mean, sd, c.Mean(), c.SD())
		}
	}
}

// ExpectEvidence asks for a converged run whose log evidence is right to four standard errors.
func ExpectEvidence(t testing.TB, o engine.Outcome, want float64) {
	t.Helper()
	if o.Verdict.Status != check.Converged {
		t.Fatalf("the run did not converge in %d evaluations: %+v", len(o.Points), o.Verdict.Warnings)
	}
	if got, se := o.Sample.LogEvidence(); !(math.Abs(got-want) < 4*se) {
		t.Errorf("the log evidence is %g ± %g, want %g", got, se, want)
	}
}

// Fixed is a strategy that draws final rounds from one map, or from the last round's if that was final.
type Fixed struct{ Map *layer.Mixture }

// Next implements strategy.Strategy.
func (f Fixed) Next(_ context.Context, seen strategy.Situation, _ *strategy.Stateless) (strategy.Answer, error) {
	d := history.Design{Aim: seen.Goal(), Map: f.Map, KeptMap: seen.Sample != nil}
	if len(seen.Rounds) > 0 && seen.Base().Phase == history.Final {
		d.Map = seen.Base().Map
	}
	d.Proposal = proposal.Defensive(d.Map)
	n := seen.Begin(&d, seen.PlainBatch())
	return strategy.Planned(seen.Draw(d, n)), nil
}
