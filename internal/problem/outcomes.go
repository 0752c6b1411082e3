package problem

import (
	"context"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/simulator"
)

// outcomes are the derived quantities that use the model. They are no part of a run or of its map.
type outcomes struct {
	names   []string
	targets []*target
	// ode, if set, is solved anew for the probes of all targets.
	ode simulator.Model
}

// separateOutcomes gives their role to the derived quantities that reach the model's output.
func (n *names) separateOutcomes() {
	users := map[string][]*symbol{}
	for _, s := range n.byRole[derivedRole] {
		s.tree.Walk(func(part *expr.Node) {
			if part.Kind == expr.Name || part.Kind == expr.Call && n.isA(part.Word, stateRole) {
				users[part.Word] = append(users[part.Word], s)
			}
		})
	}
	reached := []string{predictionName}
	for _, s := range slices.Concat(n.byRole[stateRole], n.byRole[intermediateRole]) {
		// A state may share its name with a built-in constant, which is then the one meant here.
		if _, isBuiltIn := expr.Constants[s.name]; !isBuiltIn {
			reached = append(reached, s.name)
		}
	}
	for ; len(reached) > 0; reached = reached[1:] {
		for _, s := range users[reached[0]] {
			if s.role == derivedRole {
				s.role, reached = outcomeRole, append(reached, s.name)
			}
		}
	}
	all := n.byRole[derivedRole]
	n.byRole[derivedRole] = nil
	for _, s := range all {
		n.byRole[s.role] = append(n.byRole[s.role], s)
	}
}

func (l *loader) readOutcomes() error {
	p, size := l.problem, unknownSize
	if p.observations != nil && p.observations.size == p.observations.rows {
		size = p.observations.size
	}
	var probes []probe
	for i, s := range l.names.byRole[outcomeRole] {
		if i == input.MaxParameters {
			return s.errorf("with %s the derived quantities pass the limit of %d", input.Quote(s.name), input.MaxParameters)
		}
		t := &target{formula: s.formula, loader: l, isOutcome: true}
		if err := t.check(size); err != nil {
			return err
		} else if t.predicted && !p.predicts {
			return s.errorf("%s uses %q, but the model gives no predictions, since the likelihood uses none", input.Quote(s.name), predictionName)
		}
		p.outcomes.names, p.outcomes.targets, probes = append(p.outcomes.names, s.name), append(p.outcomes.targets, t), append(probes, t.probes...)
	}
	if len(probes) > 0 {
		p.outcomes.ode = l.ode.compile(probes)
	}
	return nil
}

// OutcomeNames returns the names of the derived quantities that use the model's output.
func (p *Problem) OutcomeNames() []string { return slices.Clone(p.outcomes.names) }

// Outcomes returns the function that computes them at a point whose evaluation gave those predictions.
// They are NaN where an ODE cannot be solved. The function serves one goroutine.
func (p *Problem) Outcomes() func(ctx context.Context, x, predictions []float64) ([]float64, error) {
	var slot simulator.Slot
	if p.outcomes.ode != nil {
		slot = p.outcomes.ode.Slot()
	}
	return func(ctx context.Context, x, predictions []float64) ([]float64, error) {
		values := slices.Repeat([]float64{math.NaN()}, len(p.outcomes.targets))
		if slot != nil {
			out, err := slot.Evaluate(ctx, x)
			if predictions = out.Predictions; err != nil || out.Failure != "" {
				return values, err
			}
		}
		for k, t := range p.outcomes.targets {
			if !t.predicted {
				values[k], predictions = t.score(x, predictions[:len(t.probes)]), predictions[len(t.probes):]
			} else if predictions != nil {
				values[k] = t.score(x, withGaps(predictions))
			}
		}
		return values, nil
	}
}

func withGaps(predictions []float64) []float64 {
	if !slices.Contains(predictions, noPrediction) {
		return predictions
	}
	restored := slices.Clone(predictions)
	for i, value := range restored {
		if value == noPrediction {
			restored[i] = math.NaN()
		}
	}
	return restored
}
