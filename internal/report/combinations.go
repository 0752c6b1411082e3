package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/results"
)

const (
	// A parameter is loose if its 90% interval keeps this share of the prior's.
	looseWidth = 0.25
	// Other parameters tie one down if they leave at most this share of its standard deviation.
	tiedShare = 0.15
	// The search is cubic in the parameters, and a longer combination tells a reader little.
	mostSearched, mostTerms = 64, 4
)

// A term is a parameter's draws on one scale.
type term struct {
	name   string
	isLog  bool
	values []float64
}

// A combination is a sum of terms that hardly varies. The first has the factor 1.
type combination struct {
	terms   []term
	factors []float64
	// share is its standard deviation over the first term's.
	share float64
}

// combinations names what the data leave free: parameters by themselves, and all but one combination of some others.
func (v *view) combinations() *section {
	if !v.is(results.KindPosterior) || len(v.Points) == 0 || len(v.Points[0].X) > min(mostSearched, len(v.quantities)) {
		return nil
	}
	// Products are sums on the priors' scales. Plain sums need the parameters' own.
	var natural, plain []term
	var unchanged []string
	for _, q := range v.quantities[:len(v.Points[0].X)] {
		draws, prior, isLog := q.draws, q.baseline, q.baseline.spansDecades() && q.draws.quantile(0) > 0
		if isLog {
			draws, prior = draws.log10(), prior.log10()
		}
		if width := draws.width() / prior.width(); width > looseWidth && len(draws.sorted) == len(draws.values) {
			natural, plain = append(natural, term{q.name, isLog, draws.values}), append(plain, term{q.name, false, q.draws.values})
			if width > 0.8 {
				unchanged = append(unchanged, q.name)
			}
		}
	}
	tied := table{Header: []string{"the data fix", "at", "but leave free"}, Prose: true}
	var found []combination
	for _, c := range slices.Concat(tiesAmong(natural), tiesAmong(plain)) {
		if !slices.ContainsFunc(found, func(other combination) bool { return other.isWithin(c) }) {
			found, tied.Rows = append(found, c), append(tied.Rows, []string{c.String(), c.interval(), c.freedom()})
			unchanged = slices.DeleteFunc(unchanged, c.has)
		}
	}
	s := &section{Title: "What the data leave free"}
	if len(found) > 0 {
		s.Notes, s.Tables = []string{"These parameters can make up for each other, so their priors decide each one's own interval."}, []table{tied}
	}
	if len(unchanged) > 0 {
		s.Notes = append(s.Notes, "The data hardly narrow "+human.List(unchanged)+".")
	}
	if len(s.Notes) == 0 {
		return nil
	}
	return s
}

// tiesAmong returns the combinations with the fewest terms first.
func tiesAmong(terms []term) (ties []combination) {
	for k, first := range terms {
		if c := explain(first, slices.Delete(slices.Clone(terms), k, k+1)); c.share < tiedShare {
			ties = append(ties, c)
		}
	}
	slices.SortStableFunc(ties, func(a, b combination) int { return len(a.terms) - len(b.terms) })
	return ties
}

// explain is stepwise regression. Each round takes one term out of the first and of all that remain.
func explain(first term, others []term) combination {
	type remainder struct{ values, factors []float64 }
	all := append([]term{first}, others...)
	left := make([]remainder, len(all))
	for k, t := range all {
		left[k] = remainder{slices.Clone(t.values), make([]float64, len(all))}
		floats.AddConst(-stat.Mean(t.values, nil), left[k].values)
		left[k].factors[k] = 1
	}
	size, taken := floats.Norm(left[0].values, 2), []int{0}
	share := func() float64 { return floats.Norm(left[0].values, 2) / size }
	for len(taken) < min(mostTerms, len(all)) && share() >= tiedShare {
		best, bestGain := 0, 0.0
		for k, r := range left {
			if gain := math.Abs(floats.Dot(r.values, left[0].values)) / floats.Norm(r.values, 2); !slices.Contains(taken, k) && gain > bestGain {
				best, bestGain = k, gain
			}
		}
		if best == 0 {
			break
		}
		taken = append(taken, best)
		for k, r := range left {
			if slope := floats.Dot(r.values, left[best].values) / floats.Dot(left[best].values, left[best].values); k != best {
				floats.AddScaled(r.values, -slope, left[best].values)
				floats.AddScaled(r.factors, -slope, left[best].factors)
			}
		}
	}
	c := combination{share: share()}
	for _, k := range taken {
		c.terms, c.factors = append(c.terms, all[k]), append(c.factors, left[0].factors[k])
	}
	return c
}

func (c combination) has(name string) bool {
	return slices.ContainsFunc(c.terms, func(t term) bool { return t.name == name })
}

func (c combination) isWithin(other combination) bool {
	return !slices.ContainsFunc(c.terms, func(t term) bool { return !other.has(t.name) })
}

func (c combination) isProduct() bool {
	return !slices.ContainsFunc(c.terms, func(t term) bool { return !t.isLog })
}

// shown returns a factor as it is written. One near 1 is taken for 1.
func shown(factor float64) float64 {
	if math.Abs(math.Abs(factor)-1) < 0.03 {
		return math.Copysign(1, factor)
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(factor, 'g', 3, 64), 64)
	return rounded
}

func (c combination) String() string {
	var text strings.Builder
	for k, t := range c.terms {
		name, signs, size := t.name, []string{" + ", " − "}, math.Abs(shown(c.factors[k]))
		switch {
		case c.isProduct():
			if signs = []string{" × ", " / "}; size != 1 {
				name = fmt.Sprintf("%s^%g", name, size)
			}
		case t.isLog && size != 1:
			name = fmt.Sprintf("%g log10(%s)", size, name)
		case t.isLog:
			name = "log10(" + name + ")"
		case size != 1:
			name = fmt.Sprintf("%g %s", size, name)
		}
		if k > 0 && c.factors[k] > 0 {
			text.WriteString(signs[0])
		} else if k > 0 {
			text.WriteString(signs[1])
		}
		text.WriteString(name)
	}
	return text.String()
}

// interval holds the combination, as it is written, with probability 0.9.
func (c combination) interval() string {
	values := make([]float64, len(c.terms[0].values))
	for k, t := range c.terms {
		floats.AddScaled(values, shown(c.factors[k]), t.values)
	}
	if c.isProduct() {
		values = mapped(values, func(v float64) float64 { return math.Pow(10, v) })
	}
	s := newSample(values)
	return results.Number(s.quantile(0.05)).Digits(4) + " to " + results.Number(s.quantile(0.95)).Digits(4)
}

// freedom is, for two terms, the combination that changes along the ridge.
func (c combination) freedom() string {
	if len(c.terms) == 2 {
		return combination{terms: c.terms, factors: []float64{1, -c.factors[1]}}.String()
	}
	return "every other combination of " + human.List(mapped(c.terms, func(t term) string { return t.name }))
}
