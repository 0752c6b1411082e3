package problem

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"strconv"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/table"
)

// rowCheck returns the test for a further column of a reply. If the data have one of its name, the two must agree.
func (l *loader) rowCheck() func(name string, cells []string) error {
	data, columns := l.data, map[string]int{}
	for index, name := range l.unobservedColumns() {
		columns[name] = index
	}
	return func(name string, cells []string) error {
		column, isShared := columns[name]
		if !isShared || len(cells) != data.Len() {
			return nil
		}
		reply, err := tableOf(cells)
		// A function gets dates as numbers of days, and may return them so.
		if err != nil || reply.Len() != data.Len() || reply.HasDates(1) != data.HasDates(column) {
			return nil
		}
		if row := data.FirstDifference(column, reply, 1); row >= 0 {
			return fmt.Errorf("%w: in row %d the model's %s is %s, but in %s it is %s; return the data's rows in their order, or rename the column if it means something else",
				table.ErrMismatch, row+1, input.Quote(name), input.Quote(cells[row]), data.Path(), input.Quote(data.Text(row, column)))
		}
		return nil
	}
}

// tableOf has the cells as its second column, so that an empty one is still a row.
func tableOf(cells []string) (*table.Table, error) {
	var text bytes.Buffer
	records := [][]string{{"row", "value"}}
	for row, cell := range cells {
		records = append(records, []string{strconv.Itoa(row), cell})
	}
	if err := csv.NewWriter(&text).WriteAll(records); err != nil {
		return nil, err
	}
	return table.Parse("the model's reply", text.Bytes(), "row", "value")
}
