package table

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"

	"github.com/knothe-maps/knothe/internal/input"
)

// ReadSheet is Read for one sheet of a workbook.
func ReadSheet(path, sheet string, expected ...string) (*Table, error) {
	data, err := input.ReadFile(path, input.MaxFileBytes)
	if err != nil {
		return nil, err
	}
	sheets, err := sheetsOf(path, data)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, s := range sheets {
		if names = append(names, s.sheet); strings.EqualFold(trim(s.sheet), trim(sheet)) {
			return tableOf(path, []source{s}, expected)
		}
	}
	return nil, input.Errorf(path, 0, "there is no sheet %s with cells in view; the workbook has %s", input.Quote(sheet), quoteAll(names))
}

var errTooManyCells = fmt.Errorf("the workbook passes the limit of %d cells; save the table as CSV", input.MaxWorkbookCells)

// hasTooManyCells counts the tags of values, which is many times faster than parsing them.
func hasTooManyCells(data []byte) bool {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return false
	}
	cells, unread, chunk := 0, input.MaxFileBytes, make([]byte, 1<<20)
	for _, part := range archive.File {
		if !strings.Contains(part.Name, "worksheets/") {
			continue
		}
		text, err := part.Open()
		for err == nil && unread > 0 && cells <= input.MaxWorkbookCells {
			var n int
			n, err = io.ReadFull(text, chunk)
			cells, unread = cells+bytes.Count(chunk[:n], []byte("</c>")), unread-n
		}
	}
	return cells > input.MaxWorkbookCells
}

// sheetsOf returns the visible sheets of an xlsx workbook.
func sheetsOf(path string, data []byte) (sheets []source, err error) {
	defer func() {
		// A damaged file must not end the program, whatever the library makes of it.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("it is damaged (%v)", cause)
		}
		if err != nil {
			err = input.Errorf(path, 0, "cannot read the file as an xlsx workbook: %w", err)
		}
	}()
	if hasTooManyCells(data) {
		return nil, errTooManyCells
	}
	file, err := excelize.OpenReader(bytes.NewReader(data), excelize.Options{
		RawCellValue: true, UnzipSizeLimit: input.MaxFileBytes, UnzipXMLSizeLimit: input.MaxFileBytes,
	})
	if err != nil {
		return nil, err
	}
	defer file.Close()
	properties, err := file.GetWorkbookProps()
	if err != nil {
		return nil, err
	}
	book := workbook{file: file, from1904: properties.Date1904 != nil && *properties.Date1904, dateStyles: map[int]bool{}}
	for _, name := range file.GetSheetList() {
		if visible, _ := file.GetSheetVisible(name); !visible {
			continue
		}
		records, err := book.records(name)
		if err != nil {
			return nil, fmt.Errorf("sheet %s: %w", input.Quote(name), err)
		}
		if len(records) > 0 {
			sheets = append(sheets, source{records: slices.Values(records), separator: grid, sheet: name})
		}
	}
	if len(sheets) == 0 {
		return nil, errors.New("it has no sheet with cells; save the table as .xlsx or CSV")
	}
	return sheets, nil
}

type workbook struct {
	file       *excelize.File
	from1904   bool
	dateStyles map[int]bool
	cells      int
}

// records gives numbers in full, not as the sheet displays them, and dates as
// ISO text.
func (w *workbook) records(sheet string) ([]record, error) {
	records, err := w.rawRecords(sheet)
	if err != nil {
		return nil, err
	}
	for _, r := range records {
		for column, cell := range r.cells {
			name, err := excelize.CoordinatesToCellName(column+1, r.line)
			if err != nil {
				return nil, err
			}
			if cell == "" {
				cell = w.computed(sheet, name)
			}
			if r.cells[column], err = w.withDate(sheet, name, cell); err != nil {
				return nil, err
			}
		}
	}
	records = slices.DeleteFunc(records, func(r record) bool { return r.width() == 0 })
	margin := input.MaxTableColumns
	for _, r := range records {
		margin = min(margin, slices.IndexFunc(r.cells, func(cell string) bool { return cell != "" }))
	}
	for i := range records {
		r := &records[i]
		r.cells = r.cells[margin:]
		if r.comment = isComment(r.cells[0]); r.comment {
			r.cells[0] = trim(strings.TrimLeft(r.cells[0], "#"))
		}
	}
	return records, nil
}

// rawRecords streams the sheet, so that the limit holds before it is loaded whole.
func (w *workbook) rawRecords(sheet string) ([]record, error) {
	rows, err := w.file.Rows(sheet)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var records []record
	for line := 1; rows.Next(); line++ {
		cells, err := rows.Columns(excelize.Options{RawCellValue: true})
		if err != nil {
			return nil, err
		}
		if w.cells += len(cells); w.cells > input.MaxWorkbookCells || line > excelize.TotalRows {
			return nil, errTooManyCells
		}
		for i, cell := range cells {
			cells[i] = trim(cell)
		}
		if len(cells) > 0 {
			records = append(records, record{line: line, cells: cells})
		}
	}
	return records, rows.Error()
}

// computed returns the value of a formula that was saved without one, as scripts
// save them, or else the formula. Such a cell must not pass for a missing one.
func (w *workbook) computed(sheet, name string) string {
	formula, _ := w.file.GetCellFormula(sheet, name)
	if formula == "" {
		return ""
	}
	value, err := w.file.CalcCellValue(sheet, name, excelize.Options{RawCellValue: true})
	if err != nil {
		return "=" + formula
	}
	return trim(value)
}

// withDate spells out a cell that is a day number shown as a date.
func (w *workbook) withDate(sheet, name, cell string) (string, error) {
	serial, notNumber := strconv.ParseFloat(cell, 64)
	if notNumber != nil || !(serial >= 1 && serial < 3e6) {
		return cell, nil
	}
	style, err := w.file.GetCellStyle(sheet, name)
	if err != nil || !w.showsDate(style) {
		return cell, err
	}
	t, err := excelize.ExcelDateToTime(serial, w.from1904)
	return strings.TrimSuffix(t.Format("2006-01-02 15:04:05.999"), " 00:00:00"), err
}

// formatLiterals are the parts of a number format that stand for themselves.
var formatLiterals = regexp.MustCompile(`"[^"]*"|\[[^\]]*\]|[\\_*].`)

func (w *workbook) showsDate(id int) bool {
	shows, known := w.dateStyles[id]
	if known {
		return shows
	}
	if style, err := w.file.GetStyle(id); err == nil && style.CustomNumFmt != nil {
		shows = strings.ContainsAny(formatLiterals.ReplaceAllString(*style.CustomNumFmt, ""), "dDyY")
	} else if err == nil { // The built-in date formats of ECMA-376, part 1, 18.8.30.
		n := style.NumFmt
		shows = n >= 14 && n <= 17 || n == 22 || n >= 27 && n <= 31 || n == 36 || n >= 50 && n <= 58
	}
	w.dateStyles[id] = shows
	return shows
}
