package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/results"
)

// A view is a run, with what several sections need to know about it.
type view struct {
	Run
	words wording
	// quantities are in the order of Names.
	quantities []*quantity
}

// wording holds the terms that differ between kinds of run.
type wording struct {
	title string
	// result is what the draws are from, and baseline what they are set beside.
	result, baseline string
	marginalsTitle   string
}

func (v *view) is(kind string) bool { return v.Summary.Kind == kind }

// isForward says that the model was only run, and nothing was fitted.
func (v *view) isForward() bool { return v.is(results.KindSimulation) || v.is(results.KindPrediction) }

func newView(run Run) *view {
	v := &view{Run: run, words: wording{"Posterior", "posterior", "prior", "Priors and posteriors"}}
	baseline := run.Prior
	switch {
	case v.is(results.KindEvent):
		v.words = wording{"Probability of an event", "given the event", "prior", "The parameters with and without the event"}
	case v.is(results.KindLearned):
		v.words, baseline = wording{"Learned density", "learned density", "data", "Each column: data and draws"}, run.Data
	case v.is(results.KindPrediction):
		v.words, baseline = wording{title: "Prediction", result: "draws", marginalsTitle: "The parameters drawn"}, nil
	case v.is(results.KindSimulation):
		v.words, baseline = wording{title: "Simulation from the prior", result: "prior", marginalsTitle: "The parameters drawn"}, nil
	}
	// More rows than this change nothing that the eye can see.
	const enoughRows = 4000
	draws, baseline := thin(run.Draws, enoughRows), thin(baseline, enoughRows)
	for i, name := range run.Names {
		q := &quantity{name: name, index: i, draws: newSample(column(draws, i)), baseline: newSample(column(baseline, i))}
		q.given = run.Summary.Learning != nil && slices.Contains(run.Summary.Given, name)
		v.quantities = append(v.quantities, q)
	}
	return v
}

// A quantity is a parameter, a derived value or a column.
type quantity struct {
	name  string
	index int
	// baseline is from the prior, or the data of a learned density.
	draws, baseline sample
	given           bool
}

// narrowing is the width of the draws' 90% interval over that of the baseline's.
func (q *quantity) narrowing() float64 { return q.draws.width() / q.baseline.width() }

// information is the Kullback–Leibler divergence from the baseline to the draws,
// were both normal with their medians and 90% intervals. It is -1 if unknown.
// Data seldom widen a prior, but sampling noise does, so widening counts only if
// the caller expects it.
func (q *quantity) information(mayWiden bool) float64 {
	const widthInSD = 3.29
	r := q.narrowing()
	if !mayWiden {
		r = min(r, 1)
	}
	shift := (q.draws.quantile(0.5) - q.baseline.quantile(0.5)) / q.baseline.width() * widthInSD
	if kl := (r*r+shift*shift-1)/2 - math.Log(r); finite(kl) {
		return kl
	}
	return -1
}

// featured returns the quantities most worth a place, in their own order, and a
// note if others are left out.
func (v *view) featured(most int) ([]*quantity, []string) {
	all := slices.DeleteFunc(slices.Clone(v.quantities), func(q *quantity) bool { return q.draws.empty() })
	if len(all) <= most {
		return all, nil
	}
	rank := func(q *quantity) float64 { return -q.information(v.is(results.KindEvent)) }
	which := "that differ most from their priors, and so are the best informed"
	if v.is(results.KindLearned) || v.isForward() {
		which = "that come first"
		rank = func(q *quantity) float64 {
			if q.given {
				return 1
			}
			return 0
		}
	}
	ranks := mapped(v.quantities, rank)
	slices.SortStableFunc(all, func(a, b *quantity) int { return cmp.Compare(ranks[a.index], ranks[b.index]) })
	chosen := all[:most]
	slices.SortFunc(chosen, func(a, b *quantity) int { return a.index - b.index })
	return chosen, []string{fmt.Sprintf("Of %s quantities, these are the %d %s.", human.Int(len(all)), most, which)}
}
