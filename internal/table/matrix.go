package table

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/input"
)

// ReadMatrix returns the rows of a full rectangle of numbers. It needs no
// header, and skips one, as well as a first column of labels.
func ReadMatrix(path string) ([][]float64, error) {
	matrix, _, err := ReadLabelledMatrix(path)
	return matrix, err
}

// ReadLabelledMatrix is ReadMatrix, with the labels of the rows, or else the header. They are nil if it has neither.
func ReadLabelledMatrix(path string) (matrix [][]float64, labels []string, err error) {
	data, err := input.ReadFile(path, input.MaxFileBytes)
	if err != nil {
		return nil, nil, err
	}
	t, labels, err := parseMatrix(path, data)
	if err == nil {
		matrix, err = t.matrix()
	}
	return matrix, labels, err
}

func (t *Table) matrix() ([][]float64, error) {
	matrix := make([][]float64, t.Len())
	for column := range t.names {
		if t.IsText(column) {
			return nil, t.cellError(0, column, "is text, but only the first column of a matrix may hold labels; remove this one")
		}
		numbers, err := t.Numbers(column)
		if err != nil {
			return nil, err
		}
		for row, v := range numbers {
			if math.IsNaN(v) {
				return nil, t.cellError(row, column, "leaves a gap in the matrix")
			}
			matrix[row] = append(matrix[row], v)
		}
	}
	return matrix, nil
}

func parseMatrix(path string, data []byte) (*Table, []string, error) {
	sources, err := sourcesOf(path, data)
	if err != nil {
		return nil, nil, err
	}
	from, best := sources[0], layout{}
	for _, s := range sources {
		sample := sampleOf(s.records)
		if l := (layout{explained: sampleBytes(sample), columns: shapeOf(sample).width}); l.betterThan(best) && (s.separator != grid || best.explained == 0) {
			from, best = s, l
		}
	}
	records, err := from.collect(path)
	if err != nil {
		return nil, nil, err
	}
	rows, labels := withoutLabels(dataRows(records))
	if len(rows) == 0 {
		return nil, nil, input.Errorf(path, 0, "the file holds no numbers")
	}
	width := rows[0].width()
	for _, r := range rows {
		if r.width() != width {
			r.cells = r.cells[:r.width()]
			return nil, nil, widthError(path, r, width, "")
		}
	}
	return newTable(path, record{cells: make([]string, width)}, rows, from.separator), labels, nil
}

// withoutLabels drops titles, a header and a column of row names. Labels may be
// numbers if the corner above them is empty, as pandas and R leave it.
func withoutLabels(rows []record) (_ []record, labels []string) {
	hasWord := func(r record) bool { return classify(r.cells[0]) == notNumber }
	typical := shapeOf(rows[:min(len(rows), 100)])
	first := slices.IndexFunc(rows, func(r record) bool {
		if r.width() == 0 || r.cells[0] == "" {
			return false
		}
		values, words := typical.count(r)
		return classify(r.cells[r.width()-1]) != notNumber || values > 0 && (words == 0 || values > 1)
	})
	if first < 0 {
		return nil, nil
	}
	emptyCorner := first > 0 && rows[first-1].cells[0] == ""
	if first > 0 {
		labels = rows[first-1].cells[:rows[first-1].width()]
	}
	rows = rows[first:]
	if emptyCorner || !slices.ContainsFunc(rows, func(r record) bool { return !hasWord(r) }) {
		labels = make([]string, len(rows))
		for i := range rows {
			labels[i], rows[i].cells = rows[i].cells[0], rows[i].cells[1:]
		}
	}
	return slices.DeleteFunc(rows, func(r record) bool { return r.width() == 0 }), labels
}
