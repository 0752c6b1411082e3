package problem

import (
	"bytes"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/table"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/learn"
)

// earlierDraws are equally weighted draws of some parameters.
type earlierDraws struct {
	rows [][]float64
	// bounds has the lowest and the highest value that each may take. A table's columns only keep their sign.
	bounds [2][]float64
}

func signBounds(n int) [2][]float64 { return [2][]float64{make([]float64, n), make([]float64, n)} }

func (l *loader) readEarlier(s *symbol, path string, names []string) (earlierDraws, error) {
	data, err := input.ReadFile(path, input.MaxFileBytes)
	if err != nil {
		return earlierDraws{}, err
	}
	if strings.EqualFold(filepath.Ext(path), ".json") || bytes.HasPrefix(data, []byte("{")) {
		return l.drawsOfMap(s, path, data, names)
	}
	t, err := table.Parse(path, data, names...)
	if err != nil {
		return earlierDraws{}, err
	}
	return l.drawsOfTable(t, names)
}

func (l *loader) drawsOfTable(t *table.Table, names []string) (earlierDraws, error) {
	draws := earlierDraws{rows: make([][]float64, t.Len()), bounds: signBounds(len(names))}
	var read []int
	for _, name := range names {
		column, err := t.Column(name)
		if err != nil {
			return draws, err
		}
		values, err := t.Numbers(column)
		if err != nil {
			return draws, err
		}
		for row, value := range values {
			draws.rows[row] = append(draws.rows[row], value)
		}
		read = append(read, column)
	}
	for _, name := range []string{"log_weight", "log_w", "weight", "weights"} {
		column, err := t.Column(name)
		if err != nil || slices.Contains(read, column) {
			continue
		}
		if weights, err := t.Numbers(column); err == nil && slices.Min(weights) == slices.Max(weights) {
			continue
		} else if strings.HasPrefix(name, "log") {
			return draws, input.Errorf(t.Path(), 0, "the column %s says that the rows have unequal weights, but a learned prior needs equally weighted draws, such as those of draws.csv", input.Quote(t.Names()[column]))
		}
		l.notef("the rows of %s count equally; if its column %s weighs them, resample them first", t.Path(), input.Quote(t.Names()[column]))
	}
	return draws, nil
}

// drawsOfMap takes so many that a prior which is learned from them loses next to nothing of the map.
func (l *loader) drawsOfMap(s *symbol, path string, data []byte, names []string) (earlierDraws, error) {
	const count = 20_000
	var none earlierDraws
	text, err := input.Decode(path, data)
	if err != nil {
		return none, err
	}
	m, err := artifact.DecodeMap([]byte(text))
	if err != nil {
		return none, &input.Error{File: path, Err: err}
	} else if len(m.Given) > 0 {
		return none, s.errorf("%s is a density given %s; draw from it with the command sample, and name the table of those draws here", input.Quote(path), human.List(m.Given))
	}
	places := make([]int, len(names))
	for j, name := range names {
		if places[j] = slices.Index(m.Names, name); places[j] < 0 {
			return none, s.errorf("%s has no parameter %s%s; it has %s", input.Quote(path), input.Quote(name), expr.Suggest(name, m.Names), human.List(m.Names))
		}
	}
	pick := func(row []float64) (picked []float64) {
		for _, place := range places {
			picked = append(picked, row[place])
		}
		return picked
	}
	draw, bounds, err := samplerOf(m)
	draws, rng := earlierDraws{}, rand.New(rand.NewPCG(1, 3))
	for err == nil && len(draws.rows) < count {
		var rows [][]float64
		rows, err = draw(count/40, rng) // A field's draws are large.
		for _, row := range rows {
			draws.rows = append(draws.rows, pick(row))
		}
	}
	if err != nil {
		return draws, &input.Error{File: path, Err: err}
	}
	draws.bounds = [2][]float64{pick(bounds[0]), pick(bounds[1])}
	l.noteDoubts(path, m)
	return draws, nil
}

func samplerOf(m *artifact.Map) (draw func(n int, rng *rand.Rand) ([][]float64, error), bounds [2][]float64, err error) {
	if m.Kind == artifact.LearnedMap {
		model, err := learn.FromDocument(m)
		return func(n int, rng *rand.Rand) ([][]float64, error) { return model.Sample(n, nil, rng) }, signBounds(len(m.Names)), err
	}
	earlier, err := DecodeParameters(m.Prior)
	if err != nil {
		return nil, bounds, err
	} else if !slices.Equal(earlier.Names(), m.Names) {
		return nil, bounds, artifact.ErrDamaged
	}
	for side, sign := range []float64{-1, 1} {
		bounds[side] = make([]float64, len(m.Names))
		earlier.FromNormal(bounds[side], slices.Repeat([]float64{math.Inf(int(sign))}, len(m.Names)))
	}
	return func(n int, rng *rand.Rand) ([][]float64, error) { return earlier.DrawFrom(m.Mixture, n, rng) }, bounds, nil
}

// noteDoubts says why a run's map may be a poor likeness of its posterior.
func (l *loader) noteDoubts(path string, m *artifact.Map) {
	// At this efficiency the map's χ² divergence from the posterior is a quarter.
	const goodEfficiency = 0.8
	switch status := infer.Status(m.Status); {
	case m.Kind == artifact.LearnedMap:
	case status != "" && status != infer.Converged:
		l.notef("the run that made %s ended with the status %s, so a prior that is learned from it cannot be trusted", path, status)
	case !(m.Efficiency >= goodEfficiency):
		l.notef("%s follows its posterior only roughly (its efficiency is %.2g); learn the prior from that run's draws.csv instead", path, m.Efficiency)
	}
}
