package table

import (
	"math"
	"slices"
	"testing"
)

func FuzzTable(f *testing.F) {
	for _, seed := range []string{
		"t,y\n1,2.5\n2,\n", "Title\n# note\nt;y\r\n03/04/2020;1.234,5\r\n13/04/2020 6:00 pm;NA\r\n", "\"t\" \"y\"\n\"1\" 1 2\n",
		"\xff\xfet\x00\t\x00y\x00\n\x001\x00\t\x002\x00", "sep=|\nt|y\n(d)|[m]\n1|\"a\nb\"\n", ",a,b\na,1,0\nb,0,1\n",
	} {
		f.Add([]byte(seed))
	}
	b := newBook(f)
	b.row("Sheet1", "A1", "t", "y")
	b.row("Sheet1", "A2", 1, 2.5)
	f.Add([]byte(b.data()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if points, err := parsePoints("data.csv", data); err != nil {
			outcome(t, 0, err)
		} else if slices.ContainsFunc(points.Rows, func(p []float64) bool { return len(p) == 0 || len(p) != len(points.Taken) }) {
			t.Errorf("the points are %v", points)
		}
		for _, read := range []func() (*Table, error){
			func() (*Table, error) { return parse("data.csv", data, []string{"t", "y"}) },
			func() (*Table, error) {
				matrix, _, err := parseMatrix("data.csv", data)
				return matrix, err
			},
		} {
			table, err := read()
			if err != nil {
				outcome(t, 0, err)
				continue
			}
			for column := range table.Names() {
				values, err := table.Times(column, "")
				outcome(t, 0, err)
				if err == nil && (len(values) != table.Len() || len(values) == 0 || slices.ContainsFunc(values, func(v float64) bool { return math.IsInf(v, 0) })) {
					t.Errorf("column %d of %d rows is %v", column, table.Len(), values)
				}
			}
		}
	})
}
