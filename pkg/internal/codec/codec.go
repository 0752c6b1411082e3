package emulate

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/kernel"
)

// mostCodes bounds the outputs that a model learns.
const mostCodes = 48

// codec turns predictions into the outputs that a model learns, in which an
// error of a given size costs about the same log-likelihood in each.
type codec struct {
	// knee, if set, is where each prediction's scale turns from linear to logarithmic.
	knee       []float64
	mean, unit []float64
	// basis, if it has rows, holds the principal components that are kept.
	basis kernel.Matrix
}

// newCodec returns a codec and the codes of the predictions. Those at the best
// point come first, and observe gives the log-likelihood there. A logarithmic
// codec suits predictions that span orders of magnitude.
func newCodec(predictions [][]float64, logarithmic bool, observe func([]float64) float64) (codec, kernel.Matrix) {
	best, codes := predictions[0], kernel.FromRows(predictions)
	c := codec{unit: tolerances(best, spreads(predictions), observe)}
	if logarithmic {
		c.knee = floats.ScaleTo(make([]float64, len(best)), 0.1, c.unit)
		for k, knee := range c.knee {
			c.unit[k] = min(c.unit[k]/math.Hypot(best[k], knee), 1)
			for i := range codes.Rows {
				codes.Set(i, k, math.Asinh(codes.At(i, k)/knee))
			}
		}
	}
	c.mean = codes.ColumnMeans()
	for _, row := range codes.Centre(c.mean).AllRows() {
		floats.Div(row, c.unit)
	}
	if codes.Cols > mostCodes {
		c.basis = principalComponents(codes)
		codes = kernel.Mul(codes, c.basis.T())
	}
	return c, codes
}

// decode returns the predictions for each row of codes, which it may overwrite.
func (c codec) decode(codes kernel.Matrix) kernel.Matrix {
	if c.basis.Rows > 0 {
		codes = kernel.Mul(codes, c.basis)
	}
	for i := range codes.Rows {
		row := codes.Row(i)
		floats.Mul(row, c.unit)
		floats.Add(row, c.mean)
		for k, knee := range c.knee {
			grown := math.Exp(row[k])
			row[k] = knee * (grown - 1/grown) / 2
		}
	}
	return codes
}

// spreads returns how far each prediction typically is from the first row's.
func spreads(predictions [][]float64) []float64 {
	best := predictions[0]
	spread := make([]float64, len(best))
	near := predictions[:min(len(predictions), 32)]
	for k, v := range best {
		for _, row := range near {
			spread[k] += math.Abs(row[k]-v) / float64(len(near))
		}
		spread[k] += 1e-9*math.Abs(v) + 1e-100
	}
	return spread
}

// tolerances returns the change in each prediction that matters to the
// likelihood: the noise's standard deviation, if that is normal. Many predictions
// are probed in blocks, as each probe costs a pass over all of them.
func tolerances(best, spread []float64, observe func([]float64) float64) []float64 {
	const mostBlocks = 64
	tolerance, probe := make([]float64, len(best)), append([]float64(nil), best...)
	centreValue, size := observe(best), (len(best)+mostBlocks-1)/mostBlocks
	for from := 0; from < len(best); from += size {
		to := min(from+size, len(best))
		step := floats.Sum(spread[from:to]) / float64(to-from)
		bend := func() float64 {
			sum := -2 * centreValue
			for _, sign := range []float64{-1, 1} {
				for k := from; k < to; k++ {
					probe[k] = best[k] + sign*step
				}
				sum += observe(probe)
			}
			copy(probe[from:to], best[from:to])
			return math.Abs(sum) / float64(to-from)
		}
		// Look for a step that changes the log-likelihood a little, within its domain.
		value, change := step, bend()
		for try := 0; try < 12 && !(change > 1e-4 && change < 1); try++ {
			if change <= 1e-4 {
				step *= 30
			} else {
				step /= 8
			}
			change = bend()
		}
		if change > 0 && !math.IsInf(change, 1) {
			value = step / math.Sqrt(change)
		}
		for k := from; k < to; k++ {
			tolerance[k] = value
		}
	}
	return tolerance
}

// principalComponents returns orthonormal rows that span nearly all of the rows
// of codes, by the randomised method of Halko, Martinsson and Tropp (2011).
func principalComponents(codes kernel.Matrix) kernel.Matrix {
	rng := rand.New(rand.NewPCG(1, 1))
	mix := kernel.New(mostCodes+8, codes.Rows)
	for i := range mix.Data {
		mix.Data[i] = rng.NormFloat64()
	}
	span := orthonormal(kernel.Mul(mix, codes))
	values, axes, ok := kernel.Eigen(kernel.Gram(kernel.Mul(span, codes.T())))
	if !ok {
		return span
	}
	// A dropped component errs by a hundredth of the noise or less.
	kept := 1
	for kept < min(mostCodes, len(values)) && values[kept] > 1e-4*float64(codes.Rows) {
		kept++
	}
	return kernel.Mul(axes.View(0, 0, kept, axes.Cols), span)
}

// orthonormal applies Gram–Schmidt twice, and zeroes rows that add nothing.
func orthonormal(m kernel.Matrix) kernel.Matrix {
	for i := range m.Rows {
		row := m.Row(i)
		before := floats.Norm(row, 2)
		for range 2 {
			for j := range i {
				floats.AddScaled(row, -floats.Dot(row, m.Row(j)), m.Row(j))
			}
		}
		if after := floats.Norm(row, 2); after > 1e-12*before {
			floats.Scale(1/after, row)
		} else {
			clear(row)
		}
	}
	return m
}
