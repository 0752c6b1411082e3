package problem

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/table"
)

// A dataset is the problem's table, and the columns that have been read from it.
type dataset struct {
	*table.Table
	// used is in the order of first use.
	used []*column
	// time is the time column of an ODE, and otherwise nil.
	time *column
}

// A column holds NaN for a missing cell.
type column struct {
	index  int
	name   string
	values []float64
}

// readDataset returns nil if there is no data.
func readDataset(f field, expected []string) (*dataset, error) {
	path, err := f.text("the name of a table, such as data.csv")
	if err != nil || !f.given() {
		return nil, err
	}
	if path, err = f.existing(path); err != nil {
		return nil, err
	}
	t, err := table.Read(path, expected...)
	if err != nil {
		return nil, err
	}
	return &dataset{Table: t}, nil
}

// has is false of any name when there is no data.
func (d *dataset) has(name string) bool { return d != nil && d.Has(name) }

func (d *dataset) columnNames() []string {
	if d == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(d.Names()), func(name string) bool { return name == "" })
}

func (d *dataset) texts(index int) []string {
	cells := make([]string, d.Len())
	for row := range cells {
		cells[row] = d.Text(row, index)
	}
	return cells
}

// column reads the column that f asks for. Its dates count days from start, or
// from the first of them.
func (d *dataset) column(f field, name, start string) (*column, error) {
	index, err := d.Column(name)
	if err != nil {
		return nil, f.errorf("%w", err)
	}
	if at := slices.IndexFunc(d.used, func(c *column) bool { return c.index == index }); at >= 0 {
		return d.used[at], nil
	}
	values, err := d.Times(index, start)
	if err != nil {
		return nil, err
	}
	d.used = append(d.used, &column{index: index, name: d.Names()[index], values: values})
	return d.used[len(d.used)-1], nil
}

// lookup returns the column that a name in f's expression stands for, or nil.
func (d *dataset) lookup(f field, name string) (*column, error) {
	switch {
	case d != nil && d.time != nil && name == timeName:
		return d.time, nil
	case d.has(name):
		return d.column(f, name, "")
	}
	return nil, nil
}

// cellErrorf quotes a cell and says what is wrong with it.
func (d *dataset) cellErrorf(c *column, row int, format string, args ...any) error {
	args = append([]any{input.Quote(d.Text(row, c.index)), input.Quote(c.name)}, args...)
	return input.Errorf(d.Path(), d.Line(row), "%s in column %s "+format, args...)
}

// axis returns what to plot the observed columns against.
func (d *dataset) axis(observed []*column) (name string, values []float64) {
	if d.time != nil {
		return d.time.name, d.time.values
	}
	isObserved := func(index int) bool {
		return slices.ContainsFunc(observed, func(c *column) bool { return c.index == index })
	}
	for index, name := range d.Names() {
		if name == "" || isObserved(index) {
			continue
		}
		// A column that hardly varies, such as a fixed sd, would pile the rows up.
		if values, err := d.Times(index, ""); err == nil && !slices.ContainsFunc(values, math.IsNaN) && slices.Min(values) < slices.Max(values) {
			return name, values
		}
	}
	values = make([]float64, d.Len())
	for row := range values {
		values[row] = float64(row + 1)
	}
	return "row", values
}
