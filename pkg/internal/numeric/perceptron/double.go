package perceptron

import "github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"

// Double is a trained perceptron with ramps, evaluated in double precision. In single
// precision it would be a staircase, and a map made of it could not be inverted exactly.
type Double []kernel.Matrix

// NewBatch returns room for so many rows of inputs, and then for each layer's outputs.
func (d Double) NewBatch(rows int) []kernel.Matrix {
	batch := []kernel.Matrix{kernel.New(rows, d[0].Rows-1)}
	for _, layer := range d {
		batch = append(batch, kernel.New(rows, layer.Cols))
	}
	return batch
}

// Forward fills a batch from its inputs.
func (d Double) Forward(batch []kernel.Matrix) {
	for l, layer := range d {
		in, out := batch[l], batch[l+1]
		for i := range out.Rows {
			copy(out.Row(i), layer.Row(in.Cols))
		}
		kernel.MulAdd(out, 1, in, layer.View(0, 0, in.Cols, out.Cols))
		if l < len(d)-1 {
			for i, z := range out.Data {
				out.Data[i], _ = ramp(z)
			}
		}
	}
}
