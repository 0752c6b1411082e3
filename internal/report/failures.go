package report

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"sort"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func (v *view) failures() *section {
	if len(v.Points) == 0 {
		return nil
	}
	var failed, sound []infer.Point
	for _, p := range v.Points {
		if p.Failure != "" {
			failed = append(failed, p)
		} else {
			sound = append(sound, p)
		}
	}
	s := &section{Title: "Where the model failed"}
	if len(failed) == 0 {
		s.Notes = []string{"Nowhere: the model answered at all " + human.Count(len(v.Points), "point") + "."}
		return s
	}
	s.Notes = []string{fmt.Sprintf("The model failed at %s of %s (%s). Such points count as impossible.",
		human.Int(len(failed)), human.Count(len(v.Points), "point"), percent(float64(len(failed))/float64(len(v.Points))))}
	const mostDots = 1000
	coordinates := func(points []infer.Point) [][]float64 {
		return mapped(thin(points, mostDots), func(p infer.Point) []float64 { return p.X })
	}
	m := failureMap{failed: coordinates(failed), sound: coordinates(sound)}
	telling := m.telling(v.quantities)
	s.Tables = []table{reasons(failed, telling)}
	if len(telling) == 0 {
		return s
	}
	s.Notes = append(s.Notes, "The figure has the parameters that best set them apart, with any far-flung failure at its edge.")
	key := []picture{dotKey("failed", orange), dotKey("answered", paleGrey)}
	if !v.is(results.KindSimulation) && len(v.Draws) > 0 {
		m.draws, key = thin(v.Draws, mostDots/2), append(key, dotKey(v.words.result, darkBlue))
		s.Notes = append(s.Notes, "Failures that touch the draws may have cut off a part of the answer.")
	}
	s.Figure = wideFigure(failuresFigure, key, m.panels(telling)...)
	return s
}

type failureMap struct{ failed, sound, draws [][]float64 }

// telling returns the few parameters that best tell failed points from sound
// ones, by the Kolmogorov–Smirnov distance.
func (m failureMap) telling(quantities []*quantity) []*quantity {
	const most = 3
	parameters := slices.Clone(quantities[:min(len(quantities), len(m.failed[0]))])
	distances := mapped(parameters, func(q *quantity) float64 {
		failed, sound := newSample(column(m.failed, q.index)).sorted, newSample(column(m.sound, q.index)).sorted
		distance := 0.0
		for i, x := range failed {
			below := float64(sort.SearchFloat64s(sound, x)) / float64(max(len(sound), 1))
			distance = max(distance, math.Abs((float64(i)+0.5)/float64(len(failed))-below))
		}
		return distance
	})
	slices.SortStableFunc(parameters, func(a, b *quantity) int { return cmp.Compare(distances[b.index], distances[a.index]) })
	return parameters[:min(len(parameters), most)]
}

// panels sets the most telling parameter against each of the others.
func (m failureMap) panels(telling []*quantity) []panel {
	groups := [][][]float64{m.sound, m.draws, m.failed}
	along := func(q *quantity) (axis, [][]float64) {
		values := mapped(groups, func(rows [][]float64) []float64 { return column(rows, q.index) })
		a := axis{label: q.name}
		if q.baseline.spansDecades() {
			a.logarithmic, values = true, mapped(values, func(v []float64) []float64 { return mapped(v, math.Log10) })
		}
		usual := newSample(values[0]).bulk().join(newSample(values[1]).bulk())
		if reach := usual.padded(1); usual.length() > 0 {
			values[2] = mapped(values[2], func(v float64) float64 { return min(max(v, reach.lo), reach.hi) })
		}
		a.span = usual.join(spanOf(values[2])).padded(0.04)
		return a, values
	}
	x, xs := along(telling[0])
	scatter := func(y axis, ys [][]float64) panel {
		return panel{x: x, y: y, marks: []mark{
			dots(paleGrey, 1.5, curve{xs[0], ys[0]}), dots(darkBlue, 1.2, curve{xs[1], ys[1]}), dots(orange, 1.8, curve{xs[2], ys[2]}),
		}}
	}
	if len(telling) == 1 {
		spread := mapped(groups, func(rows [][]float64) []float64 {
			return mapped(counting(1, len(rows)), func(i float64) float64 { return math.Mod(i*math.Phi, 1) })
		})
		return []panel{scatter(axis{label: "(spread out to be seen)", span: span{0, 1}.padded(0.04), bare: true}, spread)}
	}
	return mapped(telling[1:], func(q *quantity) panel { return scatter(along(q)) })
}

var numberInText = regexp.MustCompile(`[-+]?\d[\d.]*(e[-+]?\d+)?`)

// reasons counts as one the messages that differ only in their numbers.
func reasons(failed []infer.Point, telling []*quantity) table {
	type reason struct {
		first infer.Point
		count int
	}
	var all []*reason
	byPattern := map[string]*reason{}
	for _, p := range failed {
		pattern := numberInText.ReplaceAllString(p.Failure, "0")
		if byPattern[pattern] == nil {
			byPattern[pattern] = &reason{first: p}
			all = append(all, byPattern[pattern])
		}
		byPattern[pattern].count++
	}
	slices.SortStableFunc(all, func(a, b *reason) int { return b.count - a.count })
	const most = 10
	t := table{Header: []string{"points", "reason", "for example at"}, Prose: true}
	others := len(failed)
	for _, r := range all[:min(len(all), most)] {
		place := mapped(telling, func(q *quantity) string { return q.name + " = " + numeral(valueAt(r.first.X, q.index), 4) })
		t.Rows = append(t.Rows, []string{human.Int(r.count), printable(r.first.Failure, 600), human.List(place)})
		others -= r.count
	}
	if others > 0 {
		t.Rows = append(t.Rows, []string{human.Int(others), "other reasons", ""})
	}
	return t
}
