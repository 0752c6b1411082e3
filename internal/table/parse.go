package table

import (
	"bytes"
	"iter"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
)

// A source is one way to see a file as records: text cut at one separator, or
// one sheet of a workbook.
type source struct {
	records iter.Seq[record]
	// text is empty for a sheet.
	text      string
	separator separator
	sheet     string
}

func sourcesOf(path string, data []byte) ([]source, error) {
	switch {
	case bytes.HasPrefix(data, []byte("PK\x03\x04")):
		return sheetsOf(path, data)
	case bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")):
		return nil, input.Errorf(path, 0, "this is an old .xls workbook, or one with a password; save it as plain .xlsx or CSV")
	case bytes.HasPrefix(data, []byte("\x1f\x8b")):
		return nil, input.Errorf(path, 0, "the file is compressed with gzip; unpack it first")
	}
	text, err := input.Decode(path, data)
	if err != nil {
		return nil, err
	}
	candidates := separators
	// Excel's "sep=;" line names the separator.
	if first, _, _ := strings.Cut(text, "\n"); len(first) == len("sep=;") && strings.EqualFold(first[:4], "sep=") {
		candidates, text = []separator{separator(first[4])}, text[len(first):]
	}
	var sources []source
	for _, sep := range candidates {
		sources = append(sources, source{records: split(text, sep, input.MaxTableColumns+1, false), text: text, separator: sep})
	}
	return sources, nil
}

func parse(path string, data []byte, expected []string) (*Table, error) {
	sources, err := sourcesOf(path, data)
	if err != nil {
		return nil, err
	}
	return tableOf(path, sources, expected)
}

func tableOf(path string, sources []source, expected []string) (*Table, error) {
	from, best, err := choose(path, sources, expected)
	if err != nil {
		return nil, err
	}
	records, err := from.collect(path)
	if err != nil {
		return nil, err
	}
	if best.header < 0 {
		return nil, input.Errorf(path, records[0].line, "the table has no header: put a row of column names above %s",
			quoteAll(records[0].cells))
	}
	header, rows := records[best.header], dataRows(records[best.header+1:])
	if len(rows) == 0 {
		return nil, input.Errorf(path, header.line, "there are no rows under the header %s", quoteAll(header.cells))
	}
	if hasRowNames(header, rows, from.separator) {
		header.cells = slices.Insert(header.cells, 0, "")
	}
	if err := checkWidths(path, &header, rows, from.separator); err != nil {
		return nil, err
	}
	t := newTable(path, header, rows, from.separator)
	if from.separator == grid && len(sources) > 1 {
		t.chosenSheet = from.sheet
	}
	return t, nil
}

// choose returns the source that reads best as a table.
func choose(path string, sources []source, expected []string) (source, layout, error) {
	keys := map[string]bool{}
	for _, name := range expected {
		keys[key(name)] = true
	}
	delete(keys, "")
	from, best := sources[0], layout{header: -1, explained: -1}
	for _, s := range sources {
		sample := sampleOf(s.records)
		if len(sample) > 0 && len(sample[0].cells) > input.MaxTableColumns {
			return source{}, layout{}, tooWide(path, sample[0])
		}
		l := findLayout(sample, s.separator, keys)
		if l.header < 0 && s.separator != grid {
			l.explained = sampleBytes(sample) - 1
		}
		if s.separator == grid {
			// A later sheet must earn its place by names, not by size.
			l.explained, l.columns = min(l.explained, 1), 0
		}
		if l.betterThan(best) {
			from, best = s, l
		}
	}
	return from, best, nil
}

func sampleBytes(sample []record) int {
	bytes := 0
	for _, r := range sample {
		if !r.comment {
			bytes += valueBytes(r)
		}
	}
	return bytes
}

// collect returns at least one record. A long text is measured first, lest one past the limits fill the memory.
func (s source) collect(path string) (all []record, err error) {
	if len(s.text) > input.MaxTableRows {
		if err := withinLimits(path, split(s.text, s.separator, input.MaxTableColumns+1, true), func(record) {}); err != nil {
			return nil, err
		}
	}
	if err = withinLimits(path, s.records, func(r record) { all = append(all, r) }); err == nil && len(all) == 0 {
		err = input.Errorf(path, 0, "the table is empty")
	}
	return all, err
}

func withinLimits(path string, records iter.Seq[record], visit func(record)) error {
	rows, widest := 0, 0
	for r := range records {
		if len(r.cells) > input.MaxTableColumns {
			return tooWide(path, r)
		}
		if rows, widest = rows+1, max(widest, len(r.cells)); rows > input.MaxTableRows || rows*widest > input.MaxTableCells {
			return input.Errorf(path, r.line, "the table passes the limit of %d rows or %d cells", input.MaxTableRows, input.MaxTableCells)
		}
		visit(r)
	}
	return nil
}

func tooWide(path string, r record) error {
	return input.Errorf(path, r.line, "the row passes the limit of %d columns", input.MaxTableColumns)
}

// dataRows drops comments, and a row of units under the header.
func dataRows(records []record) []record {
	rows := slices.DeleteFunc(records, func(r record) bool { return r.comment })
	if len(rows) > 0 && isUnits(rows[0]) && !strings.ContainsAny(strings.Join(rows[0].cells, ""), "0456789") {
		return rows[1:]
	}
	if len(rows) > 1 && isBareUnits(rows[0]) && headsValues(rows[0], rows[1:]) {
		return rows[1:]
	}
	return rows
}

// checkWidths refuses a row whose cells may have slipped into other columns,
// and cuts the header to the columns in use.
func checkWidths(path string, header *record, rows []record, sep separator) error {
	used := header.width()
	for _, r := range rows {
		used = max(used, r.width())
		switch {
		case sep == grid:
		case r.width() > len(header.cells):
			hint := ""
			if sep == comma {
				hint = "; if numbers have decimal commas, separate the cells with semicolons"
			}
			return widthError(path, r, len(header.cells), hint)
		case sep.isBlank() && len(r.cells) < len(header.cells):
			return widthError(path, r, len(header.cells), "; write NA for a missing value, and put a name with spaces in quotes")
		}
	}
	header.cells = append(header.cells, make([]string, max(0, used-len(header.cells)))...)[:used]
	return nil
}

func widthError(path string, r record, want int, hint string) error {
	return input.Errorf(path, r.line, "expected %d cells in the row but found %d: %s%s", want, len(r.cells), quoteAll(r.cells), hint)
}
