package table

import (
	"iter"
	"strings"
	"unicode"
)

// A separator stands between the cells of a row.
type separator byte

const (
	tab       separator = '\t'
	semicolon separator = ';'
	comma     separator = ','
	bar       separator = '|'
	// blanks is any run of spaces and tabs.
	blanks separator = ' '
	// gaps is a tab or several spaces, in aligned columns whose cells hold spaces.
	gaps separator = 1
	// lineEnd makes each line one cell.
	lineEnd separator = '\n'
	// grid marks the cells of a workbook.
	grid separator = 0
)

// separators are tried in this order, and the earlier wins a tie.
var separators = []separator{tab, semicolon, comma, bar, blanks, gaps, lineEnd}

func (s separator) isBlank() bool { return s == blanks || s == gaps }

// A record is a row that is not blank.
type record struct {
	line  int
	cells []string
	// comment is set if the row began with "#", which cells then lack.
	comment bool
	// quoted is set if the first cell stood in quotes.
	quoted bool
}

func (r record) cell(column int) string {
	if column < len(r.cells) {
		return r.cells[column]
	}
	return ""
}

// width counts cells up to the last that is not empty.
func (r record) width() int {
	n := len(r.cells)
	for n > 0 && r.cells[n-1] == "" {
		n--
	}
	return n
}

func isSpace(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' }

func trim(cell string) string {
	if n := len(cell); n > 0 && cell[0] > ' ' && cell[0] < 0x80 && cell[n-1] > ' ' && cell[n-1] < 0x80 {
		return cell
	}
	return strings.TrimFunc(cell, isSpace)
}

// isComment tells a comment from a spreadsheet's error value in the first cell.
func isComment(line string) bool {
	if !strings.HasPrefix(line, "#") {
		return false
	}
	for _, value := range []string{"#N/A", "#NV", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"} {
		if strings.HasPrefix(line, value) {
			return false
		}
	}
	return true
}

// A splitter cuts text into cells. Unlike encoding/csv it takes runs of blanks
// as separators, and a stray quote in a title or note as plain text.
type splitter struct {
	rest      string
	line      int
	separator separator
}

// split yields the records of text. It stops reading a row at most cells.
// If they are transient, each overwrites the cells of the last.
func split(text string, sep separator, most int, areTransient bool) iter.Seq[record] {
	return func(yield func(record) bool) {
		s := splitter{rest: text, line: 1, separator: sep}
		for r := (record{}); s.rest != ""; {
			if !areTransient {
				r.cells = make([]string, max(1, len(r.cells)))
			}
			r = s.record(r.cells[:0], most)
			if r.width() > 0 && !yield(r) {
				return
			}
		}
	}
}

func (s *splitter) record(room []string, most int) record {
	s.skipPadding()
	r := record{line: s.line, cells: room, comment: isComment(s.rest)}
	if r.comment {
		line, after, _ := strings.Cut(s.rest, "\n")
		inner := splitter{rest: strings.TrimLeft(line, "#"), separator: s.separator}
		r.cells = inner.cells(r.cells, most)
		s.rest = after
		s.line++
		return r
	}
	r.quoted = strings.HasPrefix(s.rest, `"`)
	r.cells = s.cells(r.cells, most)
	return r
}

// cells appends the cells up to the end of the line, which it consumes.
func (s *splitter) cells(cells []string, most int) []string {
	for len(cells) < most {
		s.skipPadding()
		if s.separator.isBlank() && (s.rest == "" || s.rest[0] == '\n') {
			break
		}
		cell, ok := s.quotedCell()
		if !ok {
			end := s.cellEnd(s.rest)
			cell, s.rest = s.rest[:end], s.rest[end:]
		}
		cells = append(cells, trim(cell))
		if s.rest == "" || s.rest[0] == '\n' {
			break
		}
		s.rest = s.rest[1:]
	}
	_, s.rest, _ = strings.Cut(s.rest, "\n")
	s.line++
	return cells
}

func (s *splitter) skipPadding() { s.rest = s.unpadded(s.rest) }

func (s *splitter) unpadded(text string) string {
	for text != "" && (text[0] == ' ' || text[0] == '\t' && s.separator != tab) {
		text = text[1:]
	}
	return text
}

func (s *splitter) cellEnd(text string) int {
	for i := range len(text) {
		switch c := text[i]; {
		case c == '\n', c == byte(s.separator) && s.separator != gaps:
			return i
		case c == '\t' && s.separator.isBlank():
			return i
		case c == ' ' && s.separator == gaps && strings.HasPrefix(text[i:], "  "):
			return i
		}
	}
	return len(text)
}

// quotedCell consumes a cell in double quotes, if they close where a cell ends.
func (s *splitter) quotedCell() (string, bool) {
	if !strings.HasPrefix(s.rest, `"`) {
		return "", false
	}
	end := 1
	for {
		next := strings.IndexByte(s.rest[end:], '"')
		if next < 0 {
			return "", false
		}
		end += next + 1
		if !strings.HasPrefix(s.rest[end:], `"`) {
			break
		}
		end++
	}
	after := s.rest[end:]
	if !s.separator.isBlank() {
		after = s.unpadded(after)
	}
	if s.cellEnd(after[:min(len(after), 2)]) > 0 {
		return "", false
	}
	cell := s.rest[1 : end-1]
	s.rest = after
	s.line += strings.Count(cell, "\n")
	return strings.ReplaceAll(cell, `""`, `"`), true
}
