package linear

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// Bias bounds the error that the model leaves in the worst parameter's mean, in its standard deviations, from runs at
// its own draws. An error in the Jacobian shifts the mean about as far as it makes a draw miss the data. So this is
// how far the draws must move to fit. It is NaN without such runs.
//
// The draws, in normal coordinates, give the standard deviations. Each group is one run, or two at opposite draws. Of two only the odd part counts: the model's bend leaves no bias in draws that are then fitted.
func (m *Model) Bias(ctx context.Context, h *history.History, groups [][]history.Point, draws [][]float64) (float64, error) {
	const mostDraws, safety = 64, 1.25
	squares, count := make([]float64, h.Dim), 0.0
	for _, group := range list.Thin(groups, mostDraws) {
		residuals, err := m.residualsAt(ctx, h, group)
		if err != nil {
			return 0, err
		} else if residuals == nil {
			continue
		}
		step := make([]float64, len(m.Gains))
		for i, p := range group {
			floats.AddScaled(step, float64(1-2*i)/float64(len(group)), m.correction(p.Z, residuals[i]))
		}
		floats.Add(squares, squared(m.scores(m.Moved(make([]float64, h.Dim), step))))
		count++
	}
	scores := kernel.FromRows(list.Thin(draws, 4*mostDraws))
	variances := make([]float64, h.Dim)
	for _, row := range scores.Centre(scores.ColumnMeans()).AllRows() {
		floats.AddScaled(variances, 1/float64(scores.Rows-1), squared(m.scores(row)))
	}
	var ratios []float64
	for k, variance := range variances {
		if variance > 0 {
			ratios = append(ratios, squares[k]/count/variance)
		}
	}
	if slices.Sort(ratios); len(ratios) == 0 {
		return math.NaN(), nil
	}
	// The very highest of so many is mostly the noise of a few dozen runs.
	return safety * math.Sqrt(ratios[len(ratios)*49/50]), nil
}

// scores turns a change of the normal coordinates, in place, into that of each parameter's own normal score.
func (m *Model) scores(z []float64) []float64 {
	for _, f := range m.space.metric.fields {
		f.Apply(f.of(z), slices.Clone(f.of(z)))
	}
	return z
}

func squared(values []float64) []float64 { return floats.MulTo(values, values, values) }

// residualsAt returns those of some runs, or nil unless all have worked.
func (m *Model) residualsAt(ctx context.Context, h *history.History, points []history.Point) ([][]float64, error) {
	if list.Count(points, history.Point.IsPossible) < len(points) {
		return nil, nil
	}
	rows, err := h.Predictions(ctx, points)
	for i := 0; i < len(rows) && err == nil; i++ {
		if rows[i] = m.Residuals(points[i].Z, rows[i]); rows[i] == nil {
			return nil, nil
		}
	}
	return rows, err
}

// Bend is the squared distance of two opposite runs' mean residuals from those at their centre, for each informed direction. It is NaN if one has failed.
func (m *Model) Bend(ctx context.Context, h *history.History, centre, first, second history.Point) (float64, error) {
	r, err := m.residualsAt(ctx, h, []history.Point{centre, first, second})
	if r == nil || err != nil {
		return math.NaN(), err
	}
	floats.Add(r[1], r[2])
	floats.AddScaled(r[1], -2, r[0])
	return floats.Dot(r[1], r[1]) / 4 / max(m.Rank(), 1), nil
}

// Singly makes a group of each run.
func Singly(points []history.Point) [][]history.Point { return slices.Collect(slices.Chunk(points, 1)) }

// correction is the step that would undo the model's error in a run's residuals.
func (m *Model) correction(z, residuals []float64) []float64 {
	expected, step := m.Expected(m.Place(z)), make([]float64, len(m.Gains))
	for j, gain := range m.Gains {
		step[j] = gain * (expected[j] - residuals[j]) / (1 + gain*gain)
	}
	return step
}
