package table

import (
	"strings"
	"testing"
	"time"

	"github.com/xuri/excelize/v2"
)

// A book is a workbook under construction.
type book struct {
	*excelize.File
	t testing.TB
}

func newBook(t testing.TB) book { return book{excelize.NewFile(), t} }

func (b book) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b book) row(sheet, from string, cells ...any) {
	_, err := b.NewSheet(sheet)
	b.must(err)
	b.must(b.SetSheetRow(sheet, from, &cells))
}

func (b book) format(from, to, code string) {
	style, err := b.NewStyle(&excelize.Style{CustomNumFmt: &code})
	b.must(err)
	b.must(b.SetCellStyle("Sheet1", from, to, style))
}

func (b book) data() string {
	buffer, err := b.WriteToBuffer()
	b.must(err)
	return buffer.String()
}

func TestWorkbookGivesValuesNotTheirDisplay(t *testing.T) {
	b := newBook(t)
	b.row("Sheet1", "B1", "Outbreak, ward 3")
	b.row("Sheet1", "B3", " T ", "Y", "note")
	b.row("Sheet1", "B4", 1, 1.234, "first")
	b.row("Sheet1", "B6", 2, 12345.678901)
	b.row("Sheet1", "B7", "3")
	b.format("C4", "C6", `#,##0.0 "days"`)
	wantColumns(t, b.data(), "[[1 2 3] [1.234 12345.678901 NaN]]")
}

func TestWorkbookDatesAreNeverAmbiguous(t *testing.T) {
	for _, from1904 := range []bool{false, true} {
		for _, code := range []string{"", "dd/mm/yyyy"} {
			b := newBook(t)
			b.must(b.SetWorkbookProps(&excelize.WorkbookPropsOptions{Date1904: &from1904}))
			b.row("Sheet1", "A1", "t")
			b.row("Sheet1", "A2", time.Date(2020, 3, 4, 0, 0, 0, 0, time.UTC))
			b.row("Sheet1", "A3", time.Date(2020, 4, 3, 12, 0, 0, 0, time.UTC))
			if code != "" {
				b.format("A2", "A3", code)
			}
			if got := timesOf(t, b.data(), "2020-03-01"); got != "[3 33.5]" {
				t.Errorf("from 1904 %v, format %q: got %s", from1904, code, got)
			}
		}
	}
}

func TestSheetIsChosenByItsNames(t *testing.T) {
	b := newBook(t)
	b.row("Sheet1", "A1", "Read me first")
	for i, sheet := range []string{"Hidden", "Data"} {
		b.row(sheet, "A1", "t", "y")
		b.row(sheet, "A2", 1, i)
	}
	b.must(b.SetSheetVisible("Hidden", false))
	wantColumns(t, b.data(), "[[1] [1]]")
}

func TestWorkbookFaults(t *testing.T) {
	b := newBook(t)
	empty := b.data()
	b.row("Sheet1", "A1", "t", "y")
	b.row("Sheet1", "A2", 1, 2)
	b.row("Sheet1", "A4", 2, "none seen")
	for data, want := range map[string]string{
		empty:           "no sheet with cells",
		b.data():        `data.csv:4: "none seen" in column "y" is not a number`,
		b.data()[:2000]: "cannot read the file as an xlsx workbook",
	} {
		if got := columnsOf(t, data, nil, "t", "y"); !strings.Contains(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

// Scripts write formulas without their values.
func TestFormulaWithNoValueIsNotAMissingCell(t *testing.T) {
	b := newBook(t)
	b.row("Sheet1", "A1", "t", "y")
	b.row("Sheet1", "A2", 1, 2)
	b.row("Sheet1", "A3", 2)
	b.must(b.SetCellFormula("Sheet1", "B3", "2*B2"))
	if got := columnsOf(t, b.data(), nil, "t", "y"); got != "[[1 2] [2 4]]" {
		t.Errorf("got %s", got)
	}
}
