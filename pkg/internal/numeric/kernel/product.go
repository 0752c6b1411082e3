package kernel

import "sync"

// The product works on tiles of C that fit in registers, and on panels of B
// that fit in the first-level cache.
const (
	tileRows   = 6
	tileCols   = 8
	panelDepth = 256
	blockRows  = 20 * tileRows
	blockCols  = 32 * tileCols
)

type workspace struct {
	panels [panelDepth * blockCols]float64
	edgeA  [panelDepth * tileRows]float64
	edgeC  [tileRows * tileCols]float64
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// Mul returns a·b.
func Mul(a, b Matrix) Matrix {
	c := New(a.Rows, b.Cols)
	MulAdd(c, 1, a, b)
	return c
}

// MulAdd adds scale·a·b to c, which must be stored by rows and overlap neither.
func MulAdd(c Matrix, scale float64, a, b Matrix) {
	if a.Rows != c.Rows || b.Cols != c.Cols || a.Cols != b.Rows {
		panic("kernel: shapes do not match")
	}
	w, _ := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	for k := 0; k < a.Cols; k += panelDepth {
		depth := min(panelDepth, a.Cols-k)
		for j := 0; j < b.Cols; j += blockCols {
			cols := min(blockCols, b.Cols-j)
			w.pack(scale, b.View(k, j, depth, cols))
			for i := 0; i < a.Rows; i += blockRows {
				rows := min(blockRows, a.Rows-i)
				w.multiply(c.View(i, j, rows, cols), a.View(i, k, rows, depth))
			}
		}
	}
}

// Gram returns a·aᵀ, computing little more than half of it.
func Gram(a Matrix) Matrix {
	const band = 12 * tileCols
	c := New(a.Rows, a.Rows)
	for j := 0; j < a.Rows; j += band {
		cols, rows := min(band, a.Rows-j), a.Rows-j
		MulAdd(c.View(j, j, rows, cols), 1, a.View(j, 0, rows, a.Cols), a.View(j, 0, cols, a.Cols).T())
	}
	for i := range c.Rows {
		for j := range i {
			c.Set(j, i, c.At(i, j))
		}
	}
	return c
}

// pack lays scale·b out as panels of tileCols columns, padded with zeros.
func (w *workspace) pack(scale float64, b Matrix) {
	for j := 0; j < b.Cols; j += tileCols {
		panel := w.panels[j*b.Rows : (j+tileCols)*b.Rows]
		cols := min(tileCols, b.Cols-j)
		if cols < tileCols {
			clear(panel)
		}
		for k := range b.Rows {
			at := k*b.RowStep + j*b.ColStep
			row := panel[k*tileCols : k*tileCols+cols]
			for l := range row {
				row[l] = scale * b.Data[at]
				at += b.ColStep
			}
		}
	}
}

// multiply adds a times the packed panels to c.
func (w *workspace) multiply(c, a Matrix) {
	depth, whole := a.Cols, a.Rows-a.Rows%tileRows
	edge := Wrap(tileRows, depth, w.edgeA[:])
	if whole < a.Rows {
		clear(edge.Data)
		for i := whole; i < a.Rows; i++ {
			for k := range depth {
				edge.Set(i-whole, k, a.At(i, k))
			}
		}
	}
	for j := 0; j < c.Cols; j += tileCols {
		panel := w.panels[j*depth : (j+tileCols)*depth]
		cols := min(tileCols, c.Cols-j)
		for i := 0; i < whole; i += tileRows {
			if cols == tileCols {
				tile(depth, a.Data[i*a.RowStep:], a.RowStep, a.ColStep, panel, c.Data[i*c.RowStep+j:], c.RowStep)
			} else {
				w.partTile(c.View(i, j, tileRows, cols), a.View(i, 0, tileRows, depth), panel)
			}
		}
		if whole < a.Rows {
			w.partTile(c.View(whole, j, a.Rows-whole, cols), edge, panel)
		}
	}
}

func (w *workspace) partTile(c, a Matrix, panel []float64) {
	clear(w.edgeC[:])
	tile(a.Cols, a.Data, a.RowStep, a.ColStep, panel, w.edgeC[:], tileCols)
	for i := range c.Rows {
		for j, row := 0, c.Row(i); j < len(row); j++ {
			row[j] += w.edgeC[i*tileCols+j]
		}
	}
}

// portableTile adds to a tile of c the product of tileRows rows of a and a panel.
func portableTile(depth int, a []float64, aRowStep, aColStep int, panel, c []float64, cRowStep int) {
	for i := range tileRows {
		var s0, s1, s2, s3, s4, s5, s6, s7 float64
		for k := range depth {
			v, b := a[i*aRowStep+k*aColStep], (*[tileCols]float64)(panel[k*tileCols:])
			s0, s1, s2, s3 = s0+v*b[0], s1+v*b[1], s2+v*b[2], s3+v*b[3]
			s4, s5, s6, s7 = s4+v*b[4], s5+v*b[5], s6+v*b[6], s7+v*b[7]
		}
		for j, s := range [tileCols]float64{s0, s1, s2, s3, s4, s5, s6, s7} {
			c[i*cRowStep+j] += s
		}
	}
}
