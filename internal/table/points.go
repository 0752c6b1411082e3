package table

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"

	"github.com/knothe-maps/knothe/internal/input"
)

// Points are the coordinates in a table.
type Points struct {
	Rows [][]float64
	// Taken names the columns that are coordinates, and Left the others. A column with no name is like "column 2".
	Taken, Left []string
	// Shuffled names a column that numbers the points in another order than that of the rows, if there is one.
	Shuffled string
}

// These match the keys of names.
var (
	coordinateName = regexp.MustCompile(`^((utm|grid|cell|centroid|point|pos|coord)?[xyz](coord(inate)?|pos|cent(er|re|roid)|c|utm|k?m)?|x[0-3]|t|time|` +
		`east(ing)?|north(ing)?|lon(g|gitude)?|lat(itude)?|depth|elev(ation)?|alt(itude)?|height|dist(ance)?|position)$`)
	identifierName = regexp.MustCompile(`^(#|n|no\.?|nr\.?|num(ber)?|ind(ex)?|idx|node|cell|point|elem(ent)?|name|label|zone|group|site|well|station|unnamed:0|` +
		`(f|o|u|object|node|cell|point|elem(ent)?|site|well|station|zone)?(id|no|nr|num(ber)?|index))$`)
)

// A candidate is a column of numbers that may be a coordinate.
type candidate struct {
	column  int
	values  []float64
	isNamed bool
}

// ReadPoints reads a table with a row for each point. It needs no header. Columns that number or label the
// points are left out, and so are all others beside two whose names are those of coordinates.
func ReadPoints(path string) (Points, error) {
	data, err := input.ReadFile(path, input.MaxFileBytes)
	if err != nil {
		return Points{}, err
	}
	return parsePoints(path, data)
}

func parsePoints(path string, data []byte) (Points, error) {
	t, err := parse(path, data, []string{"x", "y", "z"})
	if err != nil || slices.ContainsFunc(t.names, isValue) {
		if t, _, err = parseMatrix(path, data); err != nil {
			return Points{}, err
		}
	}
	candidates, err := t.candidates()
	if err != nil {
		return Points{}, err
	}
	chosen := chooseCoordinates(candidates)
	if len(chosen) == 0 {
		return Points{}, input.Errorf(path, t.headerLine, "no column holds coordinates, since each numbers or labels the points; name the coordinates x, y and z")
	}
	p := Points{Rows: make([][]float64, t.Len())}
	for column := range t.names {
		name := cmp.Or(t.names[column], fmt.Sprint("column ", column+1))
		at := slices.IndexFunc(chosen, func(c candidate) bool { return c.column == column })
		if at < 0 {
			if values, err := t.Numbers(column); err == nil && (candidate{values: values}).isCount() && !slices.IsSorted(values) {
				p.Shuffled = name
			}
			p.Left = append(p.Left, name)
			continue
		}
		p.Taken = append(p.Taken, name)
		for row, v := range chosen[at].values {
			if p.Rows[row] = append(p.Rows[row], v); math.IsNaN(v) {
				return p, t.cellError(row, column, "leaves a point without its coordinate")
			}
		}
	}
	return p, t.checkDistinct(p, candidates)
}

func (t *Table) candidates() (all []candidate, err error) {
	hasHeader := slices.ContainsFunc(t.names, func(name string) bool { return name != "" })
	named := 0
	for _, name := range t.names {
		if coordinateName.MatchString(key(cmp.Or(withoutUnit(name), name))) {
			named++
		}
	}
	for column, name := range t.names {
		bare := key(cmp.Or(withoutUnit(name), name))
		c := candidate{column: column, isNamed: coordinateName.MatchString(bare)}
		if !c.isNamed && (t.IsText(column) || identifierName.MatchString(bare) || hasHeader && name == "") {
			continue
		}
		if c.values, err = t.Numbers(column); err != nil && c.isNamed && t.HasDates(column) {
			c.values, err = t.Times(column, "")
		}
		switch {
		case err != nil && (c.isNamed || named < 2):
			return nil, err
		case err == nil && slices.ContainsFunc(c.values, func(v float64) bool { return !math.IsNaN(v) }):
			all = append(all, c)
		}
	}
	return all, nil
}

func chooseCoordinates(all []candidate) []candidate {
	without := func(isLeft func(candidate) bool) []candidate { return slices.DeleteFunc(slices.Clone(all), isLeft) }
	switch named := without(func(c candidate) bool { return !c.isNamed }); {
	case len(named) >= 2:
		return named
	case len(named) == 1:
		return without(func(c candidate) bool { return !c.isNamed && c.isWhole() })
	}
	// Points on a line may lie at 1, 2, 3.
	if others := without(candidate.isCount); len(others) > 0 {
		return others
	}
	return all[max(0, len(all)-1):]
}

func (c candidate) isWhole() bool {
	return !slices.ContainsFunc(c.values, func(v float64) bool { return v != math.Floor(v) })
}

// isCount says that the values are consecutive whole numbers, in any order.
func (c candidate) isCount() bool {
	distinct := slices.Compact(slices.Sorted(slices.Values(c.values)))
	n := len(c.values)
	return n > 2 && c.isWhole() && len(distinct) == n && distinct[n-1]-distinct[0] == float64(n-1)
}

// checkDistinct refuses points that coincide only because a column was left out, which may be a coordinate after all.
func (t *Table) checkDistinct(p Points, candidates []candidate) error {
	first := map[string]int{}
	for row, point := range p.Rows {
		place := fmt.Sprint(point)
		other, isTaken := first[place]
		if !isTaken {
			first[place] = row
			continue
		}
		for _, c := range candidates {
			if !c.isCount() && math.Abs(c.values[row]-c.values[other]) > 0 {
				return t.cellError(row, c.column, "is all that tells this point from that of line %d; if the column is a coordinate, name it z, and otherwise remove it", t.Line(other))
			}
		}
	}
	return nil
}
