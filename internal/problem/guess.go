package problem

import (
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
)

// readGuess takes a number for a parameter or an element, and for a vector a list, or one number for all its elements.
func (l *loader) readGuess() error {
	entries, err := l.keys["guess"].entries()
	if len(entries) == 0 || err != nil {
		return err
	}
	names := l.problem.Parameters.Names()
	places, first := map[string][]int{}, 0
	for _, declared := range l.problem.Parameters.layout {
		for k := first; k < first+max(declared.Len, 1); k++ {
			places[declared.Name] = append(places[declared.Name], k)
		}
		first += max(declared.Len, 1)
	}
	for k, name := range names {
		places[name] = []int{k}
	}
	guess, bounds := slices.Repeat([]float64{math.NaN()}, len(names)), l.problem.Parameters.bounds()
	for _, entry := range entries {
		entry.key = strings.ReplaceAll(entry.key, "`", "")
		values, err := l.guessed(entry, len(places[entry.key]))
		if err != nil {
			return err
		}
		for i, k := range places[entry.key] {
			if !math.IsNaN(guess[k]) {
				return entry.errorf("%s is guessed twice", input.Quote(names[k]))
			}
			if guess[k] = values[i%len(values)]; guess[k] < bounds[0][k] || guess[k] > bounds[1][k] {
				l.notef("the guess for %s on line %d lies outside its prior, so the nearest bound takes its place", input.Quote(entry.key), entry.line)
			}
		}
	}
	if l.problem.Options.Guess = guess; l.keys["event"].given() || len(l.problem.Options.Schedule) > 0 || l.problem.IsStochastic {
		l.notef(`"guess" has no effect with an "event", a "schedule" or a stochastic model`)
	}
	return nil
}

// guessed returns the values of an entry that names so many parameters.
func (l *loader) guessed(entry field, count int) ([]float64, error) {
	if s := l.names.symbols[entry.key]; count == 0 && s != nil {
		return nil, entry.errorf("%s is a %s; a guess names parameters only", input.Quote(entry.key), s.role)
	} else if count == 0 {
		return nil, entry.errorf("the guess names the unknown parameter %s%s", input.Quote(entry.key), expr.Suggest(entry.key, l.problem.Parameters.Names()))
	}
	items := entry.items()
	if len(items) != 1 && len(items) != count {
		return nil, entry.errorf("the guess for %s has %d values, but needs %d", input.Quote(entry.key), len(items), count)
	}
	values := make([]float64, len(items))
	for i, item := range items {
		var err error
		if values[i], err = l.names.number(item); err != nil {
			return nil, err
		}
	}
	return values, nil
}

// bounds returns the lowest and the highest value of each parameter, or NaN where they are not known.
func (p *Parameters) bounds() (bounds [2][]float64) {
	const slack = 1e-9
	for side, sign := range []float64{-1, 1} {
		bounds[side] = make([]float64, len(p.priors))
		p.FromNormal(bounds[side], slices.Repeat([]float64{sign * math.Inf(1)}, len(p.priors)))
		for k, bound := range bounds[side] {
			bounds[side][k] += sign * slack * math.Abs(bound)
		}
	}
	return bounds
}
