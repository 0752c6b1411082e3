//go:build !race

package chains

import (
	"context"
	"encoding/json"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/internal/model/flat"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/engine"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/run/job"
	"github.com/knothe-maps/knothe/pkg/internal/run/local"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/explore"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
	"github.com/knothe-maps/knothe/pkg/layer"
	"github.com/knothe-maps/knothe/pkg/task"
)

// onOneFit stands for a search that found one place on the ridge.
type onOneFit struct{ axes flat.Axes }

func (f onOneFit) Next(_ context.Context, seen strategy.Situation, _ *strategy.Stateless) (strategy.Answer, error) {
	m := enginetest.Normal(2, 0, 0.01)
	d := history.Design{Phase: history.Final, Aim: seen.Goal(), Map: m, Proposal: proposal.Of(m).In(f.axes)}
	return strategy.Done("").After(&strategy.Plan{Design: d, Normal: list.Map(d.Proposal.Sample(128, seen.Rand), f.axes.ToNormal)}), nil
}

func runFromOneFit(t *testing.T, predict func(x []float64) float64, noise float64) engine.Outcome {
	t.Helper()
	prior, err := dist.NewPrior(dist.Vector("k", 2, dist.Uniform(-1, 1)))
	if err != nil {
		t.Fatal(err)
	}
	observe := func(_, predictions []float64) float64 {
		return proposal.LogNormal(predictions[0]*predictions[0], 1, noise)
	}
	p := enginetest.Problem{Target: target.New(prior, target.Tempering{}, observe), Model: func(x []float64) artifact.Evaluation {
		predictions := []float64{predict(x)}
		return artifact.Evaluation{LogLikelihood: observe(x, predictions), Predictions: predictions}
	}}
	c := p.Config(t, 400, strategy.Named("fit", onOneFit{flat.Axes{true, true}}), strategy.Named(Name, Strategy{}), strategy.Named("after", explore.Strategy{}))
	c.Checks = append(c.Checks, Drift)
	c.Maps.Fitter = local.Fitter{Slots: 2, Handle: func(ctx context.Context, fit task.Fit) (task.Fitted, error) {
		return job.Dispatch(ctx, slices.Concat(mapfit.Handlers, Handlers), fit)
	}}
	return enginetest.Run(t, c)
}

func TestChainsFromOneFitCoverAThinBentRidge(t *testing.T) {
	// The ridge stays within the prior, so the first parameter is uniform and the evidence is the second's density.
	o := runFromOneFit(t, func(x []float64) float64 { return x[1] - 0.8*x[0]*x[0] }, 0.005)
	enginetest.ExpectEvidence(t, o, math.Log(0.5))
	mean, sd := stat.PopMeanStdDev(list.Map(o.Sample.Points, func(p history.Point) float64 { return p.X[0] }), weights.Normalize(o.Sample.LogWeights))
	if math.Abs(mean) > 0.1 || math.Abs(sd*math.Sqrt(3)-1) > 0.1 {
		t.Errorf("the first parameter is %g ± %g, want a uniform one", mean, sd)
	}
}

func TestChainsGiveUpOnPredictionsThatNoEmulatorCanFollow(t *testing.T) {
	o := runFromOneFit(t, func(x []float64) float64 { return math.Sin(1e9*x[0]) + math.Sin(1e9*x[1]) }, 0.01)
	if !o.HasEnded(Name, stage.GaveUp) {
		t.Errorf("the changes of stage are %+v", o.Changes)
	}
}

func TestOnlyAFitFarAboveTheEarlierPointsIsWorthKeepingAtAnyPrice(t *testing.T) {
	c := enginetest.Conjugate{Dim: 2, Noise: 0.05}
	for mean, want := range map[float64]bool{0.9: false, -1: true} {
		h := c.Plain().History(enginetest.Round{Map: enginetest.Normal(2, mean, 0.1), Size: 100}, enginetest.Round{Map: c.Posterior(1), Size: 100})
		if got := (turn{Situation: strategy.Situation{Run: check.Run{History: h}}, draws: h.Last()}).hasOutclimbed(); got != want {
			t.Errorf("after points around %g: got %t", mean, got)
		}
	}
}

func TestDriftFindsWhatTheDrawsMiss(t *testing.T) {
	// The posterior has equal modes around ±2, and the chains stand on both.
	const chains, sd = 200, 0.1
	p := enginetest.Plain(1, target.Tempering{}, func(x []float64) float64 { return proposal.LogNormal(math.Pow(math.Abs(x[0])-2, 2), 1, sd) })
	both, err := layer.NewMixture(append(enginetest.Normal(1, -2, sd).Components(), enginetest.Normal(1, 2, sd).Components()...)...)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		chains, draws *layer.Mixture
		want          string
	}{{both, both, ""}, {both, enginetest.Normal(1, 2, sd), "do not reach"}, {enginetest.Normal(1, 2, sd), both, "the means of x1"},
		{enginetest.Normal(1, 1.98, sd/2), enginetest.Normal(1, 2, sd), "they spread 0."}} {
		h := p.History(enginetest.Round{Phase: Name, Map: c.chains, Size: chains}, enginetest.Round{Map: c.draws, Size: 1000})
		if h.States[Name], err = json.Marshal(State{Chains: order.Natural(chains)}); err != nil {
			t.Fatal(err)
		}
		f := Drift.Judge(check.Run{History: h, Sample: estimate.Gather(h, 100), IsEnding: true})
		if (f == nil) != (c.want == "") || f != nil && (f.Status != check.Unreliable || !strings.Contains(f.Warning, c.want)) {
			t.Errorf("got the finding %+v, want %q", f, c.want)
		}
	}
}
