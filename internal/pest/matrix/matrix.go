// Package matrix reads PEST's matrices, uncertainty files and ensembles, which appendix B of the PEST++ manual describes.
package matrix

import (
	"math"
	"os"
	"path/filepath"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
)

// Matrix has named rows and columns. Names are in lower case.
type Matrix struct {
	Path          string
	Rows, Columns []string
	// entries visits all that are not 0. A binary file is read anew each time, and is never held in memory.
	entries func(visit func(row, column int, value float64)) error
	// parts takes the place of entries in an uncertainty file.
	parts []part
}

// Read goes by the file's ending, and takes an unknown one for text. An uncertainty file
// may name a range of parameters by its ends, so it needs them all in order.
func Read(path string, ordered []string) (*Matrix, error) {
	if strings.EqualFold(filepath.Ext(path), ".unc") {
		return readUncertainty(path, ordered)
	}
	return readSingle(path)
}

func readSingle(path string) (*Matrix, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, input.Errorf(path, 0, "cannot read the file: %w", err)
	}
	defer file.Close()
	switch strings.ToLower(filepath.Ext(path)) {
	case ".jcb", ".jco", ".bin":
		return readBinary(file)
	case ".csv":
		return readCSV(path, file)
	}
	return readText(path, file)
}

func (m *Matrix) errorf(format string, args ...any) error {
	return input.Errorf(m.Path, 0, format, args...)
}

func nameOf(written string) string { return strings.ToLower(strings.Trim(written, " \t\r\n\x00\"'")) }

// places returns for each of a matrix's names its place among those wanted, or -1.
func (m *Matrix) places(names, wanted []string) ([]int, error) {
	index := make(map[string]int, len(wanted))
	for k, name := range wanted {
		index[strings.ToLower(name)] = k
	}
	places, isTaken := make([]int, len(names)), make([]bool, len(wanted))
	for i, name := range names {
		k, isWanted := index[name]
		if places[i] = -1; !isWanted {
			continue
		} else if isTaken[k] {
			return nil, m.errorf("the name %s is given twice", input.Quote(name))
		}
		places[i], isTaken[k] = k, true
	}
	return places, nil
}

// sparseRows holds the entries of a file that must be parsed to be read.
type sparseRows []sparseRow

// sparseRow has all its values if columns is nil.
type sparseRow struct {
	columns []int32
	values  []float64
}

// add copies a row.
func (s *sparseRows) add(values []float64) {
	count := 0
	for _, v := range values {
		if v != 0 {
			count++
		}
	}
	if 3*count > 2*len(values) {
		*s = append(*s, sparseRow{values: append([]float64(nil), values...)})
		return
	}
	row := sparseRow{make([]int32, 0, count), make([]float64, 0, count)}
	for j, v := range values {
		if v != 0 {
			row.columns, row.values = append(row.columns, int32(j)), append(row.values, v)
		}
	}
	*s = append(*s, row)
}

func (s sparseRows) entries(visit func(row, column int, value float64)) error {
	for i, row := range s {
		for j, v := range row.values {
			if row.columns != nil {
				j = int(row.columns[j])
			}
			if v != 0 {
				visit(i, j, v)
			}
		}
	}
	return nil
}

func finite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }
