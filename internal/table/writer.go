package table

import (
	"bufio"
	"io"
	"math"
	"strconv"
	"strings"
)

// Writer writes CSV cell by cell. Flush reports the first error.
type Writer struct {
	out     *bufio.Writer
	cells   int
	written bool
}

// NewWriter returns a Writer that buffers its output.
func NewWriter(w io.Writer) *Writer { return &Writer{out: bufio.NewWriterSize(w, 64<<10)} }

// Header writes a whole row of text.
func (w *Writer) Header(names ...string) {
	for _, name := range names {
		w.Text(name)
	}
	w.EndRow()
}

// Text writes a cell that a spreadsheet shows as text. One that it would run as
// a formula gets an apostrophe in front, which Read takes off a column's name.
func (w *Writer) Text(text string) {
	if isFormula(text) {
		text = "'" + text
	}
	// Spreadsheets in many countries split at semicolons.
	if strings.ContainsAny(text, "\",;\t\r\n") || strings.HasPrefix(text, "#") {
		text = `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
	}
	w.cell(append(w.separated(), text...), text != "")
}

// Number writes the shortest digits that read back as v. NaN is an empty cell,
// and the infinities are Inf and -Inf, which pandas and R both read.
func (w *Writer) Number(v float64) {
	cell := w.separated()
	switch {
	case math.IsInf(v, 1):
		cell = append(cell, "Inf"...)
	case v == math.Trunc(v) && math.Abs(v) < 1e15:
		cell = strconv.AppendFloat(cell, v, 'f', -1, 64)
	case !math.IsNaN(v):
		cell = strconv.AppendFloat(cell, v, 'g', -1, 64)
	}
	w.cell(cell, !math.IsNaN(v))
}

// Numbers writes a cell for each value.
func (w *Writer) Numbers(values []float64) {
	for _, v := range values {
		w.Number(v)
	}
}

// EndRow ends the current row.
func (w *Writer) EndRow() {
	end := "\n"
	if w.cells == 1 && !w.written {
		end = "NA\n" // Readers skip a blank line.
	}
	_, _ = w.out.WriteString(end) // bufio keeps the error for Flush.
	w.cells, w.written = 0, false
}

// Flush writes what is buffered, and returns the first error so far.
func (w *Writer) Flush() error { return w.out.Flush() }

func (w *Writer) separated() []byte {
	if w.cells == 0 {
		return w.out.AvailableBuffer()
	}
	return append(w.out.AvailableBuffer(), ',')
}

func (w *Writer) cell(text []byte, filled bool) {
	_, _ = w.out.Write(text) // bufio keeps the error for Flush.
	w.cells++
	w.written = w.written || filled
}

func isFormula(text string) bool {
	text = strings.TrimLeftFunc(text, isSpace)
	return text != "" && strings.ContainsAny(text[:1], "=+-@")
}

// unguard undoes the apostrophe that Text adds.
func unguard(name string) string {
	if rest, ok := strings.CutPrefix(name, "'"); ok && isFormula(rest) {
		return rest
	}
	return name
}
