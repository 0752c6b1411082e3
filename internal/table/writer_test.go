package table

import (
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestWriterKeepsTextFromRunningAsAFormula(t *testing.T) {
	var out strings.Builder
	w := NewWriter(&out)
	w.Header("=1+1", " @x", "-a", "x[1]", "a;=b", `say "hi"`, "#1")
	w.Numbers([]float64{-1, 0.1, 1e15, 123456789, math.Inf(-1), math.Inf(1), math.NaN()})
	w.EndRow()
	w.Number(math.NaN())
	w.EndRow()
	want := `'=1+1,' @x,'-a,x[1],"a;=b","say ""hi""","#1"` + "\n-1,0.1,1e+15,123456789,-Inf,Inf,\nNA\n"
	if err := w.Flush(); err != nil || out.String() != want {
		t.Errorf("got %s, %v", out.String(), err)
	}
}

func TestWriterReportsAFailedWrite(t *testing.T) {
	reader, closed := io.Pipe()
	reader.Close()
	w := NewWriter(closed)
	w.Header("a")
	if err := w.Flush(); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}

func TestWrittenTablesReadBackExactly(t *testing.T) {
	name := rapid.StringMatching(`[=@#]?[a-cé][a-c;," \[\]|]{0,4}[a-c0-9]`)
	number := rapid.OneOf(rapid.Float64(), rapid.Map(rapid.IntRange(-9999, 9999), func(i int) float64 { return float64(i) / 1000 }),
		rapid.Map(rapid.IntRange(0, 999), func(i int) float64 { return float64(i) }))
	rapid.Check(t, func(t *rapid.T) {
		names := rapid.SliceOfN(name, 1, 4).Draw(t, "names")
		rows := rapid.SliceOfN(rapid.SliceOfN(number, len(names), len(names)), 1, 5).Draw(t, "rows")
		var out bytes.Buffer
		w := NewWriter(&out)
		w.Header(names...)
		for _, row := range rows {
			w.Numbers(row)
			w.EndRow()
		}
		_ = w.Flush()
		table, err := parse("data.csv", out.Bytes(), nil)
		if err != nil || !slices.Equal(table.Names(), names) || table.Len() != len(rows) {
			t.Fatalf("%q gave %+v, %v", &out, table, err)
		}
		for column := range names {
			numbers, err := table.Numbers(column)
			if err != nil || !slices.EqualFunc(numbers, rows, func(v float64, row []float64) bool { return v == row[column] }) {
				t.Fatalf("%q gave %v, %v", &out, numbers, err)
			}
		}
	})
}
