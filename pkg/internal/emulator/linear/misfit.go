package linear

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
)

// mostResiduals bounds the combinations of outputs that are fitted.
const mostResiduals = 320

// misfit is the observation model as least squares: near the anchor the log-likelihood is a constant less
// |project·outputs + offset|²/2. That is exact for normal noise, and otherwise has the right gradient there.
type misfit struct {
	project kernel.Matrix
	offset  []float64
	// restore has a row of changes to the outputs for each residual.
	restore kernel.Matrix
}

// observer evaluates the likelihood near the anchor's predictions. It is not safe for concurrent use.
type observer struct {
	target.Target
	scale
	x, buffer []float64
	atAnchor  float64
}

func newObserver(t target.Target, s scale, x []float64) observer {
	return observer{Target: t, scale: s, x: x, buffer: slices.Clone(s.atAnchor), atAnchor: t.LogLikelihood(x, s.atAnchor)}
}

// gain is the rise of the log-likelihood with these changes.
func (o observer) gain(changes []float64) float64 {
	for j, k := range o.used {
		o.buffer[k] = o.prediction(j, changes[j])
	}
	return o.LogLikelihood(o.x, o.buffer) - o.atAnchor
}

// gainAlong is gain for one output. The buffer must hold the anchor's predictions.
func (o observer) gainAlong(j int, change float64) float64 {
	k := o.used[j]
	o.buffer[k] = o.prediction(j, change)
	value := o.LogLikelihood(o.x, o.buffer)
	o.buffer[k] = o.scale.atAnchor[k]
	return value - o.atAnchor
}

// parabola returns a function's slope at 0, and the curvature of a parabola with that slope and the same top.
// For heavy tails that is the weight of iteratively reweighted least squares. The step is a guess at the scale.
func parabola(gain func(float64) float64, step, farthest float64) (slope, curvature float64) {
	var up, down, bend float64
	for try, hasShrunk := 0, false; try < 24; try++ {
		step = min(step, farthest/4)
		up, down = gain(step), gain(-step)
		if bend = math.Abs(up + down); !(bend < 0.1) {
			step, hasShrunk = step/min(100, max(2, math.Sqrt(min(bend, 1e9)/0.02))), true
		} else if bend < 1e-3 && !hasShrunk && try < 12 && step < farthest/4 {
			step *= 5
		} else {
			break
		}
		if math.IsNaN(step) {
			return 0, 0
		}
	}
	if !(bend < 0.1) {
		return 0, 0
	}
	slope, curvature = (up-down)/(2*step), -(up+down)/(step*step)
	if top := slope / curvature; curvature > 0 && (math.Abs(top) < 2*step || math.Abs(gain(top)/(slope*top/2)-1) < 0.02) {
		return slope, curvature
	}
	if slope == 0 {
		return 0, 0
	}
	return slope, slope / topOf(gain, math.Copysign(step, slope), farthest)
}

// topOf walks uphill in doubling steps, and then narrows the last two.
func topOf(gain func(float64) float64, step, farthest float64) float64 {
	const negligible, narrowings = 0.01, 8
	top, height := step, gain(step)
	for math.Abs(top) < farthest {
		next := gain(2 * top)
		if !(next > height+negligible) {
			break
		}
		top, height = 2*top, next
	}
	width := top / 2
	for range narrowings {
		for _, trial := range []float64{top + width, top - width/2} {
			if next := gain(trial); next > height+negligible && math.Abs(trial) < 2*farthest {
				top, height = trial, next
			}
		}
		width /= 2
	}
	return top
}

// newMisfit takes the runs' outputs for the sizes of its steps. Where there are many outputs, it keeps the combinations that the rows of variation show.
func newMisfit(t target.Target, s scaled, x []float64, variation func() kernel.Matrix) (misfit, bool) {
	const farthestLog = 4
	count := len(s.used)
	slopes, roots := make([]float64, count), make([]float64, count)
	kernel.InChunks(count, 64, func(from, to int) {
		o := newObserver(t, s.scale, x)
		for j := from; j < to; j++ {
			sizes := list.Map(list.Last(s.changes.AllRows(), 9), func(row []float64) float64 { return math.Abs(row[j]) })
			step, farthest := slices.Sorted(slices.Values(sizes))[len(sizes)/2], float64(farthestLog)
			if !s.isLog[j] {
				step, farthest = step+1e-6*math.Abs(s.atAnchor[s.used[j]]), 1e150
			}
			slope, curvature := parabola(func(change float64) float64 { return o.gainAlong(j, change) }, cmp.Or(step, 1e-6), farthest)
			if curvature > 0 && !math.IsInf(curvature, 1) {
				roots[j] = math.Sqrt(curvature)
				slopes[j] = slope / roots[j]
			}
		}
	})
	if floats.Max(roots) == 0 {
		return misfit{}, false
	}
	basis := kernel.Identity(min(count, mostResiduals))
	if count > mostResiduals {
		rows := variation()
		for _, row := range rows.AllRows() {
			floats.Mul(row, roots)
		}
		basis = kernel.PrincipalRows(rows, min(mostResiduals, rows.Rows), 1e-4)
	}
	m := misfit{project: basis.Clone(), restore: basis, offset: list.Map(basis.AllRows(), func(row []float64) float64 { return -floats.Dot(row, slopes) })}
	inverses := list.Map(roots, func(root float64) float64 {
		if root == 0 {
			return 0
		}
		return 1 / root
	})
	for i := range basis.Rows {
		floats.Mul(m.project.Row(i), roots)
		floats.Mul(m.restore.Row(i), inverses)
	}
	if o := newObserver(t, s.scale, x); o.isCorrelated(inverses) {
		m.decorrelate(o)
	}
	return m, true
}

// isCorrelated says that the log-likelihood is no sum over two halves of the outputs, whose noise has these sds.
func (o observer) isCorrelated(sds []float64) bool {
	const step, leastCorrelation = 0.1, 0.02
	rng := rand.New(rand.NewPCG(1, 1))
	for _, isFirst := range []func(int) bool{func(j int) bool { return j%2 == 0 }, func(int) bool { return rng.IntN(2) == 0 }} {
		both, first, second := floats.ScaleTo(make([]float64, len(sds)), step, sds), make([]float64, len(sds)), make([]float64, len(sds))
		for j, change := range both {
			if second[j] = change; isFirst(j) {
				first[j], second[j] = change, 0
			}
		}
		if math.Abs(o.gain(both)-o.gain(first)-o.gain(second)) > leastCorrelation*step*step+1e-12*math.Abs(o.atAnchor) {
			return true
		}
	}
	return false
}

// decorrelate turns to the axes of the full curvature.
func (m *misfit) decorrelate(o observer) {
	const step, leastCurvature = 0.2, 1e-4
	n := m.restore.Rows
	bends := kernel.New(n, n)
	kernel.InChunks(n, 1, func(i, _ int) {
		own, changes := newObserver(o.Target, o.scale, o.x), make([]float64, m.restore.Cols)
		for j := range i + 1 {
			floats.Scale(step, floats.AddTo(changes, m.restore.Row(i), m.restore.Row(j)))
			up := own.gain(changes)
			floats.Scale(-1, changes)
			bends.Set(i, j, -(up+own.gain(changes))/(step*step))
		}
	})
	// The bend along a sum of two axes is Hᵢᵢ + 2Hᵢⱼ + Hⱼⱼ.
	hessian := kernel.New(n, n)
	for i := range n {
		for j := range i + 1 {
			entry := (bends.At(i, j) - bends.At(i, i)/4 - bends.At(j, j)/4) / 2
			hessian.Set(i, j, entry)
			hessian.Set(j, i, entry)
		}
	}
	curvatures, axes, ok := kernel.Eigen(hessian)
	if !ok {
		return
	}
	m.project, m.restore, m.offset = kernel.Mul(axes, m.project), kernel.Mul(axes, m.restore), times(axes, m.offset)
	for _, i := range order.Natural(n) {
		root := math.Sqrt(max(math.Abs(curvatures[i]), leastCurvature))
		floats.Scale(root, m.project.Row(i))
		floats.Scale(1/root, m.restore.Row(i))
		m.offset[i] /= root
	}
}

func times(m kernel.Matrix, v []float64) []float64 {
	return list.Map(m.AllRows(), func(row []float64) float64 { return floats.Dot(row, v) })
}
