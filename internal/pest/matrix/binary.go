package matrix

import (
	"bufio"
	"encoding/binary"
	"io"
	"math"
	"os"
)

const headerBytes = 12

func integerAt(data []byte) int64 { return int64(int32(binary.LittleEndian.Uint32(data))) }

func numberAt(data []byte) float64 { return math.Float64frombits(binary.LittleEndian.Uint64(data)) }

// readBinary checks every count against the file's size before it allocates by it.
func readBinary(file *os.File) (*Matrix, error) {
	m, header := &Matrix{Path: file.Name()}, make([]byte, headerBytes)
	info, err := file.Stat()
	if err == nil {
		_, err = io.ReadFull(file, header)
	}
	if err != nil {
		return nil, m.errorf("cannot read the header of a binary matrix: %w", err)
	}
	columns, rows, count := integerAt(header), integerAt(header[4:]), integerAt(header[8:])
	layout := sparseLayout{rows: rows, columns: columns, count: count, entryBytes: 16, columnNameBytes: 200, rowNameBytes: 200}
	switch {
	case columns == 0 && rows < 0 && rows == count:
		return m, m.readDense(bufio.NewReaderSize(file, 1<<16), -rows, info.Size()-headerBytes)
	case columns < 0 && rows < 0:
		layout = sparseLayout{rows: -rows, columns: -columns, count: count, entryBytes: 12, columnNameBytes: 12, rowNameBytes: 20}
	}
	if layout.columns <= 0 || layout.rows <= 0 || count < 0 {
		return nil, m.errorf("this is no binary matrix of PEST's: it starts with the counts %d, %d and %d", columns, rows, count)
	}
	namesAt, nameBytes := headerBytes+count*layout.entryBytes, layout.columns*layout.columnNameBytes+layout.rows*layout.rowNameBytes
	if info.Size() < namesAt+nameBytes {
		return nil, m.errorf("the file is cut short: %d rows, %d columns and %d entries take %d bytes, but it has %d",
			layout.rows, layout.columns, count, namesAt+nameBytes, info.Size())
	}
	names := make([]byte, nameBytes)
	if _, err := file.ReadAt(names, namesAt); err != nil {
		return nil, m.errorf("cannot read the names: %w", err)
	}
	for range layout.columns {
		m.Columns, names = append(m.Columns, nameOf(string(names[:layout.columnNameBytes]))), names[layout.columnNameBytes:]
	}
	for range layout.rows {
		m.Rows, names = append(m.Rows, nameOf(string(names[:layout.rowNameBytes]))), names[layout.rowNameBytes:]
	}
	m.entries = func(visit func(int, int, float64)) error { return m.readSparse(layout, visit) }
	return m, nil
}

// sparseLayout is either form of .jcb. An entry of 12 bytes has one index, by columns and from 1. One of 16 has a row and a column, from 0.
type sparseLayout struct {
	rows, columns, count                      int64
	entryBytes, columnNameBytes, rowNameBytes int64
}

func (m *Matrix) readSparse(l sparseLayout, visit func(int, int, float64)) error {
	const atOnce = 4096
	file, err := os.Open(m.Path)
	if err != nil {
		return m.errorf("cannot read the file: %w", err)
	}
	defer file.Close()
	buffer := make([]byte, atOnce*l.entryBytes)
	for first := int64(0); first < l.count; first += atOnce {
		data := buffer[:min(atOnce, l.count-first)*l.entryBytes]
		if _, err := file.ReadAt(data, headerBytes+first*l.entryBytes); err != nil {
			return m.errorf("cannot read the entries: %w", err)
		}
		for number := first + 1; len(data) > 0; data, number = data[l.entryBytes:], number+1 {
			row, column, value := integerAt(data), integerAt(data[4:]), numberAt(data[l.entryBytes-8:])
			if l.entryBytes == 12 {
				row, column = (row-1)%l.rows, (row-1)/l.rows
			}
			switch {
			case row < 0 || row >= l.rows || column < 0 || column >= l.columns:
				return m.errorf("entry %d lies outside the %d rows and %d columns", number, l.rows, l.columns)
			case !finite(value):
				return m.errorf("the entry of %q and %q is %g", m.Rows[row], m.Columns[column], value)
			case value != 0:
				visit(int(row), int(column), value)
			}
		}
	}
	return nil
}

// readDense reads the lengths of the columns' names, those names, and then for each row the length of its name, its name and its values.
func (m *Matrix) readDense(in io.Reader, columns, left int64) (err error) {
	take := func(n int64) []byte {
		if err == nil && (n < 0 || n > left) {
			err = m.errorf("the file is cut short, or damaged, after %d whole rows", len(m.Rows))
		}
		if err != nil {
			return nil
		}
		data := make([]byte, n)
		if _, fault := io.ReadFull(in, data); fault != nil {
			err = m.errorf("cannot read the file: %w", fault)
		}
		left -= n
		return data
	}
	for lengths := take(4 * columns); len(lengths) > 0 && err == nil; lengths = lengths[4:] {
		m.Columns = append(m.Columns, nameOf(string(take(integerAt(lengths)))))
	}
	var rows sparseRows
	for values := make([]float64, len(m.Columns)); left > 0 && err == nil; {
		length := take(4)
		if err != nil {
			break
		}
		name, data := nameOf(string(take(integerAt(length)))), take(8*columns)
		for j := 0; j < len(values) && err == nil; j++ {
			if values[j] = numberAt(data[8*j:]); !finite(values[j]) {
				err = m.errorf("the entry of %q and %q is %g", name, m.Columns[j], values[j])
			}
		}
		rows.add(values)
		m.Rows = append(m.Rows, name)
	}
	m.entries = rows.entries
	return err
}
