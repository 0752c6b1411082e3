package cli_test

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
)

var worthHeader = []string{"column", "row", "observed", "share"}

// lineShare is the closed form for the quantity u·a + v·b, and a measurement at a time.
func lineShare(u, v, time float64, isObserved bool) float64 {
	variance := u*u*lineVarA + v*v*lineVarB
	covariance, signal := u*lineVarA+v*time*lineVarB, lineVarA+time*time*lineVarB
	if isObserved {
		return 1 - variance/(variance+covariance*covariance/(lineNoise-signal))
	}
	return covariance * covariance / (signal + lineNoise) / variance
}

func TestWorthMatchesALinesClosedForm(t *testing.T) {
	t.Parallel()
	f, times := fittedLine(t), []float64{-2, -1, 0, 1, 2, 0.5, 6}
	must(t, os.Remove(f.path("line.yaml")))
	for name, weights := range map[string][2]float64{"a": {1, 0}, "rise": {0, 10}, "y[7]": {1, 6}} {
		table := parseCSV(t, f.run(0, "worth", "results", "--of", name).stdout, worthHeader...)
		rows, shares, told := table.numbers("row"), table.numbers("share"), 0
		for k, row := range rows {
			if isObserved := row <= 5; isObserved != (k >= 2) || isObserved == math.IsNaN(table.numbers("observed")[k]) {
				t.Errorf("the unobserved rows do not come first: %v", table.rows)
			} else if !isObserved || !math.IsNaN(shares[k]) {
				told++
				expectNear(t, fmt.Sprintf("the share of row %g in %s", row, name), shares[k], lineShare(weights[0], weights[1], times[int(row)-1], isObserved), 0.06)
			}
		}
		if len(rows) != len(times) || told < 5 || shares[0] < shares[1] {
			t.Errorf("for %s the ranking is %v", name, table.rows)
		}
	}

	t.Run("of a scenario with few draws, whose simulator is only a part of the mean", func(t *testing.T) {
		needs(t, "python3")
		f.write("model.py", "def slope(b, data):\n    return [b * t for t in data['t']]\n")
		f.write("plan.yaml", linePriors+"model:\n  python: model.py:slope\ndata: data.csv\nobservations:\n  y: normal(a + prediction, 0.5)\n")
		f.run(0, "predict", "plan.yaml", "--from", "results", "-n", "60")
		expectText(t, f.run(0, "worth", "predictions", "--of", "a").stderr, "60 independent draws", "too few to tell a share below", "not fitted to them")
		f.run(0, "predict", "plan.yaml", "--from", "results", "-n", "1500")
		table := parseCSV(t, f.run(0, "worth", "predictions", "--of", "a").stdout, worthHeader...)
		expectNear(t, "the share of row 6", table.numbers("share")[slices.Index(table.numbers("row"), 6)], lineShare(1, 0, 0.5, false), 0.06)
	})
	t.Run("but not from bad input", func(t *testing.T) {
		for want, args := range map[string]string{
			"such as --of":          "results",
			`did you mean "rise"`:   "results --of rice",
			"count from 1 to 7":     "results --of y[8]",
			"has 7 rows; name one":  "results --of y",
			"no folder of this nam": "absent --of a",
		} {
			expectText(t, f.run(2, append([]string{"worth"}, strings.Fields(args)...)...).stderr, want)
		}
		must(t, os.Truncate(f.path("results/posterior.zarr/posterior/a/0.0"), 800))
		expectText(t, f.run(2, "worth", "results", "--of", "a").stderr, "is damaged")
		must(t, os.RemoveAll(f.path("results/posterior.zarr")))
		expectText(t, f.run(2, "worth", "results", "--of", "a").stderr, "repeat its command")
	})
}
