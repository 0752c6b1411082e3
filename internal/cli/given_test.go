package cli

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/internal/input"
)

func TestGivenValues(t *testing.T) {
	names := []string{"dose", "y[1]", "y[2]"}
	for _, c := range []struct{ name, given, data, refusal string }{
		{name: "flags in any order", given: "y[2]=3; Dose = 1;y[1]=2e0"},
		{name: "a table like the data", given: "dose=1", data: "t;Y\n0,5;2\n1,5;3\n"},
		{name: "a table of one row", data: "y[2],y[1],dose\n3,2,1\n"},
		{name: "a flag beats the table", given: "dose=1;y[2]=3", data: "t,y\n1,2\n2,NA\n"},
		{name: "some missing", given: "dose=1", refusal: "needs a value for y[1], y[2]"},
		{name: "no value", given: "dose", refusal: "name=value"},
		{name: "no number", given: "dose=NaN", refusal: `"NaN" is not a finite number`},
		{name: "unknown name", given: "dos=1", refusal: `not conditional on "dos"`},
		{name: "twice", given: "dose=1;dose=2", refusal: "has a value already"},
		{name: "empty cell", given: "dose=1", data: "t,y\n1,2\n2,\n", refusal: `day.csv:3: the map needs "y[2]"`},
		{name: "too few rows", given: "dose=1", data: "t,y\n1,2\n", refusal: `the map needs "y[2]"`},
		{name: "too many rows", given: "dose=1", data: "t,y\n1,2\n2,3\n3,4\n", refusal: "day.csv:4: the table has 3 rows"},
		{name: "a column for one value", data: "dose,y\n1,2\n5,3\n", refusal: `"dose" is one value`},
	} {
		t.Run(c.name, func(t *testing.T) {
			path := ""
			if c.data != "" {
				path = filepath.Join(t.TempDir(), "day.csv")
				if err := os.WriteFile(path, []byte(c.data), 0o666); err != nil {
					t.Fatal(err)
				}
			}
			values, err := givenValues(names, strings.FieldsFunc(c.given, func(r rune) bool { return r == ';' }), path)
			if c.refusal == "" {
				if err != nil || !slices.Equal(values, []float64{1, 2, 3}) {
					t.Errorf("got %v (%v), want 1, 2 and 3", values, err)
				}
			} else if _, ok := errors.AsType[*input.Error](err); !ok || !strings.Contains(err.Error(), c.refusal) {
				t.Errorf("got %v, want an input error that says %q", err, c.refusal)
			}
		})
	}
}
