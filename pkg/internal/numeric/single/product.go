package single

// tileRows by a tile's width of the product stay in registers.
const tileRows, narrowTile, wideTile = 6, 16, 64

// left is a left factor, whose element (i, k) is data[i*rowStep+k*depthStep].
type left struct {
	data               []float32
	rowStep, depthStep int
}

// Mul returns a·b.
func Mul(a, b Matrix) Matrix {
	c := New(a.Rows, b.Cols)
	MulTo(c, a, b)
	return c
}

// MulTo sets c to a·b. If a is wider than b is long, its further columns are ignored.
func MulTo(c, a, b Matrix) { multiply(c, left{a.Data, a.Cols, 1}, b) }

// TransposedMulTo sets c to aᵀ·b.
func TransposedMulTo(c, a, b Matrix) { multiply(c, left{a.Data, 1, a.Cols}, b) }

// multiply lets the last tiles overlap their neighbours, and so needs no padding.
func multiply(c Matrix, a left, b Matrix) {
	width := tileWidth(c.Cols)
	if width == 0 || c.Rows < tileRows || b.Rows == 0 {
		portableMultiply(c, a, b)
		return
	}
	for j := 0; j < c.Cols; j += width {
		if c.Cols-j <= width/4 {
			width = narrowTile
		}
		col := min(j, c.Cols-width)
		for i := 0; i < c.Rows; i += tileRows {
			row := min(i, c.Rows-tileRows)
			tile(width, b.Rows, left{a.data[row*a.rowStep:], a.rowStep, a.depthStep}, b.Data[col:], c.Data[row*c.Cols+col:], c.Cols)
		}
	}
}

func portableMultiply(c Matrix, a left, b Matrix) {
	clear(c.Data)
	for i := range c.Rows {
		row, k := c.Row(i), 0
		for ; k+4 <= b.Rows; k += 4 {
			at := a.data[i*a.rowStep+k*a.depthStep:]
			a0, a1, a2, a3 := at[0], at[a.depthStep], at[2*a.depthStep], at[3*a.depthStep]
			b0, b1, b2, b3 := b.Row(k)[:len(row)], b.Row(k + 1)[:len(row)], b.Row(k + 2)[:len(row)], b.Row(k + 3)[:len(row)]
			for j := range row {
				row[j] += a0*b0[j] + a1*b1[j] + a2*b2[j] + a3*b3[j]
			}
		}
		for ; k < b.Rows; k++ {
			Add(row, a.data[i*a.rowStep+k*a.depthStep], b.Row(k))
		}
	}
}
