// Package table reads tables as people and their spreadsheets save them, and
// writes CSV that a spreadsheet opens safely. docs/tables.md gives the rules.
// Every error from reading is an *input.Error.
package table

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/knothe-maps/knothe/internal/input"
)

// Table is a header and the rows under it. Cells stay text until a column is
// asked for, so that columns nobody uses may hold anything. It is safe for
// concurrent use.
type Table struct {
	path        string
	headerLine  int
	names       []string
	byKey       map[string][]int
	rows        []record
	separator   separator
	chosenSheet string
	// byBareKey finds the names that end in a unit, without it.
	byBareKey map[string][]int
	// marks is what the whole table shows about its decimal mark.
	marks func() markEvidence
}

// Read reads a text table or an xlsx workbook. The expected names, which need
// not all be there, help to tell the header from a title and to choose a sheet.
func Read(path string, expected ...string) (*Table, error) {
	data, err := input.ReadFile(path, input.MaxFileBytes)
	if err != nil {
		return nil, err
	}
	return parse(path, data, expected)
}

// Parse is Read for a table in memory. The path serves messages only.
func Parse(path string, data []byte, expected ...string) (*Table, error) {
	return parse(path, data, expected)
}

func newTable(path string, header record, rows []record, sep separator) *Table {
	t := &Table{path: path, headerLine: header.line, rows: rows, separator: sep, byKey: map[string][]int{}, byBareKey: map[string][]int{}}
	for column, name := range header.cells {
		name = unguard(name)
		t.names = append(t.names, name)
		t.byKey[key(name)] = append(t.byKey[key(name)], column)
		if bare := key(withoutUnit(name)); bare != "" {
			t.byBareKey[bare] = append(t.byBareKey[bare], column)
		}
	}
	t.marks = sync.OnceValue(t.tableMarks)
	return t
}

// ChosenSheet names the sheet that Read took from among several, and is otherwise empty.
func (t *Table) ChosenSheet() string { return t.chosenSheet }

// Path returns the file that the table came from.
func (t *Table) Path() string { return t.path }

// Names returns the header's cells, which callers must not change. A column
// with no name, such as the index that pandas writes, has an empty one.
func (t *Table) Names() []string { return t.names }

// Len returns the number of rows, which is at least 1.
func (t *Table) Len() int { return len(t.rows) }

// Line returns the line of the file, or row of the sheet, that holds a row.
func (t *Table) Line(row int) int { return t.rows[row].line }

// Text returns a cell without its quotes and surrounding space.
func (t *Table) Text(row, column int) string { return t.rows[row].cell(column) }

// Has reports whether any column answers to name. Column may still fail, if
// several do.
func (t *Table) Has(name string) bool { return len(t.matches(name)) > 0 }

// Column returns the index of the column with that name, whatever its case and
// spacing. The error for a missing one lists the names there are.
func (t *Table) Column(name string) (int, error) {
	switch found := t.matches(name); len(found) {
	case 1:
		return found[0], nil
	case 0:
		hint := ""
		if nearest, ok := input.Nearest(name, t.names); ok && nearest != "" {
			hint = fmt.Sprintf(" (did you mean %s?)", input.Quote(nearest))
		}
		return 0, input.Errorf(t.path, t.headerLine, "there is no column %s%s; the header has %s",
			input.Quote(name), hint, quoteAll(t.names))
	default:
		return 0, input.Errorf(t.path, t.headerLine, "columns %d (%s) and %d (%s) could both be %s; rename one",
			found[0]+1, input.Quote(t.names[found[0]]), found[1]+1, input.Quote(t.names[found[1]]), input.Quote(name))
	}
}

// matches prefers an exact spelling, so that n and N can both be columns.
func (t *Table) matches(name string) []int {
	loose := t.byKey[key(name)]
	if len(loose) == 0 {
		loose = t.byBareKey[key(name)]
	}
	exact := slices.DeleteFunc(slices.Clone(loose), func(column int) bool {
		return t.names[column] != name && (len(t.byKey[key(name)]) > 0 || withoutUnit(t.names[column]) != name)
	})
	if len(exact) > 0 {
		return exact
	}
	return loose
}

// key is what remains of a name when case and spacing are set aside.
func key(name string) string {
	return strings.Map(func(r rune) rune {
		if isSpace(r) || r == '_' || r == '-' {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKC.String(name))
}

func quoteAll(names []string) string {
	const most = 12
	quoted := make([]string, min(len(names), most))
	for i := range quoted {
		quoted[i] = input.Quote(names[i])
	}
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(quoted, ", "), len(names)-most)
	}
	return strings.Join(quoted, ", ")
}

// cellError quotes a cell and says what is wrong with it.
func (t *Table) cellError(row, column int, format string, args ...any) error {
	name := fmt.Sprint(column + 1)
	if t.names[column] != "" {
		name = input.Quote(t.names[column])
	}
	return input.Errorf(t.path, t.Line(row), "%s in column %s %s",
		input.Quote(t.Text(row, column)), name, fmt.Sprintf(format, args...))
}
