package matrix

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/knothe-maps/knothe/internal/input"
)

// fortranNumber may have D for E, or no letter before the sign of its exponent. A date such as 2020-01 is not one.
var fortranNumber = regexp.MustCompile(`^(?:([-+]?[\d.]+)(?:[dD]([-+]?\d+)|([-+]\d{3}))|([-+]?\d*\.\d*)([-+]\d+))$`)

// ParseNumber reads a finite number as Fortran does.
func ParseNumber(word string) (float64, bool) {
	v, err := strconv.ParseFloat(word, 64)
	if err != nil && fortranNumber.MatchString(word) {
		v, err = strconv.ParseFloat(fortranNumber.ReplaceAllString(word, "$1${4}e$2$3$5"), 64)
	}
	return v, err == nil && finite(v)
}

// decoded follows a byte-order mark. These files may be too large for input.ReadText.
func decoded(in io.Reader) io.Reader {
	return transform.NewReader(in, unicode.BOMOverride(transform.Nop))
}

// lines reads a text's lines that are not blank.
type lines struct {
	*bufio.Scanner
	path   string
	number int
}

func newLines(path string, in io.Reader) *lines {
	l := &lines{Scanner: bufio.NewScanner(decoded(in)), path: path}
	l.Buffer(make([]byte, 1<<16), input.MaxFileBytes)
	return l
}

// next returns nothing at the end.
func (l *lines) next() string {
	for l.Scan() {
		if l.number++; strings.TrimSpace(l.Text()) != "" {
			return strings.TrimSpace(l.Text())
		}
	}
	return ""
}

func (l *lines) errorf(format string, args ...any) error {
	if err := l.Err(); err != nil {
		return input.Errorf(l.path, 0, "cannot read the file: %w", err)
	}
	return input.Errorf(l.path, l.number, format, args...)
}

// readText reads the rows, the columns and a code; the entries; and the names. The code is 2 if rows and
// columns have names of their own, 1 if they share them, and -1 if the entries are those of the diagonal.
func readText(path string, in io.Reader) (*Matrix, error) {
	l, counts := newLines(path, in), [3]int{}
	header := l.next()
	for i, word := range strings.Fields(header) {
		if i < len(counts) {
			counts[i], _ = strconv.Atoi(word)
		}
	}
	rows, columns, code := counts[0], counts[1], counts[2]
	if min(rows, columns) < 1 || max(rows, columns) > math.MaxInt32 || code != 2 && (code != 1 && code != -1 || rows != columns) {
		return nil, l.errorf(`a matrix starts with its rows, its columns and a code of 1, 2 or -1, like "3 3 1", not %s`, input.Quote(header))
	}
	entries, err := l.readEntries(rows, columns, code == -1)
	if err != nil {
		return nil, err
	}
	m := &Matrix{Path: path, entries: entries.entries}
	var heading string
	if m.Rows, heading, err = l.readNames(rows); err != nil {
		return nil, err
	}
	if m.Columns = m.Rows; code == 2 && (rows != columns || !strings.Contains(heading, "column")) {
		m.Columns, _, err = l.readNames(columns)
	}
	return m, err
}

func (l *lines) readEntries(rows, columns int, isDiagonal bool) (entries sparseRows, err error) {
	var row []float64
	for len(entries) < rows {
		line := l.next()
		if line == "" || line[0] == '*' {
			return nil, l.errorf("the entries end in row %d, but the first line promises %d rows of %d", len(entries)+1, rows, columns)
		}
		for word := range strings.FieldsSeq(strings.ReplaceAll(line, ",", " ")) {
			switch v, ok := ParseNumber(word); {
			case !ok:
				return nil, l.errorf("%s is no finite number", input.Quote(word))
			case len(entries) == rows:
				return nil, l.errorf("there are more entries than the first line promises")
			case isDiagonal:
				entries = append(entries, sparseRow{[]int32{int32(len(entries))}, []float64{v}})
			default:
				if row = append(row, v); len(row) == columns {
					entries.add(row)
					row = row[:0]
				}
			}
		}
	}
	return entries, nil
}

func (l *lines) readNames(count int) (names []string, heading string, err error) {
	if heading = strings.ToLower(l.next()); !strings.HasPrefix(heading, "*") {
		return nil, "", l.errorf(`expected a heading such as "* row and column names", but found %s`, input.Quote(heading))
	}
	for len(names) < count {
		line := l.next()
		if line == "" || line[0] == '*' {
			return nil, "", l.errorf("there are %d names, but the first line promises %d", len(names), count)
		}
		names = append(names, nameOf(line))
	}
	return names, heading, nil
}

// readCSV takes the rows' names from the first column.
func readCSV(path string, in io.Reader) (*Matrix, error) {
	text := bufio.NewReader(decoded(in))
	m, reader := &Matrix{Path: path}, csv.NewReader(text)
	// A spreadsheet may have saved it with another separator.
	start, _ := text.Peek(text.Size())
	if at := bytes.IndexAny(start, ",;\t"); at >= 0 {
		reader.Comma = rune(start[at])
	}
	reader.ReuseRecord, reader.LazyQuotes, reader.FieldsPerRecord = true, true, -1
	var rows sparseRows
	var values []float64
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, m.errorf("%w", err)
		}
		for len(cells) > max(1, len(m.Columns)+1) && strings.TrimSpace(cells[len(cells)-1]) == "" {
			cells = cells[:len(cells)-1]
		}
		line, _ := reader.FieldPos(0)
		switch {
		case !slices.ContainsFunc(cells, func(cell string) bool { return strings.TrimSpace(cell) != "" }):
			continue
		case values == nil:
			for _, cell := range cells[1:] {
				m.Columns = append(m.Columns, nameOf(cell))
			}
			values = make([]float64, len(m.Columns))
			continue
		case len(cells) != len(values)+1:
			return nil, input.Errorf(path, line, "this row has %d cells, but the header has %d", len(cells), len(values)+1)
		}
		for j, cell := range cells[1:] {
			var ok bool
			if values[j], ok = ParseNumber(strings.TrimSpace(cell)); !ok {
				return nil, input.Errorf(path, line, "%s needs a number, but has %s", input.Quote(m.Columns[j]), input.Quote(cell))
			}
		}
		rows.add(values)
		m.Rows = append(m.Rows, nameOf(cells[0]))
	}
	if len(m.Rows) == 0 || len(m.Columns) == 0 {
		return nil, m.errorf("the file needs a header of names, and rows that each start with a name")
	}
	m.entries = rows.entries
	return m, nil
}
