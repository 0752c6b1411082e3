package problem

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

var wells = study("series: well\nobservations:\n  y: ar1(a, 2, k[1])\n", "well,t,y\nA,1,1\nB,1,-1\nA,2,3\nB,2,0\n")

func TestAR1KeepsSeriesApart(t *testing.T) {
	pair := func(first, second float64) float64 {
		return logNormalDensity(first, 0.5, 2) + logNormalDensity(second, 0.5+0.3*(first-0.5), 2*math.Sqrt(1-0.09))
	}
	wantScore(t, wells.load(t), pair(1, 3)+pair(-1, 0), studyPoint...)
	twoColumns := wells.with(t, "problem.yaml", "series: well", "series: [well, depth]")
	twoColumns["data.csv"] = "well,depth,t,y\nA,5,1,1\nA,5.0,2,3\nA,9,1,-1\nA,9,2,0\n"
	wantScore(t, twoColumns.load(t), pair(1, 3)+pair(-1, 0), studyPoint...)
	checkEdits(t, wells, []edit{{"data.csv", "A,2,3\nB", "B,2,3\nA", model}, {"problem.yaml", "series:", "plot: {x: t}\nseries:", nothing}})
}

func TestAR1IsRefusedWhereTheTimeStartsAgain(t *testing.T) {
	unparted := wells.with(t, "problem.yaml", "series: well\n", "")
	for data, want := range map[string]string{
		"well,t,y\nA,1,1\nA,2,3\nB,1,-1\nB,2,0\n":                                          `refused: starts again at line 4|"series: well"`,
		"well,t,y\nA,1,1\nB,1,3\nA,2,-1\nB,2,0\n":                                          `refused: repeats at line 3|"series: well"`,
		"site no,Date,y\n1,2020-01-01,1\n1,2020-01-02,3\n2,2020-01-01,1\n2,2020-01-02,0\n": `refused: "series: "site no""`,
		"well,t,y\nA,1,\nA,2,\nB,1,\nB,2,\n":                                               `refused: "series: well"`,
		"t,y\n1,1\n3,3\n2,0\n":                                                             "refused: sort the rows",
		"t,y\n1,1\n1,3\n2,0\n":                                                             "note: repeats at line 3",
		"well,x,y\nA,1,1\nA,2,3\nB,1,-1\nB,2,0\n":                                          `note: "series: well"`,
		"well,y\nA,1\nA,3\nB,-1\nB,0\n":                                                    `note: the column "well"`,
		"t,y\n3,1\n2,3\n1,0\n":                                                             "",
		"t,y\n1,1\n2,3\n3,0\n1.5,\n":                                                       "",
		"rain,t,y\n5,1,1\n0,2,3\n7,3,0\n":                                                  "",
		"year,month,y\n2020,11,1\n2020,12,3\n2021,1,0\n2021,2,0\n":                         `note: "year" repeats`,
	} {
		unparted["data.csv"] = data
		p, err := Load(unparted.write(t))
		got := ""
		if err != nil {
			got = "refused: " + err.Error()
		} else if len(p.Notes) > 0 {
			got = "note: " + p.Notes[0]
		}
		kind, words, _ := strings.Cut(want, ": ")
		isMissing := func(word string) bool { return !strings.Contains(got, word) }
		if !strings.HasPrefix(got, kind) || want == "" && got != "" || slices.ContainsFunc(strings.Split(words, "|"), isMissing) {
			t.Errorf("%q:\n got %s\nwant %s", data, got, want)
		}
	}
}

// Each well's errors are slow, and the rows alternate between the wells.
func TestTheMisfitTestComparesNeighboursInASeries(t *testing.T) {
	data := "well,t,y\n"
	for i := range 60 {
		data += fmt.Sprintf("A,%d,%g\nB,%[1]d,%[3]g\n", i, math.Sin(float64(i)/5), math.Cos(float64(i)/5))
	}
	warning := func(f files) string {
		return strings.Join(f.load(t).Misfits([][]float64{{0, 1, 1}}, make([][]float64, 1), rand.New(rand.NewPCG(1, 1))), "")
	}
	if got := warning(study("series: well\nobservations:\n  y: normal(a, 1)\n", data)); !strings.Contains(got, "follow a pattern") {
		t.Errorf("got %q", got)
	}
	rows := strings.Fields(data)
	slices.SortStableFunc(rows[1:], func(a, b string) int { return strings.Compare(a[:1], b[:1]) })
	if got := warning(study("observations:\n  y: normal(a, 1)\n", strings.Join(rows, "\n"))); !strings.Contains(got, `use ar1 with the line "series: well"`) {
		t.Errorf("got %q", got)
	}
}

func TestPlotsGetTheirAxisAndLabels(t *testing.T) {
	f := study("series: well\nobservations:\n  y: normal(a, 1)\n", "well,rain,when,y\n1,5,2020-03-02,1\n2,0,2020-03-01,\n1,7,2020-03-04,2\n")
	p := f.load(t)
	s := p.Observed()[0]
	if s.AxisName != "when" || !slices.Equal(s.Axis, []float64{1, 0, 3}) || s.AxisOrigin.Format(time.DateOnly) != "2020-03-01" || !slices.Equal(s.Labels, []string{"1", "2", "1"}) {
		t.Errorf("got %+v", s)
	}
	if names, cells := p.OtherColumns(); !slices.Equal(names, []string{"well", "rain", "when"}) || cells[2][1] != "2020-03-01" {
		t.Errorf("the other columns are %q, with %q", names, cells)
	}
	if s = f.with(t, "problem.yaml", "series:", "plot: {x: rain}\nseries:").load(t).Observed()[0]; s.AxisName != "rain" || !s.AxisOrigin.IsZero() {
		t.Errorf("got %+v", s)
	}
}

func TestFaultsOfSeriesAndPlots(t *testing.T) {
	checkFaults(t, wells, "problem.yaml", []fault{
		{"series: well", "series: wel", at(5), `did you mean "well"`},
		{"series: well", "series: {a: b}", at(5), "the name of a column"},
		{"series:", "plot: {x: well}\nseries:", at(5), "holds text"},
		{"series:", "plot: {x: time}\nseries:", at(5), `no column "time"`},
		{"series:", "plot: {y: t}\nseries:", at(5), `unknown key "y"`},
	})
	checkFaults(t, wells, "data.csv", []fault{{"B,2", ",2", "data.csv:5", "the row has no series"}})
}
