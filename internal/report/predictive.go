package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/results"
)

// A strand is the rows of one observed column in one series, from left to right.
type strand struct {
	*Series
	label string
	rows  []predictedRow
}

func (v *view) predictive() *section {
	const mostStrands, mostWithResiduals = 24, 6
	var strands []strand
	for i := range v.Series {
		strands = append(strands, strandsOf(&v.Series[i])...)
	}
	if len(strands) == 0 {
		return nil
	}
	s := &section{Title: "The data and the model's predictions", Notes: []string{v.coverage(strands)}}
	if v.is(results.KindSimulation) {
		s.Title = "The simulated observations"
	}
	if len(strands) > mostStrands {
		s.Notes, strands = append(s.Notes, fmt.Sprintf("These are the first %d of %s series.", mostStrands, human.Int(len(strands)))), strands[:mostStrands]
	}
	var panels []panel
	for _, one := range strands {
		panels = append(panels, one.panels(!v.is(results.KindSimulation) && len(strands) <= mostWithResiduals)...)
	}
	layout := wideFigure
	if slices.ContainsFunc(strands, strand.isLong) {
		layout = fullFigure
	}
	s.Figure = layout(predictiveFigure, []picture{dotKey("observed", ink), lineKey("median", darkBlue), areaKey("50% band", blue), areaKey("90% band", paleBlue)}, panels...)
	if strands[0].RowNames != nil {
		s.Tables = v.observationsTable()
	}
	return s
}

func (v *view) coverage(strands []strand) string {
	var observed, covered int
	for _, one := range strands {
		for _, r := range one.rows {
			if finite(r.observed) {
				observed++
			}
			if r.observed >= r.outer.lo && r.observed <= r.outer.hi {
				covered++
			}
		}
	}
	const bands = "The bands show new data simulated from the posterior, noise included."
	if v.is(results.KindSimulation) {
		return "The bands show what the prior predicts, noise included. Data far outside them are unlike any that were simulated."
	} else if observed == 0 {
		return bands
	}
	return fmt.Sprintf("%s The 90%% band holds %s of %s. Far fewer than nine in ten, or a pattern about the median, "+
		"means that the model or its noise does not fit the data.", bands, human.Int(covered), human.Count(observed, "observation"))
}

// strandsOf leaves out the rows that cannot be drawn, and named rows that have no observation.
func strandsOf(s *Series) (strands []strand) {
	const enoughReplicates = 1000
	x, replicates := s.X, thin(s.Replicates, enoughReplicates)
	if len(replicates) == 0 {
		return nil
	}
	if x == nil || s.RowNames != nil {
		x = counting(1, len(replicates[0]))
	}
	places := map[string]int{}
	for i := range x {
		r, label := predictedRow{x: x[i], observed: valueAt(s.Observed, i)}, ""
		if s.RowNames != nil && !finite(r.observed) {
			continue
		}
		draws := newSample(column(replicates, i)).withoutCodes()
		if math.IsNaN(r.x) || draws.empty() {
			continue
		}
		r.median, r.inner, r.outer = draws.quantile(0.5), span{draws.quantile(0.25), draws.quantile(0.75)}, span{draws.quantile(0.05), draws.quantile(0.95)}
		if s.RowNames != nil {
			r.name = s.RowNames[i]
		}
		if s.Labels != nil {
			label = s.Labels[i]
		}
		if _, isKnown := places[label]; !isKnown {
			places[label], strands = len(strands), append(strands, strand{Series: s, label: label})
		}
		strands[places[label]].rows = append(strands[places[label]].rows, r)
	}
	for _, one := range strands {
		slices.SortStableFunc(one.rows, func(a, b predictedRow) int { return cmp.Compare(a.x, b.x) })
	}
	return strands
}

// isLong says that half a page would squeeze the rows together.
func (s strand) isLong() bool {
	const mostPlaces = 200
	return s.RowNames == nil && len(slices.Compact(placesOf(s.rows))) > mostPlaces
}

func (s strand) panels(withResiduals bool) (panels []panel) {
	if s.RowNames != nil {
		panels = []panel{agreementPanel(s.rows), namedResidualsPanel(s.rows)}
	} else {
		x := axis{label: cmp.Or(s.XName, "row"), whole: s.X == nil || s.XName == "row", origin: s.Origin}
		panels = []panel{bandPanel(x, s.Name, s.rows)}
		if withResiduals && slices.ContainsFunc(s.rows, func(r predictedRow) bool { return finite(r.observed) }) {
			panels = append(panels, bandPanel(x, s.Name+" − median", mapped(s.rows, predictedRow.centred)))
		}
	}
	for i := 0; i < len(panels) && s.Labels != nil; i++ {
		panels[i].title = s.LabelName + " " + s.label
	}
	return panels
}

func (v *view) influences() *section {
	if len(v.Influences) == 0 || !v.is(results.KindPosterior) {
		return nil
	}
	heaviest := table{Header: []string{"", "observed", "fitted", "influence", "share"}}
	for _, one := range v.Influences {
		heaviest.Rows = append(heaviest.Rows, []string{
			one.Name, numeral(one.Observed, 7), one.Fitted.Digits(4), results.Number(one.Variance).Digits(2), percent(one.Share),
		})
	}
	return &section{Title: "The observations that weigh most", Tables: []table{heaviest}, Notes: []string{
		"An observation's influence is the variance of its log-likelihood over the draws. Leaving it out would move no mean by much more than " +
			"the root of that, in sds. Share is its part of the influence of all observations. Check the heaviest ones for slips.",
	}}
}
