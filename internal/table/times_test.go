package table

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func timesOf(t *testing.T, data, start string) string {
	t.Helper()
	table, err := parse("data.csv", []byte(data), []string{"t"})
	if err != nil {
		t.Fatal(err)
	}
	days, err := table.Times(0, start)
	return outcome(t, days, err)
}

func TestDatesCountDays(t *testing.T) {
	for _, c := range []struct{ cells, start, want string }{
		{"2020-02-28|2020-03-01|NA", "", "[0 2 NaN]"},
		{"2020-03-01|2020-02-28", "", "[2 0]"},
		{"2020-02-28|2020-03-01", "2020-01-01", "[58 60]"},
		{"2020-01|2020-03", "", "[0 60]"},
		{"20200228|20200301", "", "[0 2]"},
		{"20200228|20200301", "2020-01-01", "[58 60]"},
		{"20200228|20200399", "", "[2.0200228e+07 2.0200399e+07]"},
		{"1600-01-01|2000-01-01", "", "[0 146097]"},
		{"2020-03-04 06:00|2020-03-05T18:00:00Z|2020-03-05T12:00:00+06:00", "", "[0 1.5 1]"},
		{"3/13/2020 12:00 AM|3/13/2020 6:00 PM", "", "[0 0.75]"},
		{"03/04/2020|13/04/2020", "", "[0 10]"},
		{"03/04/2020|03/14/2020", "", "[0 10]"},
		{"03/04/2020|04/04/2020", "31/03/2020", "[3 4]"},
		{"03.04.2020|03.05.2020", "", "[0 30]"},
		{"31/12/99|01/01/00", "", "[0 1]"},
		{"22-Jan-78|1st February 1978|Feb 2, 1978", "", "[0 10 11]"},

		{"03/04/2020|04/04/2020", "", `data.csv:2: "03/04/2020" in column "t" is ambiguous: the day or the month`},
		{"03/04/2020|04/04/2020", "2020-03-01", `data.csv:2: "03/04/2020" in column "t" is ambiguous`},
		{"2020-03-04|2020-03-05", "01/02/2020", `data.csv: the start, "01/02/2020", is ambiguous`},
		{"13/04/2020|04/14/2020", "", `data.csv:3: "04/14/2020" in column "t" has day and month in another order than "13/04/2020"`},
		{"2021-02-28|2021-02-29", "", `data.csv:3: "2021-02-29" in column "t" is not a date`},
		{"2021-02-28|3", "", `data.csv:3: "3" in column "t" is not a date`},
		{"1|2", "2020-01-01", `data.csv:2: "1" in column "t" is not a date, but the start`},
		{"2020-03-04", "soon", `data.csv: the start, "soon", is not a date`},
	} {
		data := "t;y\n" + strings.ReplaceAll(c.cells, "|", ";1\n") + ";1\n"
		if got := timesOf(t, data, c.start); !strings.HasPrefix(got, c.want) {
			t.Errorf("%s from %q:\n got %s\nwant %s", c.cells, c.start, got, c.want)
		}
	}
}

func TestAnotherColumnTellsTheOrderOfDayAndMonth(t *testing.T) {
	if got := timesOf(t, "t,entered\n03/04/2020,25/04/2020\n04/04/2020,25/04/2020\n", ""); got != "[0 1]" {
		t.Errorf("got %s", got)
	}
}

func TestDatesAreReadRightOrCalledAmbiguous(t *testing.T) {
	layouts := []string{"2006-01-02", "2006/1/2", "02/01/2006", "01/02/2006", "1/2/06", "2.1.2006", "02-01-2006", "2 Jan 2006", "Monday, January 2, 2006", time.RFC3339}
	rapid.Check(t, func(r *rapid.T) {
		layout := rapid.SampledFrom(layouts).Draw(r, "layout")
		first := time.Date(1990, 1, rapid.IntRange(1, 15000).Draw(r, "first"), 0, 0, 0, 0, time.UTC)
		days := append([]int{0}, rapid.SliceOfN(rapid.IntRange(0, 400), 1, 4).Draw(r, "days")...)
		data, telling := "t\ty\n", false
		for _, day := range days {
			date := first.AddDate(0, 0, day)
			data += date.Format(layout) + "\t1\n"
			telling = telling || date.Day() > 12
		}
		if got := timesOf(t, data, ""); got != fmt.Sprint(days) && (telling || !strings.Contains(got, "is ambiguous")) {
			r.Fatalf("%q gave %s", data, got)
		}
	})
}
