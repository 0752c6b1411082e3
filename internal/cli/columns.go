package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/table"
)

func numbersOf(t *table.Table, name string) ([]float64, error) {
	column, err := t.Column(name)
	if err != nil {
		return nil, err
	}
	return t.Numbers(column)
}

// rowsOf returns the named columns row by row, with NaN for a missing cell.
func rowsOf(t *table.Table, names []string) ([][]float64, error) {
	cells := make([]float64, t.Len()*len(names))
	for j, name := range names {
		numbers, err := numbersOf(t, name)
		if err != nil {
			return nil, err
		}
		for i, v := range numbers {
			cells[i*len(names)+j] = v
		}
	}
	return slices.Collect(slices.Chunk(cells, len(names))), nil
}

// spelled returns names as the table's header spells them. The name of a vector
// stands for all its elements.
func spelled(t *table.Table, names []string) ([]string, error) {
	var found []string
	for _, name := range names {
		name = strings.TrimSpace(name)
		elements := slices.DeleteFunc(slices.Clone(t.Names()), func(header string) bool {
			vector, k := splitElement(header)
			return k == 0 || vector != name
		})
		if len(elements) > 0 && !t.Has(name) {
			found = append(found, elements...)
			continue
		}
		column, err := t.Column(name)
		if err != nil {
			return nil, err
		}
		found = append(found, t.Names()[column])
	}
	return found, nil
}

// numericColumns returns the columns that can be learned, and a warning for each of the others.
func numericColumns(t *table.Table) (names, warnings []string) {
	for column, name := range t.Names() {
		switch {
		case name == "":
			warnings = append(warnings, fmt.Sprintf("Column %d was left out: it has no name. If it is a measurement, name it in the header.", column+1))
		case t.IsText(column):
			warnings = append(warnings, fmt.Sprintf("Column %s was left out: it holds text. To learn it, code it as numbers.", input.Quote(name)))
		default:
			names = append(names, name)
		}
	}
	return names, warnings
}
