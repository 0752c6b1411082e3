package worth

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/internal/scenario"
)

// Question asks a result what its cells are worth for one quantity.
type Question struct {
	// Name is that of a parameter, a derived quantity or an observation, or is like flow[120].
	Name string
	// SD, if positive, is the error of a measurement in the cells for which the problem states none.
	SD float64
}

// Rank answers a question from the result's files. Its errors are *input.Error.
func Rank(result *results.Written, q Question, rng *rand.Rand) (r Ranking, err error) {
	cells, err := result.Cells()
	if err != nil {
		return r, err
	} else if len(cells) == 0 {
		return r, input.Errorf(result.Folder, 0, `the result has no %s, and so no rows to rank; that takes a problem with "observations"`, results.PredictionsFile)
	}
	draws, err := result.CellDraws(cells)
	if err != nil {
		return r, err
	}
	quantity, err := q.find(result, cells, draws)
	if err != nil {
		return r, err
	}
	_, gap := results.Present(quantity)
	if gap.Share == 1 {
		return r, input.Errorf(result.Folder, 0, "%s has no value at any draw", input.Quote(q.Name))
	} else if gap.Share > 0 {
		r.Warnings = append(r.Warnings, fmt.Sprintf("%s has no value at %.2g%% of the draws, which are left out.", q.Name, 100*gap.Share))
	}
	kept := func(values []float64) (some []float64) {
		if gap.Share == 0 {
			return values
		}
		for j, v := range values {
			if gap.Spares(quantity[j]) {
				some = append(some, v)
			}
		}
		return some
	}
	study, withoutError := Study{Quantity: kept(quantity), MostEffective: scenario.MostEffective(result)}, 0
	for i, d := range draws {
		cell := Cell{IsObserved: !math.IsNaN(cells[i].Observed), Expected: kept(d.Expected), New: kept(d.New)}
		if result.Kind == results.KindPosterior {
			cell.LogLikelihood = kept(d.LogLikelihood)
		}
		if tameCodes(cell); !slices.ContainsFunc(cell.New, isNumber) && allFinite(cell.Expected) {
			cell.New, withoutError = q.measure(cell.Expected, rng), withoutError+1
		}
		study.Cells = append(study.Cells, cell)
	}
	finding, err := Estimate(study, rng)
	if err != nil {
		return r, input.Errorf(result.Folder, 0, "%s: %w", input.Quote(q.Name), err)
	}
	r.order(cells, finding.Shares)
	r.remarkOnDraws(result, finding)
	r.remarkOnCells(result, q, withoutError)
	return r, nil
}

func isNumber(v float64) bool { return !math.IsNaN(v) }

// tameCodes moves a code such as a dry cell's -1e30 to the nearest true value, so that it does not drown the others.
func tameCodes(cell Cell) {
	present, gap := results.Present(cell.Expected)
	if len(present) == 0 || gap.Codes == nil {
		return
	}
	for j, v := range cell.Expected {
		if slices.Contains(gap.Codes, v) {
			if cell.Expected[j] = min(max(v, present[0]), present[len(present)-1]); isNumber(cell.New[j]) {
				cell.New[j] = cell.Expected[j]
			}
		}
	}
}

// measure simulates a measurement at each draw, or returns nil if it is exact.
func (q Question) measure(expected []float64, rng *rand.Rand) (measured []float64) {
	if q.SD == 0 {
		return nil
	}
	for _, v := range expected {
		measured = append(measured, v+q.SD*rng.NormFloat64())
	}
	return measured
}

// find returns the quantity at each draw. A name in the right case beats one in another, as PEST's may be.
func (q Question) find(result *results.Written, cells []results.Cell, draws []results.CellDraws) ([]float64, error) {
	quantities, err := result.Names()
	if err != nil {
		return nil, err
	}
	names, rowsOf := slices.Clone(quantities), map[string]int{}
	for _, cell := range cells {
		names = append(names, fmt.Sprintf("%s[%d]", cell.Column, cell.Row+1))
		rowsOf[cell.Column]++
	}
	for _, cell := range cells {
		names = append(names, cell.Column)
	}
	place := slices.Index(names, q.Name)
	if place < 0 {
		place = slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, strings.TrimSpace(q.Name)) })
	}
	switch {
	case place < 0:
		return nil, input.Errorf(result.Folder, 0, "the result has no quantity %s%s", input.Quote(q.Name), hint(q.Name, names, rowsOf))
	case place < len(quantities):
		return result.QuantityDraws(quantities, place)
	case rowsOf[names[place]] > 1 && place >= len(quantities)+len(cells):
		return nil, input.Errorf(result.Folder, 0, "the column %s has %s; name one, such as %s",
			input.Quote(names[place]), human.Count(rowsOf[names[place]], "row"), human.Command(names[place]+"[1]"))
	}
	return slices.Clone(draws[(place-len(quantities))%len(cells)].Expected), nil
}

func hint(name string, names []string, rowsOf map[string]int) string {
	if column, _, _ := strings.Cut(name, "["); rowsOf[column] > 1 {
		return fmt.Sprintf("; the rows of %s count from 1 to %d", input.Quote(column), rowsOf[column])
	}
	if slices.Contains(names, name+"[1]") {
		return "; name one element of that vector, such as " + human.Command(name+"[1]")
	}
	if nearest, isClose := input.Nearest(name, names); isClose {
		return "; did you mean " + input.Quote(nearest) + "?"
	}
	return "; it has " + human.List(names)
}
