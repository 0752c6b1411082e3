package problem

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/internal/table"
)

func reading(read, data string) files {
	return files{
		"problem.yaml": "parameters:\n  a: normal(0, 1)\nmodel:\n  run: [solver]\n  folder: case\n  write: {in.txt: in.tpl}\n  read:\n    out.csv: " + read +
			"\ndata: data.csv\nobservations:\n  y: normal(prediction, 1)\n",
		"case/in.tpl": "{{ a }}\n", "data.csv": data,
	}
}

func TestAnOutputIsMatchedWithTheData(t *testing.T) {
	const (
		steps   = "t,q\n4,40\n0,0\n2,10\n"
		byTime  = "{column: q, at: t}"
		between = "t,y\n3,1\n0,1\n2,\n0.5,1\n"
		twoOut  = "well,t,q\nA,0,0\nB,0,100\nA,2,2\nB,2,102\n"
		twoData = "well,t,y\nB,1,1\nA,2,1\n"
	)
	for _, c := range []struct{ read, data, output, want string }{
		{byTime, between, steps, "[25 0 10 2.5]"},
		{"{column: q, at: t, between: previous}", between, steps, "[10 0 10 0]"},
		{"{column: q, at: t, between: next}", between, steps, "[40 0 10 10]"},
		{"{column: q, at: t, between: previous}", "t,y\n0.3,1\n0.4,1\n", "t,q\n0.2,2\n0.30000000000000004,3\n0.39999999,4\n", "[3 4]"},
		{byTime, "t,y\n2020-01-31,1\n", "T (UTC);q\n30.01.2020;1,5\n03.02.2020;5,5\n", "[2.5]"},
		{"{column: q, at: [well, t]}", twoData, twoOut, "[101 2]"},
		{byTime + "\nseries: well", twoData, twoOut, "[101 2]"},
		{"{column: q, at: well}", "well,y\nB,1\nA,1\n", "well,q\nA,1\nC,3\nB,2\n", "[2 1]"},
		{byTime, "t,y\n1,1\n4,1\n", "t,q\n0,0\n2,NaN\n4,40\n", "[NaN 40]"},
		{"q", "t,y\n0.333333,1\n1,1\n", "t,y,q\n0.333,7,5\n1,7,6\n", "[5 6]"},
		{"{column: q}", "T,y\n20,1\n25,1\n", "t,q\n0,5\n1,6\n", "[5 6]"},

		{byTime, "t,y\n5,1\n", steps, "failed: out.csv covers t from 0 to 4, but line 2"},
		{byTime, between, "time,q\n0,0\n", `failed: there is no column "t"`},
		{"{column: q, at: [well, t]}", "well,t,y\nC,1,1\n", twoOut, "failed: out.csv has no row with well = C"},
		{"q", "t,y\n0,1\n2,1\n", "t,q\n0,0\n", "failed: out.csv has 1 rows, but the data have 2"},

		{"q", "t,y\n0.7,1\n2,1\n3.8,1\n", "t,q\n0,0\n2,10\n4,40\n", `refused: "out.csv: {column: q, at: t}"`},
		{"q", "Time (d),y\n1,1\n2,1\n", "time,q\n0,0\n1,10\n2,40\n", `refused: "0" at line 2 of the one, "1" at line 2 of the other`},
		{"q", "well,y\nA,1\nB,1\n", "well,q\nB,0\nA,10\n", "refused: at: well"},
		{byTime, twoData, twoOut, "refused: at: [well, t]"},
		{byTime, "t,y\n2020-01-31,1\n", steps, "refused: dates in only one"},
	} {
		folder := t.TempDir()
		if err := os.WriteFile(filepath.Join(folder, "out.csv"), []byte(c.output), 0o600); err != nil {
			t.Fatal(err)
		}
		out, err := reading(c.read, c.data).load(t).fileModel.outputs.read(folder)
		kind, got := "failed", fmt.Sprint(err)
		if errors.Is(err, table.ErrMismatch) {
			kind = "refused"
		}
		wantKind, words, isError := strings.Cut(c.want, ": ")
		if isError && (kind != wantKind || !strings.Contains(got, words)) || !isError && fmt.Sprint(out.Predictions) != c.want {
			t.Errorf("%s of %q for %q:\n got %v, %s: %v\nwant %s", c.read, c.output, c.data, out.Predictions, kind, err, c.want)
		}
	}
}

func TestMatchingIsPartOfTheModel(t *testing.T) {
	base := reading("{column: q, at: t}", "t,y\n1,1\n2,1\n")
	before := base.load(t).Parts
	for _, edited := range []files{base.with(t, "problem.yaml", "at: t", "at: t, between: next"), base.with(t, "data.csv", "2,1", "3,1")} {
		if after := edited.load(t).Parts; after.Simulator == before.Simulator && after.Layout == before.Layout {
			t.Errorf("stored runs would serve %q", edited)
		}
	}
}

func TestFaultsOfMatching(t *testing.T) {
	base := reading("{column: q, at: t}", "well,t,y\nA,1,1\nA,2,1\n")
	checkFaults(t, base, "problem.yaml", []fault{
		{"column: q, ", "", at(8), `needs a "column"`},
		{"at: t", "at: time", at(8), `no column "time"`},
		{"at: t", "between: linear", at(8), `"between" needs "at"`},
		{"at: t", "at: t, between: cubic", at(8), "one of linear, previous, next"},
		{"at: t", "at: well, between: linear", at(8), "holds text"},
		{"at: t", "on: t", at(8), `unknown key "on"`},
	})
	checkFaults(t, base, "data.csv", []fault{{"A,2", "A,", "data.csv:3", "cannot be matched"}})
}
