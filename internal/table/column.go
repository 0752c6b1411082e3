package table

import (
	"math"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
)

// Numbers returns a column's finite numbers, with NaN for a missing cell.
func (t *Table) Numbers(column int) ([]float64, error) {
	mark, err := t.decimalMark(column)
	if err != nil {
		return nil, err
	}
	numbers := make([]float64, len(t.rows))
	for row, r := range t.rows {
		cell := r.cell(column)
		if isMissing(cell) {
			numbers[row] = math.NaN()
		} else if numbers[row] = value(cell, mark); math.IsInf(numbers[row], 0) {
			return nil, t.cellError(row, column, "is not a finite number")
		}
	}
	return numbers, nil
}

// IsText reports whether fewer than half of a column's filled cells are numbers.
// It tells a column of labels from one of numbers with a slip in it.
func (t *Table) IsText(column int) bool {
	balance := 0
	for _, r := range t.rows {
		if cell := r.cell(column); classify(cell) != notNumber || isLimit(cell) {
			balance++
		} else if !isMissing(cell) {
			balance--
		}
	}
	return balance < 0
}

// markEvidence holds, for each form, 1 + the first row that has it, or 0.
type markEvidence [commaOpen + 1]int

func (e markEvidence) has(f form) bool { return e[f] > 0 }
func (e markEvidence) row(f form) int  { return e[f] - 1 }

func (t *Table) columnMarks(column int) markEvidence {
	var seen markEvidence
	for row, r := range t.rows {
		if cell := r.cell(column); !isMissing(cell) {
			if f := classify(cell); !seen.has(f) {
				seen[f] = row + 1
			}
			if seen.has(notNumber) {
				break
			}
		}
	}
	return seen
}

// tableMarks leaves out columns of text, where "1,5" may be a list.
func (t *Table) tableMarks() markEvidence {
	var all markEvidence
	for column := range t.names {
		if seen := t.columnMarks(column); !seen.has(notNumber) {
			for f := range seen {
				all[f] = max(all[f], seen[f])
			}
		}
	}
	return all
}

// decimalMark checks a column's cells, and decides between point and comma by
// the column itself or else by the rest of the table.
func (t *Table) decimalMark(column int) (byte, error) {
	if err := t.checkPresent(column); err != nil {
		return 0, err
	}
	seen := t.columnMarks(column)
	switch {
	case seen.has(notNumber) && isLimit(t.Text(seen.row(notNumber), column)):
		return 0, t.cellError(seen.row(notNumber), column, `is a limit, which only a column under "observations" may hold`)
	case seen.has(notNumber):
		return 0, t.cellError(seen.row(notNumber), column, "is not a number; leave a missing value empty, or write NA")
	case seen.has(withPoint) && seen.has(withComma):
		earlier, later := min(seen.row(withPoint), seen.row(withComma)), max(seen.row(withPoint), seen.row(withComma))
		return 0, t.cellError(later, column, "has another decimal mark than %s on line %d; use either points or commas",
			input.Quote(t.Text(earlier, column)), t.Line(earlier))
	case seen.has(withComma):
		return ',', nil
	case seen.has(withPoint), !seen.has(pointOpen) && !seen.has(commaOpen):
		return '.', nil
	case !seen.has(commaOpen) && t.separator == grid:
		return '.', nil
	}
	all := t.marks()
	switch {
	case all.has(withComma) && !all.has(withPoint) && t.separator != grid:
		return ',', nil
	case all.has(withPoint) && !all.has(withComma) && t.separator != grid:
		return '.', nil
	case seen.has(commaOpen):
		return 0, t.ambiguousNumber(seen.row(commaOpen), column, ",")
	case all.has(withComma), t.separator == semicolon && seen.has(whole):
		// Semicolons are the habit of places that write 987 beside 1.234.
		return 0, t.ambiguousNumber(seen.row(pointOpen), column, ".")
	}
	return '.', nil
}

func (t *Table) ambiguousNumber(row, column int, mark string) error {
	cell := t.Text(row, column)
	return t.cellError(row, column,
		"is ambiguous: %q may be a decimal mark or a thousands separator, and nothing else in the table tells which; write %s or %s0",
		mark, strings.Replace(cell, mark, "", 1), cell)
}

// checkPresent refuses a row that ends before the column: a separator may have
// been lost, or the file cut off.
func (t *Table) checkPresent(column int) error {
	for _, r := range t.rows {
		if column >= len(r.cells) && t.separator != grid {
			return widthError(t.path, r, len(t.names), "; leave a missing value empty between its separators, or write NA")
		}
	}
	return nil
}
