package engine_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/route"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/engine"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/run/ledger"
	"github.com/knothe-maps/knothe/pkg/internal/run/local"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

var conjugate = enginetest.Conjugate{Dim: 2, Noise: 0.5}

// counted plans so many prior rounds, and counts them in its state.
type counted struct{ rounds int }

func (c counted) Next(_ context.Context, seen strategy.Situation, planned *int) (strategy.Answer, error) {
	if *planned == c.rounds {
		return strategy.Done("counted out"), nil
	}
	*planned++
	return strategy.Planned(seen.DrawPrior(32)), nil
}

func TestADetourInterruptsAStageAndGoesBackToIt(t *testing.T) {
	config := conjugate.Plain().Config(t, 500, strategy.Named("early", counted{3}), strategy.Named("final", enginetest.Fixed{Map: conjugate.Posterior(1)}))
	config.Route.Stages["detour"] = route.Stage{Entry: strategy.Named("detour", counted{2}), IsDetour: true}
	config.Route.Rules = append(config.Route.Rules,
		route.Rule{From: []stage.Name{"early"}, If: func(f route.Facts) bool { return !f.HasEnded("detour") }, To: "detour", Cause: "due", Reason: "it was due"},
		route.Rule{From: []stage.Name{"detour"}, On: route.AnyEnding, To: route.Back})
	o := enginetest.Run(t, config)
	conjugate.Expect(t, o)
	// Two places of the second round go to repeats.
	want := []route.Visit{{Stage: "early", Evaluations: 32, Reason: "it was due"}, {Stage: "detour", Evaluations: 62, Reason: "counted out"}, {Stage: "early", Evaluations: 64, Reason: "counted out"}}
	if got := route.Visits(o.History); len(got) != 4 || !slices.Equal(got[:3], want) || got[3].Stage != "final" {
		t.Errorf("the route is %+v", got)
	}
}

func TestStagesThatGoRoundInACircleAreAnError(t *testing.T) {
	config := conjugate.Plain().Config(t, 500, strategy.Named("idle", counted{}))
	config.Route.Rules = []route.Rule{{From: []stage.Name{"idle"}, On: route.AnyEnding, To: "idle"}}
	if _, err := engine.Run(t.Context(), config); err == nil {
		t.Error("the run ended without one")
	}
}

func TestAStrategysStateSurvivesARestart(t *testing.T) {
	config := conjugate.Plain().Config(t, 500, strategy.Named("prior", counted{rounds: 3}), strategy.Named("final", enginetest.Fixed{Map: conjugate.Posterior(1)}))
	store, err := artifact.NewDirStore(t.TempDir())
	for _, most := range []int{40, 70, 10000} {
		if err == nil {
			config.Ledger, err = ledger.Open(t.Context(), store, local.Evaluator{Model: conjugate.Plain().Model, Slots: 1})
		}
		if err != nil {
			t.Fatal(err)
		}
		config.Wanted.MaxEvaluations = most
		o := enginetest.Run(t, config)
		if most < 100 && (len(o.Points) != most || o.Verdict.Status != check.Budget) || most > 100 && len(o.InPhase(history.Explore)) != 3 {
			t.Errorf("a cap of %d: status %d, %d points, %d prior rounds", most, o.Verdict.Status, len(o.Points), len(o.InPhase(history.Explore)))
		}
	}
}

func TestWhatHoldsARunBackIsInItsVerdict(t *testing.T) {
	config := conjugate.Plain().Config(t, 300, strategy.Named("final", enginetest.Fixed{Map: conjugate.Posterior(1)}))
	plain := enginetest.Run(t, config)
	config.Checks = append(config.Checks, check.Check{Name: "never content", Judge: func(check.Run) *check.Finding {
		return &check.Finding{Status: check.Unreliable, Warning: "still wrong", Patience: 2}
	}})
	held := enginetest.Run(t, config)
	if extra := len(held.Rounds) - len(plain.Rounds); extra < 2 || extra > 4 || held.Verdict.Status != check.Unreliable || !slices.Equal(held.Verdict.Warnings, []string{"still wrong"}) {
		t.Errorf("%d more rounds, and the verdict %+v", extra, held.Verdict)
	}
}

func TestARunWithoutAPlanEndsUnreliable(t *testing.T) {
	if o := enginetest.Run(t, conjugate.Plain().Config(t, 500, strategy.Named("prior", counted{rounds: 2}))); o.Verdict.Status != check.Unreliable || o.Sample == nil {
		t.Errorf("the verdict is %+v", o.Verdict)
	}
}

func TestACheckCanFailTheRun(t *testing.T) {
	config, fatal := conjugate.Plain().Config(t, 500, strategy.Named("prior", counted{rounds: 2})), errors.New("no result")
	config.Checks = []check.Check{{Judge: func(check.Run) *check.Finding { return &check.Finding{Err: fatal} }}}
	if _, err := engine.Run(t.Context(), config); !errors.Is(err, fatal) {
		t.Errorf("got %v", err)
	}
}
