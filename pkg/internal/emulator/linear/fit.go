// Package linear emulates a model with many parameters by its Jacobian, which it learns from far fewer runs than
// there are parameters. With the observation model as least squares, that gives a normal approximation of the posterior.
package linear

import (
	"context"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

const (
	// MostRuns bounds the regression, whose cost is cubic in them.
	MostRuns = 1200
	// LeastRuns is the fewest that a fit takes.
	LeastRuns = 4
	// leastGain is that of a direction which the data hardly change.
	leastGain = 0.03
)

// ErrNoSlope is the error for runs that show no way to a better fit.
var ErrNoSlope = errors.New("the runs show no slope of the likelihood")

// Space fits the models of one run, and keeps what they share.
type Space struct {
	target.Target
	metric *metric
	// last was fitted to the rounds and points that lastOf counts.
	last   *Model
	lastOf [2]int
}

// Teaches says that a round's runs train the Jacobian. Those of an ensemble lie too close together, along too few directions.
func Teaches(r *history.Round) bool {
	return r.Stage == stage.Linearising || r.Stage == stage.NormalDraws || r.Origin == history.Given || r.Phase == history.Explore
}

// Fit returns the model of the first so many rounds, about the anchor that they have led to.
func (s *Space) Fit(ctx context.Context, h *history.History, rounds int) (*Model, error) {
	taught := list.Filter(h.Rounds[:rounds], Teaches)
	points := list.Filter(list.Filter(history.PointsOf(taught), h.HasPredictions()), history.Point.IsPossible)
	of := [2]int{len(taught), len(points)}
	if s.last != nil && s.lastOf == of {
		return s.last, nil
	}
	if len(points) < LeastRuns {
		return nil, ErrNoSlope
	}
	if s.last = nil; s.metric == nil {
		s.Target, s.metric = h.Target, newMetric(h.Target)
	}
	anchor, radius, err := follow(ctx, h, taught, points)
	if err != nil {
		return nil, err
	}
	// Draws from the prior lie so far off that their bend would leak into the directions which few probes have seen.
	const amplyProbed = 100
	if near := list.Filter(points, func(p history.Point) bool {
		return h.Rounds[p.Round].Phase != history.Explore || p.Index == anchor.Index
	}); len(near) >= amplyProbed {
		points = near
	}
	if points = list.Last(points, MostRuns); points[0].Index > anchor.Index {
		points = append([]history.Point{anchor}, points[1:]...)
	}
	predictions, err := h.Predictions(ctx, points)
	if err != nil {
		return nil, err
	}
	m := &Model{space: s, Anchor: anchor, radius: radius}
	if !m.fit(points, predictions, h) {
		return nil, ErrNoSlope
	}
	s.last, s.lastOf = m, of
	return m, ctx.Err()
}

func (m *Model) fit(points []history.Point, predictions [][]float64, h *history.History) bool {
	const noiseIterations = 3
	place := func() int {
		return slices.IndexFunc(points, func(p history.Point) bool { return p.Index == m.Anchor.Index })
	}
	atAnchor := predictions[place()]
	used := h.UsedOf(len(atAnchor))
	whole := list.Filter(order.Natural(len(points)), func(i int) bool { return isWhole(predictions[i], len(atAnchor), used) })
	if points, predictions = list.Pick(points, whole), list.Pick(predictions, whole); place() < 0 {
		return false
	}
	r := &regression{metric: m.space.metric, outputs: scalesOf(predictions, place(), used)}
	if len(r.outputs) == 0 {
		return false
	}
	r.fields, r.plain = r.about(points, place())
	outputs, coefficients, ok := r.solve()
	if !ok {
		return false
	}
	m.scale, m.tuning = outputs.scale, r.tuning
	variation := func() kernel.Matrix {
		products := r.linearPart(r.tuning)
		rows := kernel.Mul(products, coefficients)
		for i, row := range rows.AllRows() {
			floats.Scale(1/math.Sqrt(products.At(i, i)+1e-12), row)
		}
		return rows
	}
	z, noisy := slices.Clone(m.Anchor.Z), m.space.noiseCoordinates(m.Anchor.Z, m.Anchor.X, atAnchor)
	for iteration, x := 0, m.Anchor.X; ; iteration++ {
		fit, ok := newMisfit(m.space.Target, outputs, x, variation)
		isLast := len(noisy) == 0 || iteration == noiseIterations
		if !ok || !m.setAxes(fit, m.jacobian(points, kernel.Mul(fit.project, coefficients.T()))) {
			return false
		}
		if isLast {
			// A noisy anchor's own predictions are not the best guess at those there.
			smoothed := coefficients.ColumnMeans()
			floats.Scale(float64(len(points))*constantVariance*math.Pow(10, r.noise), smoothed)
			m.atAnchor = m.residualsOf(m.Anchor.Z, smoothed)
			return true
		}
		m.noise = m.fitNoise(z, noisy)
		x = m.space.Parameters([][]float64{z})[0]
	}
}

func isWhole(predictions []float64, count int, used []int) bool {
	return len(predictions) == count && !slices.ContainsFunc(used, func(k int) bool { return !(math.Abs(predictions[k]) < 1e100) })
}

// jacobian has a row for each row of the runs' coefficients, and then one for each parameter of the noise.
func (m *Model) jacobian(points []history.Point, coefficients kernel.Matrix) kernel.Matrix {
	const group = 32
	all := kernel.New(coefficients.Rows+len(m.noise), m.space.Dim)
	rows, variance := all.View(0, 0, coefficients.Rows, all.Cols), math.Pow(10, m.plainVariance)
	for from := 0; from < len(points); from += group {
		distances := kernel.FromRows(history.Normals(points[from:min(from+group, len(points))])).Centre(m.Anchor.Z)
		kernel.MulAdd(rows, 1/m.space.metric.trace(variance), coefficients.View(0, from, coefficients.Rows, distances.Rows), distances)
	}
	kernel.InChunks(rows.Rows, 1, func(i, _ int) { m.space.metric.smooth(rows.Row(i), variance) })
	for i, n := range m.noise {
		all.Set(rows.Rows+i, n.coordinate, n.root)
	}
	return all
}

// setAxes turns parameters and residuals to the Jacobian's singular vectors.
func (m *Model) setAxes(fit misfit, jacobian kernel.Matrix) bool {
	squares, turn, ok := kernel.Eigen(kernel.Gram(jacobian))
	if !ok || !(squares[0] > 0) {
		return false
	}
	// Below that share of the first, a direction is rounding error.
	rank := max(1, list.Count(squares, func(square float64) bool { return square > max(leastGain*leastGain, 1e-12*squares[0]) }))
	m.misfit, m.turn, m.Gains = fit, turn, list.Map(squares[:rank], math.Sqrt)
	m.Axes = kernel.Mul(turn.View(0, 0, rank, turn.Cols), jacobian)
	for j, gain := range m.Gains {
		floats.Scale(1/gain, m.Axes.Row(j))
	}
	// Rounding leaves the weak axes a little askew, and densities need them orthonormal.
	if straighten := kernel.Gram(m.Axes); squares[0] > 1e6*squares[rank-1] && kernel.InvertCholesky(straighten) {
		kernel.MulAdd(zeroed(jacobian, rank), 1, straighten, m.Axes)
		m.Axes = jacobian.View(0, 0, rank, jacobian.Cols)
	}
	m.restore = kernel.Mul(turn.View(0, 0, rank, fit.restore.Rows), fit.restore)
	m.anchorPlace, m.atAnchor = m.Place(m.Anchor.Z), m.residualsOf(m.Anchor.Z, make([]float64, fit.project.Cols))
	return true
}

func zeroed(m kernel.Matrix, rows int) kernel.Matrix {
	clear(m.Data)
	return m.View(0, 0, rows, m.Cols)
}
