package problem

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/knothe-maps/knothe/internal/expr"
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
	// groups has the ODE's group of each row, counting from 0. It is nil if there is one group.
	groups []int
	series partition
	// axis is the time, or the column most like it. plotted is the same, unless the file chooses another.
	axis, plotted axis
	// tests holds the columns that compare text.
	tests []*column
}

// A column holds NaN for a missing cell.
type column struct {
	index  int
	name   string
	values []float64
	// limits is nil unless a cell is censored.
	limits []table.Limit
}

// readDataset reads the table that f names, by itself or under "file" beside "sheet" and other keys.
func (l *loader) readDataset(f field, expected []string, otherKeys ...string) (d *dataset, keys map[string]field, err error) {
	if keys = (map[string]field{"file": f}); f.node.Kind == yaml.MappingNode {
		if keys, err = f.sectionOf(append(otherKeys, sections["data"]...)...); err != nil {
			return nil, nil, err
		} else if !keys["file"].given() {
			return nil, nil, f.errorf(`%s needs a "file"`, input.Quote(f.key))
		}
	}
	path, err := keys["file"].text("the name of a table, such as data.csv")
	if err == nil {
		path, err = keys["file"].existing(path)
	}
	sheet, sheetErr := keys["sheet"].text("the name of a sheet")
	if err = cmp.Or(err, sheetErr); err != nil {
		return nil, nil, err
	}
	d = &dataset{}
	if sheet != "" {
		d.Table, err = table.ReadSheet(path, sheet, expected...)
	} else if d.Table, err = table.Read(path, expected...); err == nil && d.ChosenSheet() != "" {
		l.notef("%s has several sheets, of which %s was read; choose one like {file: %s, sheet: NAME}", path, input.Quote(d.ChosenSheet()), filepath.Base(path))
	}
	return d, keys, err
}

func (d *dataset) group(row int) int {
	if d.groups == nil {
		return 0
	}
	return d.groups[row]
}

// has is false of any name when there is no data.
func (d *dataset) has(name string) bool { return d != nil && d.Has(name) }

func (d *dataset) isColumn(index int, name string) bool {
	named, err := d.Column(name)
	return err == nil && named == index
}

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
	c, err := d.read(f, name, func(index int) ([]float64, []table.Limit, error) {
		values, err := d.Times(index, start)
		if err != nil && d.IsText(index) && !d.HasDates(index) {
			err = fmt.Errorf("%w; or compare this column of text with a word, like %s == %s", err, expr.Written(name), input.Quote(d.Text(0, index)))
		}
		return values, nil, err
	})
	if err == nil && c.limits != nil {
		return nil, f.errorf("the column %s holds limits such as <2, so no expression can use its values", input.Quote(c.name))
	}
	return c, err
}

func (d *dataset) read(f field, name string, cells func(index int) ([]float64, []table.Limit, error)) (*column, error) {
	index, err := d.Column(name)
	if err != nil {
		return nil, f.errorf("%w", err)
	}
	if at := slices.IndexFunc(d.used, func(c *column) bool { return c.index == index }); at >= 0 {
		return d.used[at], nil
	}
	c := &column{index: index, name: d.Names()[index]}
	if c.values, c.limits, err = cells(index); err != nil {
		return nil, err
	}
	d.used = append(d.used, c)
	return c, nil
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
