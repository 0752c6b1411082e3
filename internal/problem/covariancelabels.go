package problem

import (
	"slices"
	"strconv"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/table"
)

// firstMisplaced returns the first place at which labels that are the names in another order differ from them, or -1.
func firstMisplaced(labels, names []string) int {
	if !slices.Equal(slices.Sorted(slices.Values(labels)), slices.Sorted(slices.Values(names))) {
		return -1
	}
	for i := range labels {
		if labels[i] != names[i] {
			return i
		}
	}
	return -1
}

func priorCovariance(s *symbol, written string) ([][]float64, error) {
	path, err := s.existing(written)
	if err != nil {
		return nil, err
	}
	matrix, labels, err := table.ReadLabelledMatrix(path)
	if err != nil {
		return nil, err
	}
	if i := firstMisplaced(labels, elementNames(s.name, len(matrix))); i >= 0 {
		return nil, s.errorf("row %d of %s is labelled %s; put its rows and columns in the order of the elements", i+1, input.Quote(written), input.Quote(labels[i]))
	}
	return matrix, nil
}

// checkCovarianceLabels refuses a covariance of the errors whose labels are those of the data's rows in another order.
func (l *loader) checkCovarianceLabels() error {
	all := l.problem.observations
	if all == nil {
		return nil
	}
	for _, o := range all.columns {
		if !o.has(multiNormalName) {
			continue
		}
		written := o.tree.Args[1].Word
		_, labels, err := table.ReadLabelledMatrix(o.doc.resolve(written))
		if err != nil {
			return err
		}
		columns := all.otherColumns()
		if slices.ContainsFunc(columns, func(column int) bool { return slices.Equal(labels, all.data.texts(column)) }) {
			continue
		}
		for _, column := range columns {
			cells := all.data.texts(column)
			if i := firstMisplaced(labels, cells); i >= 0 && !countsRows(labels) {
				return o.errorf("row %d of %s is labelled %s, but that row of %s has %s in column %s; put the two tables in the same order",
					i+1, input.Quote(written), input.Quote(labels[i]), all.data.Path(), input.Quote(cells[i]), input.Quote(all.data.Names()[column]))
			}
		}
	}
	return nil
}

// countsRows says that the labels are those which pandas or R give by default.
func countsRows(labels []string) bool {
	first := 1
	if labels[0] == "0" {
		first = 0
	}
	for i, label := range labels {
		if label != strconv.Itoa(first+i) {
			return false
		}
	}
	return true
}
