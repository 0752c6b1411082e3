package table

import (
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/multistart"
)

const raiseTheCap = "Run again with a higher max_evaluations (--max-evaluations) to finish it."

// SearchedForModes holds a run back until its search for modes is over.
var SearchedForModes = check.Check{Name: "search for modes", Judge: func(r check.Run) *check.Finding {
	// The first release searched within its final rounds.
	isOver := hasSearched(r.History) && r.Stage() != stage.FollowingStrays || r.Last().Version == 1 && !r.Last().Unfinished
	if isOver || !hasEnough(r) || !canSearch(r) {
		return nil
	}
	return &check.Finding{Status: check.Budget, Patience: check.Endless, Because: "there may be further modes",
		Warning: "The cap on evaluations cut short the search for further modes. " + raiseTheCap}
}}

// SearchedForFits holds back a run that needs a search for the best fit.
var SearchedForFits = check.Check{Name: "search for fits", Since: 2, Judge: func(r check.Run) *check.Finding {
	const because = "there may be a better fit"
	switch {
	case r.Sample == nil || r.Dim > mostClimbed || !r.IsEnding && !hasEnough(r) || hasOptimised(r.History):
		return nil
	case isUnfinished(r.History, stage.Probing, stage.Optimising):
		return &check.Finding{Status: check.Budget, Patience: check.Endless, Because: because,
			Warning: "The cap on evaluations cut short the search for the best fit. " + raiseTheCap}
	case r.Last().Version > 1 && needOf(r) == multistart.Full:
		return &check.Finding{Status: check.Unreliable, Patience: 2, Because: because,
			Warning: "The draws may have lost a ridge or a better fit. The search that would tell needs a higher max_evaluations (--max-evaluations)."}
	}
	return nil
}}
