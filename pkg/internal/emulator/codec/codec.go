// Package codec turns predictions into the outputs that an emulator learns, in which
// an error of a given size costs about the same log-likelihood in each.
package codec

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
)

// mostScaled bounds the numbers that are being worked on at once.
const mostScaled = 1 << 18

// Codec is a scale for each prediction, and for many of them a compression.
type Codec struct {
	// columns, if set, are the only predictions that have codes. The others decode to their values in whole.
	columns []int
	whole   []float64
	// knee, if set, is where each prediction's scale turns from linear to logarithmic.
	knee       []float64
	mean, unit []float64
	// basis, if it has rows, holds the combinations that are the codes.
	basis kernel.Matrix
}

// SampleSize is the number of rows from which to make a codec for so many predictions.
func SampleSize(predictions, mostCodes int) int {
	const ample, most = 1 << 20, 1 << 25
	return max(16, min(max(2*mostCodes, ample/predictions), most/predictions))
}

// New returns a codec of at most so many codes, from a sample of predictions. Those at the
// best point come first, and observe gives the log-likelihood there. A logarithmic codec suits
// predictions that span orders of magnitude.
func New(predictions [][]float64, logarithmic bool, mostCodes int, observe func([]float64) float64) Codec {
	best := predictions[0]
	c := Codec{mean: best, unit: tolerances(best, spreads(predictions), observe)}
	if logarithmic {
		c.knee, c.mean = floats.ScaleTo(make([]float64, len(best)), 0.1, c.unit), make([]float64, len(best))
		for k, knee := range c.knee {
			c.mean[k], c.unit[k] = math.Asinh(best[k]/knee), min(c.unit[k]/math.Hypot(best[k], knee), 1)
		}
	}
	return c.compressed(predictions, mostCodes)
}

// BySpread returns a codec for some columns, whose codes are in units of their spread over weighted rows. It needs no likelihood.
// On a logarithmic scale, a prediction that keeps its sign has its plain logarithm.
func BySpread(predictions [][]float64, weights []float64, columns []int, logarithmic bool, mostCodes int) Codec {
	c := Codec{columns: columns, whole: predictions[0]}
	for _, k := range columns {
		values := list.Map(predictions, func(row []float64) float64 { return row[k] })
		if logarithmic {
			knee := 0.1 * spreadOf(values, weights)
			if least := max(slices.Min(values), -slices.Max(values)); least > 0 {
				knee = max(1e-4*least, 1e-30*knee)
			}
			c.knee, values = append(c.knee, knee), list.Map(values, func(v float64) float64 { return math.Asinh(v / knee) })
		}
		// A prediction that varies only outside the weighted rows must not swamp the others.
		c.mean, c.unit = append(c.mean, values[0]), append(c.unit, max(spreadOf(values, weights), 1e-3*spreadOf(values, nil)))
	}
	return c.compressed(predictions, mostCodes)
}

func spreadOf(values, weights []float64) float64 {
	mean, variance := stat.PopMeanVariance(values, weights)
	return math.Sqrt(max(variance, 0)) + 1e-9*math.Abs(mean) + 1e-100
}

func (c Codec) compressed(predictions [][]float64, mostCodes int) Codec {
	if len(c.unit) > mostCodes {
		sample := c.Encode(predictions)
		// A dropped component errs by a hundredth of a unit or less.
		c.basis = kernel.PrincipalRows(sample, min(mostCodes, sample.Rows), 1e-4*float64(sample.Rows))
	}
	return c
}

func scatter(whole []float64, columns []int, values []float64) []float64 {
	for j, k := range columns {
		whole[k] = values[j]
	}
	return whole
}

// Len is the number of codes. They are 0 at the best point.
func (c Codec) Len() int {
	if c.basis.Rows > 0 {
		return c.basis.Rows
	}
	return len(c.unit)
}

// Rotated returns the codec whose codes are these orthonormal combinations of c's.
func (c Codec) Rotated(rotation kernel.Matrix) Codec {
	if c.basis.Rows > 0 {
		rotation = kernel.Mul(rotation, c.basis)
	}
	c.basis = rotation
	return c
}

func (c Codec) chunk() int { return max(6, min(128, mostScaled/len(c.unit))) }

// Encode returns a row of codes for each row of predictions.
func (c Codec) Encode(predictions [][]float64) kernel.Matrix {
	codes := kernel.New(len(predictions), c.Len())
	kernel.InChunks(len(predictions), c.chunk(), func(from, to int) {
		scaled := kernel.New(to-from, len(c.unit))
		for i, row := range scaled.AllRows() {
			if own := predictions[from+i]; len(own) == len(c.whole) {
				for j, k := range c.columns {
					row[j] = own[k]
				}
			} else {
				copy(row, own)
			}
			for k, knee := range c.knee {
				row[k] = math.Asinh(row[k] / knee)
			}
			floats.Sub(row, c.mean)
			floats.Div(row, c.unit)
		}
		if c.basis.Rows > 0 {
			scaled = kernel.Mul(scaled, c.basis.T())
		}
		copy(codes.Data[from*codes.Cols:], scaled.Data)
	})
	return codes
}

// Decode returns a function of the predictions that each row of codes stands for.
func (c Codec) Decode(codes kernel.Matrix, of func(row int, predictions []float64) float64) []float64 {
	values, scaled := make([]float64, codes.Rows), kernel.New(min(c.chunk(), codes.Rows), len(c.unit))
	whole := slices.Clone(c.whole)
	for from := 0; from < codes.Rows; from += scaled.Rows {
		scaled.Rows = min(scaled.Rows, codes.Rows-from)
		if part := codes.View(from, 0, scaled.Rows, codes.Cols); c.basis.Rows > 0 {
			clear(scaled.Data)
			kernel.MulAdd(scaled, 1, part, c.basis)
		} else {
			copy(scaled.Data, part.Data)
		}
		for i, row := range scaled.AllRows() {
			floats.Mul(row, c.unit)
			floats.Add(row, c.mean)
			for k, knee := range c.knee {
				grown := math.Exp(row[k])
				row[k] = knee * (grown - 1/grown) / 2
			}
			if c.columns != nil {
				row = scatter(whole, c.columns, row)
			}
			values[from+i] = of(from+i, row)
		}
	}
	return values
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
