package table

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

// BenchmarkRead shows that the time and memory for a row do not grow with the table.
func BenchmarkRead(b *testing.B) {
	for _, form := range []string{"csv", "semicolons", "xlsx"} {
		for _, rows := range []int{1000, 10_000, 100_000} {
			b.Run(fmt.Sprintf("%s/%d", form, rows), func(b *testing.B) {
				data := sampleTable(b, form, rows)
				b.ReportAllocs()
				for b.Loop() {
					readWhole(b, data)
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*rows), "ns/row")
			})
		}
	}
}

// sampleTable has a column of dates, three of numbers and an empty one.
func sampleTable(b *testing.B, form string, rows int) []byte {
	rng, book := rand.New(rand.NewPCG(1, 1)), newBook(b)
	book.row("Sheet1", "A1", "t", "a", "b", "c", "d")
	text := []byte("t,a,b,c,d\n")
	for i := range rows {
		day, x, y, z := time.Date(1950, 1, 1+i, 0, 0, 0, 0, time.UTC), rng.NormFloat64(), 100*rng.Float64(), rng.IntN(1000)
		if form == "xlsx" {
			book.row("Sheet1", fmt.Sprint("A", i+2), day, x, nil, y, z)
		}
		text = fmt.Appendf(text, "%s,%g,,%g,%d\n", day.Format(time.DateOnly), x, y, z)
	}
	switch form {
	case "xlsx":
		return []byte(book.data())
	case "semicolons":
		return []byte(strings.NewReplacer(",", ";", ".", ",", "\n", "\r\n").Replace(string(text)))
	}
	return text
}

func readWhole(b *testing.B, data []byte) {
	table, err := parse("data", data, nil)
	for column := 0; err == nil && column < len(table.Names()); column++ {
		_, err = table.Times(column, "")
	}
	if err != nil {
		b.Fatal(err)
	}
}
