// Package single is the single-precision arithmetic on which networks spend their
// time. AVX2 and AVX-512 give the same bits, and other processors use plain Go.
// Shapes are the caller's responsibility.
package single

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"
	"slices"
)

// Matrix is stored by rows.
type Matrix struct {
	Rows, Cols int
	Data       []float32
}

// New returns a zero matrix.
func New(rows, cols int) Matrix { return Matrix{rows, cols, make([]float32, rows*cols)} }

// FromRows rounds rows of equal length.
func FromRows(rows [][]float64) Matrix {
	if len(rows) == 0 {
		return Matrix{}
	}
	m := New(len(rows), len(rows[0]))
	for i, row := range rows {
		for j, v := range row {
			m.Data[i*m.Cols+j] = float32(v)
		}
	}
	return m
}

// Join copies rows of equal length, of which there is at least one.
func Join(rows [][]float32) Matrix { return Matrix{len(rows), len(rows[0]), slices.Concat(rows...)} }

// Double returns the rows in double precision.
func (m Matrix) Double() [][]float64 {
	values := make([]float64, len(m.Data))
	for i, v := range m.Data {
		values[i] = float64(v)
	}
	return slices.Collect(slices.Chunk(values, max(m.Cols, 1)))
}

// Row does not copy.
func (m Matrix) Row(i int) []float32 { return m.Data[i*m.Cols : (i+1)*m.Cols : (i+1)*m.Cols] }

// Slice is a view of the rows from one index up to another.
func (m Matrix) Slice(from, to int) Matrix {
	return Matrix{to - from, m.Cols, m.Data[from*m.Cols : to*m.Cols]}
}

// Clone returns a copy.
func (m Matrix) Clone() Matrix { return Matrix{m.Rows, m.Cols, slices.Clone(m.Data)} }

// T returns a transposed copy.
func (m Matrix) T() Matrix {
	t := New(m.Cols, m.Rows)
	m.TransposeTo(t)
	return t
}

// TransposeTo sets t to the transpose.
func (m Matrix) TransposeTo(t Matrix) {
	const band = 16
	for from := 0; from < m.Rows; from += band {
		for j := range m.Cols {
			at := from*m.Cols + j
			for i, row := 0, t.Data[j*t.Cols+from:j*t.Cols+min(from+band, m.Rows)]; i < len(row); i++ {
				row[i], at = m.Data[at], at+m.Cols
			}
		}
	}
}

// Add adds scale·x to y.
func Add(y []float32, scale float32, x []float32) {
	for i, v := range x[:len(y)] {
		y[i] += scale * v
	}
}

// Dot sums in double precision.
func Dot(x, y []float32) (sum float64) {
	for i, v := range y[:len(x)] {
		sum += float64(x[i] * v)
	}
	return sum
}

type packed struct {
	Rows int    `json:"rows"`
	Cols int    `json:"cols"`
	Data []byte `json:"data"`
}

// MarshalJSON writes little-endian float32s by rows, in base64.
func (m Matrix) MarshalJSON() ([]byte, error) {
	data, err := binary.Append(nil, binary.LittleEndian, m.Data)
	if err != nil {
		return nil, err
	}
	return json.Marshal(packed{m.Rows, m.Cols, data})
}

// UnmarshalJSON reads what MarshalJSON wrote.
func (m *Matrix) UnmarshalJSON(text []byte) error {
	var p packed
	if err := json.Unmarshal(text, &p); err != nil {
		return err
	}
	if p.Rows < 0 || p.Cols < 0 || max(p.Rows, p.Cols) > math.MaxInt32/8 || len(p.Data) != 4*p.Rows*p.Cols {
		return errors.New("a matrix's data do not fit its shape")
	}
	*m = New(p.Rows, p.Cols)
	_, err := binary.Decode(p.Data, binary.LittleEndian, m.Data)
	return err
}
