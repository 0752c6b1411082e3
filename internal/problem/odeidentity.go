package problem

import (
	"fmt"
	"slices"
)

// jumps returns the formulas of resets, and of the lags and shares of doses.
func (spec *odeSpec) jumps() []formula {
	formulas := slices.Clone(spec.routeTerms)
	for _, r := range spec.resets {
		formulas = append(append(formulas, r.condition), r.values...)
	}
	return formulas
}

func (l *loader) hashODEGroups(d digest) {
	d.formulas(l.names, "jump", l.ode.jumps()...)
	if l.ode.groupColumn != "" {
		d.text("groups", fmt.Sprint(l.data.groups))
	}
	for _, g := range l.ode.groups {
		for _, dose := range g.doses {
			d.numbers("dose", float64(g.index), float64(dose.State), dose.Time, dose.Amount)
		}
		for k, f := range g.forcings {
			d.text("input", l.names.byRole[forcingRole][k].name, f.between)
			d.numbers("times", f.times...)
			d.numbers("values", f.values...)
		}
	}
}

func (l *loader) describeODEModel(model, layout digest) {
	spec := l.ode
	// The likelihood may have delays of its own.
	var delays []formula
	for _, g := range spec.groups {
		for _, d := range g.delays {
			delays = append(delays, formula{tree: d.call})
		}
	}
	reached := model.formulasAndConstants(l.names, "equation", slices.Concat(formulasOf(spec.states), spec.initial, spec.jumps(), delays)...)
	model.numbers("solver", spec.start, spec.rtol, spec.atol)
	l.hashODEGroups(model)
	for _, name := range reached {
		if spec.groupColumn == "" || l.names.symbols[name] != nil {
			continue
		}
		if index, err := l.data.Column(name); err == nil {
			model.text("column", l.data.texts(index)...)
		}
	}
	compiled, _ := l.problem.open(nil) // An ODE always opens.
	parts := []groupPart{{}}
	if grouped, isGrouped := compiled.(groupedModel); isGrouped {
		parts = grouped.parts
	} else {
		parts[0].model = compiled.(*odeModel)
	}
	for _, part := range parts {
		layout.text("places", fmt.Sprint(part.places))
		for _, p := range part.model.probes {
			layout.numbers("probe", float64(p.state), p.time, p.sign)
			if p.delay > 0 {
				layout.numbers("delay", float64(p.delay))
			}
		}
		if len(part.model.signs) > 0 {
			layout.formulasAndConstants(l.names, "extreme", slices.Concat(l.logLikelihood, l.event)...)
			layout.numbers("end", spec.end)
		}
	}
}
