package report

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/results"
)

// featuredQuantities is how many get a line of the open table and a marginal.
// A folded table has the others, up to mostFolded.
const featuredQuantities, mostFolded = 16, 2000

func (v *view) parameters() *section {
	if len(v.Summary.Parameters) == 0 {
		return nil
	}
	s := &section{Title: "Parameters"}
	all := table{Header: []string{"", "mean", "sd", "5%", "median", "95%"}}
	if v.is(results.KindLearned) {
		s.Title = "Columns"
	} else if len(v.Prior) > 0 && !v.isForward() {
		all.Header = append(all.Header, "width")
		s.Notes = []string{"Each value lies between its 5% and 95% points with probability 0.9. " +
			"Width is that interval beside the prior's: near 100%, it is no narrower."}
	}
	if v.is(results.KindEvent) {
		s.Title = "Parameters, given the event"
	}
	widths := map[string]string{}
	for _, q := range v.quantities {
		widths[q.name] = percent(q.narrowing())
	}
	for _, q := range v.Summary.Parameters {
		all.Rows = append(all.Rows, slices.Concat([]string{q.Name}, q.Cells(), []string{widths[q.Name]})[:len(all.Header)])
	}
	if fit := v.Summary.BestFit; fit != nil {
		cells := fit.Cells(v.Summary.Parameters)
		all.Header = append(all.Header, "best fit")
		for i, row := range all.Rows {
			all.Rows[i] = append(row, cells[row[0]])
		}
	}
	s.Tables = []table{all}
	if featured, note := v.featured(featuredQuantities); note != nil {
		few := table{Header: all.Header, Rows: slices.DeleteFunc(slices.Clone(all.Rows), func(row []string) bool {
			return !slices.ContainsFunc(featured, func(q *quantity) bool { return q.name == row[0] })
		})}
		all.Fold = "All " + human.Int(len(all.Rows))
		s.Notes, s.Tables = append(s.Notes, note...), []table{few, all}
		if len(all.Rows) > mostFolded {
			s.Notes, s.Tables = append(s.Notes, "All are in "+results.SummaryFile+"."), []table{few}
		}
	}
	return s
}

func (v *view) modes() *section {
	const mostQuantities = 8
	if len(v.Summary.Modes) == 0 {
		return nil
	}
	rows := v.Summary.ModeTable(mostQuantities)
	s := &section{Title: human.Count(len(v.Summary.Modes), "separate mode"), Tables: []table{{Header: rows[0], Rows: rows[1:]}}, Notes: []string{
		"The draws fall into separate groups, with few or none between them. The means and sds on the rest of this page mix the groups, " +
			"so a mean may lie where no draw does. The table gives each mode's share of the mass, and its means.",
	}}
	if len(v.Summary.Parameters) > mostQuantities {
		s.Notes = append(s.Notes, "These are the quantities in which the modes differ most. All are in "+results.SummaryFile+".")
	}
	return s
}

func (v *view) marginals() *section {
	featured, notes := v.featured(featuredQuantities)
	if len(featured) == 0 {
		return nil
	}
	learned := v.is(results.KindLearned)
	key := []picture{areaKey(v.words.result, blue)}
	switch {
	case learned:
		key = append(key, lineKey(v.words.baseline, orange))
	case v.words.baseline != "":
		key = append(key, areaKey(v.words.baseline, paleGrey))
		notes = append(notes, "The axes span the priors. Each curve is scaled to its own peak, so compare widths, not heights.")
	}
	panels := mapped(featured, func(q *quantity) panel { return marginal(q, learned) })
	return &section{Title: v.words.marginalsTitle, Notes: notes, Figure: smallFigure(marginalsFigure, key, panels...)}
}

func marginal(q *quantity, besideData bool) panel {
	x, draws, baseline := axis{label: q.name}, q.draws, q.baseline
	if (baseline.spansDecades() || draws.spansDecades()) && draws.sorted[0] > 0 && !(baseline.quantile(0) <= 0) {
		x.logarithmic, draws, baseline = true, draws.log10(), baseline.log10()
	}
	x.span = draws.extent().join(baseline.extent()).padded(0.03)
	if besideData {
		front, back := draws.densityBeside(baseline)
		return densityPanel(x, front, back)
	}
	front, back := draws.density(), curve{}
	if !baseline.empty() {
		back = baseline.density()
	}
	floats.Scale(1/spanOf(front.y).hi, front.y)
	floats.Scale(1/spanOf(back.y).hi, back.y)
	p := densityPanel(x, front, curve{})
	p.marks = slices.Insert(p.marks, 0, area(paleGrey, back))
	p.marks = append(p.marks, line(grey, 0.8, back))
	return p
}

// densityPanel shows the density of draws, and that of any data over it.
func densityPanel(x axis, draws, data curve) panel {
	return panel{
		x: x, y: axis{label: "density", span: span{0, 1.05 * spanOf(draws.y, data.y).padded(0).hi}, mute: true, bare: true},
		marks: []mark{area(blue, draws), line(darkBlue, 1, draws), line(orange, 1.3, data)},
	}
}
