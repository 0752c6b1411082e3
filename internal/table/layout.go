package table

import (
	"iter"
	"slices"
)

// A layout is one reading of a table's first rows: where its header is, and
// how well that explains them.
type layout struct {
	// header indexes the sample, and is -1 if no row can be the header.
	header int
	// found counts the expected names in the header.
	found int
	// explained counts the bytes of the values that lie under the header.
	explained int
	// columns breaks a tie: under "t,y", "1,5" is two numbers.
	columns int
}

func (l layout) betterThan(other layout) bool {
	if l.found != other.found {
		return l.found > other.found
	}
	if l.explained != other.explained {
		return l.explained > other.explained
	}
	return l.explained > 0 && l.columns > other.columns
}

// sampleOf returns enough of the first records to judge a layout by.
func sampleOf(records iter.Seq[record]) []record {
	const enoughRows, enoughCells, mostRows = 400, 200_000, 10_000
	var sample []record
	rows, cells := 0, 0
	for r := range records {
		sample = append(sample, r)
		cells += len(r.cells)
		if !r.comment {
			rows++
		}
		if rows >= enoughRows || cells > enoughCells && rows > 2 || len(sample) >= mostRows {
			break
		}
	}
	return sample
}

// isValue reports whether a cell is a number, a limit or a date in any convention.
func isValue(cell string) bool { return classify(cell) != notNumber || isLimit(cell) || IsDate(cell) }

// A shape describes the typical row of data in a sample.
type shape struct {
	width int
	// holdsValues is set for the columns that are mostly numbers or dates.
	holdsValues []bool
}

func shapeOf(sample []record) shape {
	var s shape
	var balance []int
	rowsOfWidth := map[int]int{}
	for _, r := range sample {
		if r.comment || !slices.ContainsFunc(r.cells, isValue) {
			continue
		}
		width := r.width()
		if rowsOfWidth[width]++; rowsOfWidth[width] >= rowsOfWidth[s.width] {
			s.width = width
		}
		balance = append(balance, make([]int, max(0, width-len(balance)))...)
		for column, cell := range r.cells[:width] {
			if isValue(cell) {
				balance[column]++
			} else if !isMissing(cell) {
				balance[column]--
			}
		}
	}
	for _, b := range balance[:s.width] {
		s.holdsValues = append(s.holdsValues, b >= 0)
	}
	return s
}

// count returns the values and the words that a row has in columns of values.
func (s shape) count(r record) (values, words int) {
	for column, cell := range r.cells[:min(len(r.cells), s.width)] {
		switch {
		case !s.holdsValues[column] || isMissing(cell):
		case isValue(cell):
			values++
		default:
			words++
		}
	}
	return values, words
}

// rank orders the rows that could be the header, and is 0 for one that cannot.
func (s shape) rank(r record, sep separator) int {
	values, words := s.count(r)
	fits := r.width() == s.width || r.width() > s.width && !r.comment && !sep.isBlank()
	switch {
	case words == 0 && s.width > 0, isUnits(r), r.comment && (!fits || values > 0):
		return 0
	case r.comment:
		return rankComment
	case fits && values == 0:
		return rankPlain
	case fits:
		return rankNumbered
	default:
		return rankMisfit
	}
}

const (
	rankMisfit   = iota + 1 // words, but not one for each column
	rankNumbered            // some names are numbers
	rankComment             // as numpy.savetxt writes a header
	rankPlain
)

// findLayout takes as header the row above the data that has the most expected
// names; failing that, the one that looks most like a header; failing that, the
// last. Rows below the first sound row of data are never candidates, so no
// data is dropped as a title.
func findLayout(sample []record, sep separator, expected map[string]bool) layout {
	s := shapeOf(sample)
	best, bestRank := layout{header: -1}, 0
	for i, r := range sample {
		values, words := s.count(r)
		isData := !r.comment && values > 0 && words == 0
		if isData && (bestRank > rankMisfit || best.found > 0 || values > 1) {
			break
		}
		rank, found := s.rank(r, sep), countExpected(r, expected)
		if rank == 0 {
			continue
		}
		// Of rows that may be damaged data, and in a table with no values, the first is the header.
		laterWins := rank == bestRank && rank != rankNumbered && s.width > 0
		if best.header == i-1 && bestRank == rankPlain && s.width > 1 && isBareUnits(r) && found <= best.found {
			continue
		}
		if found > best.found || found == best.found && (rank > bestRank || laterWins) {
			best, bestRank = layout{header: i, found: found}, rank
		}
	}
	if best.header >= 0 {
		best.explained = explained(sample[best.header], sample[best.header+1:], sep)
		best.columns = s.width
	}
	return best
}

func countExpected(r record, expected map[string]bool) int {
	found := map[string]bool{}
	for _, cell := range r.cells {
		if k := key(cell); expected[k] {
			found[k] = true
		} else if k = key(withoutUnit(cell)); expected[k] {
			found[k] = true
		}
	}
	return len(found)
}

// explained adds a byte for each separator, so that "1,5" counts the same as
// one number and as two. A row that is wider than the header counts nothing.
func explained(header record, rows []record, sep separator) int {
	width := len(header.cells)
	if hasRowNames(header, rows, sep) {
		width++
	}
	bytes := 0
	for _, r := range rows {
		if !r.comment && r.width() <= width && (!sep.isBlank() || r.width() == width) {
			bytes += valueBytes(r)
		}
	}
	return bytes
}

func valueBytes(r record) int {
	bytes := 0
	for _, cell := range r.cells {
		if isValue(cell) {
			bytes += len(cell) + 1
		}
	}
	return bytes
}

// hasRowNames recognises R's write.table, whose header lacks a cell for the
// quoted name that begins each row.
func hasRowNames(header record, rows []record, sep separator) bool {
	return sep != grid && header.quoted && len(rows) > 0 && !slices.ContainsFunc(rows, func(r record) bool {
		return !r.comment && (!r.quoted || len(r.cells) != len(header.cells)+1 || !isRowName(r.cells[0]))
	})
}

func isRowName(cell string) bool { return classify(cell) == notNumber || classify(cell) == whole }
