package cli

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/table"
)

var elementName = regexp.MustCompile(`^(.+)\[([1-9][0-9]{0,8})\]$`)

// splitElement takes "name[k]" apart. For any other name, k is 0.
func splitElement(name string) (vector string, k int) {
	parts := elementName.FindStringSubmatch(name)
	if parts == nil {
		return name, 0
	}
	k, _ = strconv.Atoi(parts[2]) // the pattern admits only small numbers
	return parts[1], k
}

// givenValues returns a value for each name, from assignments such as "a=1" or
// else from the table at dataPath.
func givenValues(names, assignments []string, dataPath string) ([]float64, error) {
	if len(names) == 0 && (len(assignments) > 0 || dataPath != "") {
		return nil, input.Errorf("", 0, "this map is not conditional, so it takes no --given or --data; `learn --given` makes one that is")
	}
	values := slices.Repeat([]float64{math.NaN()}, len(names))
	for _, assignment := range assignments {
		if err := assign(values, names, assignment); err != nil {
			return nil, input.Errorf("", 0, "--given %s: %w", input.Quote(assignment), err)
		}
	}
	if dataPath != "" {
		if err := fillFromTable(values, names, dataPath); err != nil {
			return nil, err
		}
	}
	var missing []string
	for j, name := range names {
		if math.IsNaN(values[j]) {
			missing = append(missing, name)
		}
	}
	if len(missing) > 0 {
		return nil, input.Errorf("", 0, "this map is conditional, and needs a value for %s: add --given %s, or --data TABLE",
			human.List(missing), human.Command(missing[0]+"=VALUE"))
	}
	return values, nil
}

func assign(values []float64, names []string, assignment string) error {
	equals := strings.LastIndexByte(assignment, '=')
	if equals < 0 {
		return errors.New("write name=value, with a point as the decimal mark and commas between the pairs")
	}
	name, text := strings.TrimSpace(assignment[:equals]), strings.TrimSpace(assignment[equals+1:])
	j := slices.Index(names, name)
	if j < 0 {
		j = slices.IndexFunc(names, func(known string) bool { return strings.EqualFold(known, name) })
	}
	value, err := strconv.ParseFloat(text, 64)
	switch {
	case j < 0:
		return fmt.Errorf("the map is not conditional on %s, but on %s", input.Quote(name), human.List(names))
	case err != nil || math.IsNaN(value) || math.IsInf(value, 0):
		return fmt.Errorf("%s is not a finite number", input.Quote(text))
	case !math.IsNaN(values[j]):
		return fmt.Errorf("%s has a value already", input.Quote(name))
	}
	values[j] = value
	return nil
}

// fillFromTable sets the values that are still NaN. The table is either laid
// out like a problem's data, or has one row with a column for each name.
func fillFromTable(values []float64, names []string, path string) error {
	expected, rows := slices.Clone(names), 1
	for _, name := range names {
		vector, k := splitElement(name)
		expected, rows = append(expected, vector), max(rows, k)
	}
	t, err := table.Read(path, slices.Compact(expected)...)
	if err != nil {
		return err
	}
	if t.Len() > rows {
		return input.Errorf(path, t.Line(rows), "the table has %s, but the map was learned for %d", human.Count(t.Len(), "row"), rows)
	}
	for j, name := range names {
		if math.IsNaN(values[j]) {
			if values[j], err = cellFor(t, name); err != nil {
				return err
			}
		}
	}
	return nil
}

func cellFor(t *table.Table, name string) (float64, error) {
	header, k := splitElement(name)
	if k == 0 || t.Has(name) {
		if t.Len() > 1 {
			return 0, input.Errorf(t.Path(), t.Line(1), "%s is one value, but the table has %d rows; give it with --given", input.Quote(name), t.Len())
		}
		header, k = name, 1
	}
	numbers, err := numbersOf(t, header)
	switch {
	case err != nil:
		return 0, err
	case k > len(numbers):
		return 0, input.Errorf(t.Path(), 0, "the table has %s, but the map needs %s", human.Count(t.Len(), "row"), input.Quote(name))
	case math.IsNaN(numbers[k-1]):
		return 0, input.Errorf(t.Path(), t.Line(k-1), "the map needs %s, but that cell is empty; `run` can do without it", input.Quote(name))
	}
	return numbers[k-1], nil
}
