package learn_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/learn"
)

// withColumn returns 200 rows of chain, with a fourth column x made from each row.
func withColumn(value func(i int, row []float64) float64) learn.Table {
	table := chain.table(200, 1)
	table.Names = append(table.Names, "x")
	for i, row := range table.Rows {
		table.Rows[i] = append(row, value(i, row))
	}
	return table
}

func noise(i int) float64 { return seeded(uint64(i) + 99).NormFloat64() }

// withCell returns a table whose column x is noise but for one cell.
func withCell(v float64) learn.Table {
	table := withColumn(func(i int, _ []float64) float64 { return noise(i) })
	table.Rows[17][3] = v
	return table
}

func TestAwkwardTablesGiveASoundResultAndAWarning(t *testing.T) {
	for name, c := range map[string]struct {
		table         learn.Table
		columns, rows int
		warning       string
	}{
		"constant":         {withColumn(func(int, []float64) float64 { return 0.1 }), 3, 200, `"x" was left out: it is 0.1 in every row`},
		"row numbers":      {withColumn(func(i int, _ []float64) float64 { return float64(i) }), 3, 200, `"x" was left out: it looks like an identifier`},
		"shuffled numbers": {withColumn(func(i int, _ []float64) float64 { return float64(5000 + i*37%200) }), 3, 200, "identifier"},
		"a sum":            {withColumn(func(_ int, r []float64) float64 { return 3 + r[0] - 2*r[2] }), 3, 200, `linear function of "a", "c"`},
		"a sum to 6 places": {
			withColumn(func(_ int, r []float64) float64 { return math.Round(1e6*(r[0]+r[1])) / 1e6 }), 3, 200, `linear function of "a", "b"`,
		},
		"a category":    {withColumn(func(i int, _ []float64) float64 { return math.Copysign(1, noise(i)) }), 4, 200, `"x" takes only 2 values`},
		"a missing one": {withCell(math.NaN()), 4, 199, `1 of 200 rows were left out for missing or infinite cells (1 in "x")`},
		"infinity":      {withCell(math.Inf(-1)), 4, 199, `1 in "x"`},
		"an outlier":    {withCell(-9999), 4, 199, `1 of 200 rows were left out as far outliers: column "x" has values such as -9999`},
		"a huge one":    {withCell(1e300), 4, 199, "far outliers"},
		"few rows":      {chain.table(25, 1), 3, 25, "only 25 rows"},
	} {
		for _, sosOnly := range []bool{true, false} {
			t.Run(name, func(t *testing.T) {
				opts := quick()
				if opts.SoSOnly = sosOnly; !sosOnly {
					heavy(t)
				}
				result := density(t, c.table, opts)
				if len(result.Model.Columns()) != c.columns || result.Rows != c.rows || len(result.Warnings) != 1 || !strings.Contains(result.Warnings[0], c.warning) {
					t.Errorf("got columns %v, %d rows and the warnings %q", result.Model.Columns(), result.Rows, result.Warnings)
				}
				if !(result.LogLikelihood > result.GaussianLogLikelihood-0.3) {
					t.Errorf("the score is %v, and a Gaussian's %v", result.LogLikelihood, result.GaussianLogLikelihood)
				}
				expectFiniteEverywhere(t, result.Model)
			})
		}
	}
}

func expectFiniteEverywhere(t *testing.T, model *learn.Model) {
	t.Helper()
	values := []float64{0, 5e-324, 1, -1e3, 1e17, -1e200, math.MaxFloat64, -math.MaxFloat64}
	rng, rows := seeded(1), make([][]float64, 100)
	for i := range rows {
		for range len(model.Given()) + len(model.Columns()) {
			rows[i] = append(rows[i], values[rng.IntN(len(values))])
		}
	}
	for i, logProb := range must(model.LogProb(rows)) {
		if math.IsNaN(logProb) || math.IsInf(logProb, 0) {
			t.Fatalf("the log-density at %v is %v", rows[i], logProb)
		}
	}
}

func TestGivenColumnsMayBeConstantOrDependent(t *testing.T) {
	for _, table := range []learn.Table{
		withColumn(func(int, []float64) float64 { return 4 }),
		withColumn(func(_ int, r []float64) float64 { return r[0] + r[1] }),
	} {
		opts := quick()
		opts.Given, opts.SoSOnly = []string{"a", "b", "x"}, underRace
		result := density(t, table, opts)
		expectNear(t, "the score", result.LogLikelihood, math.Log(normalProb(0.5, 0, 0.25)), 0.2)
		expectFiniteEverywhere(t, result.Model)
		if must(result.Model.Unfamiliar([]float64{10, -5, 5.5})) == "" {
			t.Error("values that break the columns' rule got no warning")
		}
	}
}

func TestUnitsChangeOnlyTheJacobian(t *testing.T) {
	table := twoModes.table(300, 1)
	plain := density(t, table, quick())
	for _, row := range table.Rows {
		row[0], row[1] = 1e-30*row[0], 1e9+1e3*row[1]
	}
	expectNear(t, "the score", density(t, table, quick()).LogLikelihood, plain.LogLikelihood+27*math.Ln10, 1e-3)
}

func TestNamedColumnsAreLearnedEvenIfTheyLookLikeIdentifiers(t *testing.T) {
	opts := quick()
	opts.Columns = []string{"x", "a"}
	table := withColumn(func(i int, _ []float64) float64 { return float64(i) })
	if got := density(t, table, opts).Model.Columns(); !slices.Equal(got, opts.Columns) {
		t.Errorf("the columns are %v", got)
	}
}

func TestBadInputNamesItsCause(t *testing.T) {
	good := chain.table(50, 1)
	settings := func(d learn.Diffusion) learn.Options { return learn.Options{Diffusion: d} }
	for want, c := range map[string]struct {
		table learn.Table
		opts  learn.Options
	}{
		"too few rows: 0":        {},
		"too few rows: 5":        {table: learn.Table{Names: good.Names, Rows: slices.Repeat(good.Rows[:5], 40)}},
		"row 2 has 1 values":     {table: learn.Table{Names: good.Names, Rows: [][]float64{{1, 2, 3}, {1}}}},
		`"a" appears twice`:      {table: learn.Table{Names: []string{"a", "b", "a"}, Rows: good.Rows}},
		`"x" has no finite`:      {table: withColumn(func(int, []float64) float64 { return math.NaN() })},
		`"x" runs from`:          {table: withColumn(func(i int, _ []float64) float64 { return 1e200 * noise(i) })},
		`no column "z"`:          {good, learn.Options{Given: []string{"z"}}},
		"no column is left":      {good, learn.Options{Given: good.Names}},
		"preconditioner":         {good, learn.Options{Preconditioner: "none"}},
		"scheduler":              {good, settings(learn.Diffusion{Scheduler: "linear"})},
		"B is 1":                 {good, settings(learn.Diffusion{B: 1})},
		"paths is -1":            {good, settings(learn.Diffusion{Paths: -1})},
		"stacks is 6":            {good, settings(learn.Diffusion{Stacks: 6})},
		"degree 20 do not suit":  {good, settings(learn.Diffusion{Degree: 20})},
		"conditional layer need": {good, learn.Options{Given: []string{"a"}, Diffusion: learn.Diffusion{Rank: 1}}},
	} {
		_, err := learn.Density(t.Context(), c.table, c.opts)
		if _, isInput := errors.AsType[*learn.InputError](err); !isInput || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want an InputError with %q", err, want)
		}
	}
}
