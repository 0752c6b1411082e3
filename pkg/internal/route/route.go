// Package route moves a run from stage to stage by a table of rules. It knows no
// stage by name; package table has those of each kind of run.
package route

import (
	"context"
	"slices"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// Back is a rule's target that stands for the stage that the last detour interrupted.
const Back stage.Name = "back"

// Route is the stages of a kind of run, and the rules between them.
type Route struct {
	Start  stage.Name
	Stages map[stage.Name]Stage
	// Rules are tried in order, and the first that applies counts. A run ends if its stage ends and none does.
	Rules []Rule
}

// Stage is a strategy's part in a route.
type Stage struct {
	strategy.Entry
	// Activity tells users what the run is doing.
	Activity string
	// IsDetour says that the run goes Back afterwards. The checks may be waiting for that.
	IsDetour bool
}

// Rule leads from any of some stages to another.
type Rule struct {
	From []stage.Name
	// On lists the endings that the rule answers. A rule without any interrupts its stage between two
	// rounds, and gives its own Cause and Reason.
	On     []stage.Cause
	Cause  stage.Cause
	Reason string
	// If, when set, must hold too.
	If func(Facts) bool
	To stage.Name
}

// Facts are all that a rule may use.
type Facts struct {
	strategy.Situation
	// Uses says that a device is not turned off for a benchmark.
	Uses func(ablation.Device) bool
}

func factsOf(ctx context.Context, seen strategy.Situation) Facts {
	return Facts{seen, func(d ablation.Device) bool { return ablation.Uses(ctx, d) }}
}

// Entry returns the change by which a run enters the route, or nil if it is on it already.
func (r Route) Entry(h *history.History) *stage.Change {
	if _, isKnown := r.Stages[h.Stage()]; isKnown {
		return nil
	}
	return &stage.Change{From: h.Stage(), To: r.Start, Cause: stage.Done}
}

// Interruption returns the change that is due before the next round, or nil. It leads to none of the stages that have just ended.
func (r Route) Interruption(ctx context.Context, seen strategy.Situation, ended []stage.Name) *stage.Change {
	if len(seen.Rounds) == 0 {
		return nil
	}
	for _, rule := range r.Rules {
		if len(rule.On) == 0 && !slices.Contains(ended, rule.To) && r.applies(ctx, rule, seen) {
			return &stage.Change{From: seen.Stage(), To: rule.To, Cause: rule.Cause, Reason: rule.Reason}
		}
	}
	return nil
}

// After returns the change that follows a strategy's ending, or nil if the route ends there.
func (r Route) After(ctx context.Context, seen strategy.Situation, answer strategy.Answer) *stage.Change {
	for _, rule := range r.Rules {
		if slices.Contains(rule.On, answer.Ending) && r.applies(ctx, rule, seen) {
			return &stage.Change{From: seen.Stage(), To: r.resolve(rule.To, seen.History), Cause: answer.Ending, Reason: answer.Reason}
		}
	}
	return nil
}

func (r Route) applies(ctx context.Context, rule Rule, seen strategy.Situation) bool {
	_, exists := r.Stages[rule.To]
	return (exists || rule.To == Back) && slices.Contains(rule.From, seen.Stage()) && (rule.If == nil || rule.If(factsOf(ctx, seen)))
}

func (r Route) resolve(to stage.Name, h *history.History) stage.Name {
	if to != Back {
		return to
	}
	for _, c := range slices.Backward(h.Changes) {
		if current, isKnown := r.Stages[c.To]; isKnown && !current.IsDetour {
			return c.To
		}
	}
	return r.Start
}

// AnyEnding is for a rule that does not care why its stage ended.
var AnyEnding = []stage.Cause{stage.Done, stage.GaveUp, stage.OutOfRuns}

// Sequence is the route that takes each strategy in turn, as a stage of its name.
func Sequence(entries ...strategy.Entry) Route {
	r := Route{Start: stage.Name(entries[0].Name), Stages: map[stage.Name]Stage{}}
	for k, entry := range entries {
		if r.Stages[stage.Name(entry.Name)] = (Stage{Entry: entry}); k > 0 {
			r.Rules = append(r.Rules, Rule{From: []stage.Name{stage.Name(entries[k-1].Name)}, On: AnyEnding, To: stage.Name(entry.Name)})
		}
	}
	return r
}
