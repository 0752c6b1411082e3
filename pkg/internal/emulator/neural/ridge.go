package neural

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
)

// ridge is a weighted regression of some outputs on fixed inputs, with a
// normal prior for each input's coefficients. Every tenth row chooses the prior's strength.
type ridge struct {
	mean []float64
	// fitted and held have the weighted and centred inputs, and gram is that of the first.
	fitted, held single.Matrix
	gram         kernel.Matrix
	// factors holds the inverse Cholesky factor for each strength that has been tried.
	factors map[float64]kernel.Matrix
	inputs  int
	roots   []float64
	scales  []float64
}

const heldEvery = 10

func isHeld(row int) bool { return row%heldEvery == heldEvery-1 }

// split centres and weighs rows, and parts those to fit from those to judge by.
func (r *ridge) split(rows [][]float32) (mean []float64, fitted, held single.Matrix) {
	cols := len(rows[0])
	mean, fitted, held = make([]float64, cols), single.New(len(rows)-len(rows)/heldEvery, cols), single.New(len(rows)/heldEvery, cols)
	total := floats.Dot(r.roots, r.roots)
	for i, row := range rows {
		for j, v := range row {
			mean[j] += r.roots[i] * r.roots[i] / total * float64(v)
		}
	}
	for i, row := range rows {
		var to []float32
		if isHeld(i) {
			to = held.Row(i / heldEvery)
		} else {
			to = fitted.Row(i - i/heldEvery)
		}
		for j, v := range row {
			to[j] = float32(r.roots[i] * (float64(v) - mean[j]))
		}
	}
	return mean, fitted, held
}

// newRidge leaves out the finest inputs while they far outnumber the rows, as they would get next to no weight.
func newRidge(inputs [][]float32, weights, scales []float64) *ridge {
	used := list.Count(scales, func(scale float64) bool { return scale >= scales[min(2*len(inputs), len(scales)-1)] })
	r := &ridge{roots: slices.Clone(weights), scales: scales[:used], factors: map[float64]kernel.Matrix{}, inputs: len(scales)}
	inputs = list.Map(inputs, func(row []float32) []float32 { return row[:used] })
	kernel.Sqrt(r.roots)
	r.mean, r.fitted, r.held = r.split(inputs)
	r.gram = crossProduct(r.fitted, r.fitted)
	return r
}

// crossProduct is aᵀ·b, summed in double precision.
func crossProduct(a, b single.Matrix) kernel.Matrix {
	const rows, band = 1024, 240
	product, isSymmetric := kernel.New(a.Cols, b.Cols), &a.Data[0] == &b.Data[0]
	for from := 0; from < a.Rows; from += rows {
		to := min(from+rows, a.Rows)
		left, right := double(a.Slice(from, to)).T(), double(b.Slice(from, to))
		kernel.InChunks(a.Cols, band, func(first, end int) {
			cols := b.Cols
			if isSymmetric {
				cols = end
			}
			kernel.MulAdd(product.View(first, 0, end-first, cols), 1, left.View(first, 0, end-first, to-from), right.View(0, 0, to-from, cols))
		})
	}
	for i := 0; isSymmetric && i < a.Cols; i++ {
		for j := range i {
			product.Set(j, i, product.At(i, j))
		}
	}
	return product
}

func double(m single.Matrix) kernel.Matrix {
	d := kernel.New(m.Rows, m.Cols)
	for i, v := range m.Data {
		d.Data[i] = float64(v)
	}
	return d
}

// linear is offset + inputs·slopes.
type linear struct {
	slopes kernel.Matrix
	offset []float64
	// logStrength is that of the prior, in decades, and loss the mean norm of the held rows' residuals.
	logStrength, loss float64
}

// fit walks from a strength to the best one.
func (r *ridge) fit(outputs [][]float32, logStrength float64) linear {
	const stride = 0.75
	mean, fitted, held := r.split(outputs)
	moments := crossProduct(r.fitted, fitted)
	solve := func(logStrength float64) linear {
		fit, root := linear{logStrength: logStrength, loss: math.Inf(1)}, r.factor(logStrength)
		if root.Rows == 0 {
			return fit
		}
		fit.slopes, fit.loss = kernel.Mul(root.T(), kernel.Mul(root, moments)), 0
		for i, row := range kernel.Mul(double(r.held), fit.slopes).AllRows() {
			fit.loss += floats.Distance(row, double(held.Slice(i, i+1)).Data, 2) / float64(held.Rows)
		}
		return fit
	}
	best := solve(logStrength)
	for _, step := range []float64{-stride, stride} {
		for isBetter := true; isBetter; {
			next := solve(best.logStrength + step)
			if isBetter = next.loss < 0.995*best.loss || best.slopes.Rows == 0 && step > 0 && next.logStrength < 2; isBetter {
				best = next
			}
		}
		if best.logStrength != logStrength {
			break
		}
	}
	if best.slopes.Rows == 0 {
		best.slopes = kernel.New(len(r.mean), len(mean))
	}
	best.offset = floats.SubTo(mean, mean, kernel.Mul(kernel.Wrap(1, len(r.mean), r.mean), best.slopes).Data)
	best.slopes = kernel.Wrap(r.inputs, len(mean), append(best.slopes.Data, make([]float64, (r.inputs-len(r.mean))*len(mean))...))
	return best
}

// factor is empty for a strength that is out of bounds, or too weak for the arithmetic.
func (r *ridge) factor(logStrength float64) kernel.Matrix {
	if _, isKnown := r.factors[logStrength]; !isKnown && logStrength >= -14 && logStrength <= 2 {
		root, strength := r.gram.Clone(), floats.Dot(r.roots, r.roots)*math.Pow(10, logStrength)
		for j, scale := range r.scales {
			root.Set(j, j, root.At(j, j)+strength/(scale*scale))
		}
		if kernel.InvertCholesky(root) {
			r.factors[logStrength] = root
		}
	}
	return r.factors[logStrength]
}
