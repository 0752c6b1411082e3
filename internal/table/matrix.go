package table

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/input"
)

// ReadMatrix returns the rows of a full rectangle of numbers. It needs no
// header, and skips one, as well as a first column of labels.
func ReadMatrix(path string) ([][]float64, error) {
	data, err := input.ReadFile(path, input.MaxFileBytes)
	if err != nil {
		return nil, err
	}
	t, err := parseMatrix(path, data)
	if err != nil {
		return nil, err
	}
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

func parseMatrix(path string, data []byte) (*Table, error) {
	sources, err := sourcesOf(path, data)
	if err != nil {
		return nil, err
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
		return nil, err
	}
	rows := withoutLabels(dataRows(records))
	if len(rows) == 0 {
		return nil, input.Errorf(path, 0, "the file holds no numbers")
	}
	width := rows[0].width()
	for _, r := range rows {
		if r.width() != width {
			r.cells = r.cells[:r.width()]
			return nil, widthError(path, r, width, "")
		}
	}
	return newTable(path, record{cells: make([]string, width)}, rows, from.separator), nil
}

// withoutLabels drops titles, a header and a column of row names. Labels may be
// numbers if the corner above them is empty, as pandas and R leave it.
func withoutLabels(rows []record) []record {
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
		return nil
	}
	emptyCorner := first > 0 && rows[first-1].cells[0] == ""
	rows = rows[first:]
	if emptyCorner || !slices.ContainsFunc(rows, func(r record) bool { return !hasWord(r) }) {
		for i := range rows {
			rows[i].cells = rows[i].cells[1:]
		}
	}
	return slices.DeleteFunc(rows, func(r record) bool { return r.width() == 0 })
}
