package scenario

import (
	"fmt"
	"iter"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/results"
)

// A tally sums the scores of some observed cells.
type tally struct {
	// Censored cells are among the rows, but have no value to cover or to miss.
	rows, exact, covered   int
	squaredError, logScore float64
	// thin counts the rows whose log score rests on a single draw.
	thin int
}

// Validate scores the observed cells, and returns nil if there are none. fitted has the cells of the result that the draws are from.
func Validate(forecasts iter.Seq[problem.Forecast], fitted []results.Cell) (v *results.Validation, warnings []string) {
	wasFitted := recogniser(fitted)
	var all, heldOut tally
	for f := range forecasts {
		if math.IsNaN(f.Observed) {
			continue
		}
		if all.add(f); !wasFitted(f) {
			heldOut.add(f)
		}
	}
	if all.rows == 0 {
		return nil, nil
	}
	if v = all.validation(); heldOut.rows > 0 && heldOut.rows < all.rows {
		v.HeldOut = heldOut.validation()
	}
	if heldOut.rows == 0 {
		warnings = append(warnings, "The draws were fitted to all of these observations, so the scores say nothing about new data.")
	}
	if all.thin > all.rows/20 {
		warnings = append(warnings, fmt.Sprintf("In %s of the %s a single draw gives most of the predictive density, so the log score is probably too low. A higher -n makes it surer.",
			human.Int(all.thin), human.Count(all.rows, "observed row")))
	}
	return v, warnings
}

// recogniser knows a cell by its value, and by its name or row. An observation with a name of its own may have moved to another row.
func recogniser(fitted []results.Cell) func(problem.Forecast) bool {
	cells, rowsOf := map[results.Cell]bool{}, map[string]int{}
	for _, cell := range fitted {
		rowsOf[cell.Column]++
	}
	known := func(cell results.Cell, isNamed bool) results.Cell {
		if isNamed {
			cell.Row = 0
		}
		return cell
	}
	for _, cell := range fitted {
		cells[known(cell, rowsOf[cell.Column] == 1)] = true
	}
	return func(f problem.Forecast) bool {
		return cells[known(results.Cell{Column: f.Column, Row: f.Row, Observed: f.Observed}, rowsOf[f.Column] == 1)]
	}
}

func (t *tally) add(f problem.Forecast) {
	t.rows++
	densities := slices.DeleteFunc(slices.Clone(f.LogDensity), math.IsNaN)
	if len(densities) == 0 {
		t.logScore = math.NaN()
	} else {
		total := floats.LogSumExp(densities)
		if t.logScore += total - math.Log(float64(len(densities))); !(slices.Max(densities) < total-math.Ln2) {
			t.thin++
		}
	}
	if f.IsLimit {
		return
	}
	p := results.PredictionOf(f)
	t.exact, t.squaredError = t.exact+1, t.squaredError+math.Pow(float64(p.Mean)-f.Observed, 2)
	if p.NewQ05 <= f.Observed && f.Observed <= p.NewQ95 {
		t.covered++
	}
}

func (t tally) validation() *results.Validation {
	exact := float64(t.exact)
	return &results.Validation{
		Rows: t.rows, Coverage: results.Number(float64(t.covered) / exact), RMSE: results.Number(math.Sqrt(t.squaredError / exact)),
		LogScore: results.Number(t.logScore / float64(t.rows)),
	}
}

// Describe puts the scores into a sentence, about rows of some kind.
func Describe(v *results.Validation, rows string) string {
	return fmt.Sprintf("%s: coverage of the 90%% intervals %s, RMSE %s, log score %s",
		human.Count(v.Rows, rows), v.Coverage.Decimals(3), v.RMSE.Digits(4), v.LogScore.Decimals(3))
}
