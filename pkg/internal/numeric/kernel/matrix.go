// Package kernel holds the dense linear algebra on which fits spend their time.
// Its matrix product is several times faster than gonum's where AVX2 is
// available, and portable elsewhere. Shapes are the caller's responsibility.
package kernel

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"
)

// Matrix is a view of Data in which element (i, j) is Data[i*RowStep+j*ColStep].
type Matrix struct {
	Rows, Cols       int
	RowStep, ColStep int
	Data             []float64
}

// New returns a zero matrix stored by rows.
func New(rows, cols int) Matrix { return Wrap(rows, cols, make([]float64, rows*cols)) }

// Wrap views data as a matrix stored by rows.
func Wrap(rows, cols int, data []float64) Matrix {
	return Matrix{Rows: rows, Cols: cols, RowStep: cols, ColStep: 1, Data: data[:rows*cols]}
}

// FromRows copies rows of equal length into a matrix.
func FromRows(rows [][]float64) Matrix {
	if len(rows) == 0 {
		return Matrix{}
	}
	m := New(len(rows), len(rows[0]))
	for i, row := range rows {
		copy(m.Row(i), row)
	}
	return m
}

// At returns element (i, j).
func (m Matrix) At(i, j int) float64 { return m.Data[i*m.RowStep+j*m.ColStep] }

// Set changes element (i, j).
func (m Matrix) Set(i, j int, v float64) { m.Data[i*m.RowStep+j*m.ColStep] = v }

// Row returns row i of a matrix stored by rows, without copying it.
func (m Matrix) Row(i int) []float64 {
	start := i * m.RowStep
	return m.Data[start : start+m.Cols : start+m.Cols]
}

// AllRows returns every Row.
func (m Matrix) AllRows() [][]float64 {
	rows := make([][]float64, m.Rows)
	for i := range rows {
		rows[i] = m.Row(i)
	}
	return rows
}

// T returns the transposed view.
func (m Matrix) T() Matrix {
	return Matrix{Rows: m.Cols, Cols: m.Rows, RowStep: m.ColStep, ColStep: m.RowStep, Data: m.Data}
}

// View returns the rows×cols block whose first element is (i, j).
func (m Matrix) View(i, j, rows, cols int) Matrix {
	if rows == 0 || cols == 0 {
		return Matrix{Rows: rows, Cols: cols, ColStep: 1}
	}
	m.Data, m.Rows, m.Cols = m.Data[i*m.RowStep+j*m.ColStep:], rows, cols
	return m
}

// Clone returns a copy stored by rows.
func (m Matrix) Clone() Matrix {
	c := New(m.Rows, m.Cols)
	for i := range m.Rows {
		for j, row := 0, c.Row(i); j < len(row); j++ {
			row[j] = m.At(i, j)
		}
	}
	return c
}

// ColumnMeans returns the mean row of a matrix stored by rows.
func (m Matrix) ColumnMeans() []float64 {
	mean := make([]float64, m.Cols)
	for i := range m.Rows {
		floats.AddScaled(mean, 1/float64(m.Rows), m.Row(i))
	}
	return mean
}

// Centre subtracts mean from each Row, in place, and returns the matrix.
func (m Matrix) Centre(mean []float64) Matrix {
	for i := range m.Rows {
		floats.Sub(m.Row(i), mean)
	}
	return m
}

// packed is a matrix in JSON: little-endian float64s by rows, which keeps
// infinities and is much quicker than decimal text.
type packed struct {
	Rows int    `json:"rows"`
	Cols int    `json:"cols"`
	Data []byte `json:"data"`
}

// MarshalJSON writes the matrix exactly.
func (m Matrix) MarshalJSON() ([]byte, error) {
	data := make([]byte, 0, 8*m.Rows*m.Cols)
	for i := range m.Rows {
		for j := range m.Cols {
			data = binary.LittleEndian.AppendUint64(data, math.Float64bits(m.At(i, j)))
		}
	}
	return json.Marshal(packed{Rows: m.Rows, Cols: m.Cols, Data: data})
}

// UnmarshalJSON reads what MarshalJSON wrote.
func (m *Matrix) UnmarshalJSON(text []byte) error {
	var p packed
	if err := json.Unmarshal(text, &p); err != nil {
		return err
	}
	const longest = 1 << 28
	if p.Rows < 0 || p.Cols < 0 || p.Rows > longest || p.Cols > longest || len(p.Data) != 8*p.Rows*p.Cols {
		return errors.New("a matrix's data do not fit its shape")
	}
	*m = New(p.Rows, p.Cols)
	for i := range m.Data {
		m.Data[i] = math.Float64frombits(binary.LittleEndian.Uint64(p.Data[8*i:]))
	}
	return nil
}

// Identity returns the n×n identity.
func Identity(n int) Matrix {
	m := New(n, n)
	for i := range n {
		m.Set(i, i, 1)
	}
	return m
}
