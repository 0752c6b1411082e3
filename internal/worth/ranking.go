package worth

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/internal/table"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Ranking has the unobserved cells and then the observed ones, each with the largest share first.
type Ranking struct {
	unobserved, observed []rankedCell
	// Notes say how to read the shares, and Warnings why not to trust them.
	Notes, Warnings []string
}

type rankedCell struct {
	results.Cell
	share float64
}

func (r *Ranking) order(cells []results.Cell, shares []float64) {
	for i, cell := range cells {
		if math.IsNaN(cell.Observed) {
			r.unobserved = append(r.unobserved, rankedCell{cell, shares[i]})
		} else {
			r.observed = append(r.observed, rankedCell{cell, shares[i]})
		}
	}
	for _, part := range [][]rankedCell{r.unobserved, r.observed} {
		// NaN compares as the least.
		slices.SortStableFunc(part, func(a, b rankedCell) int { return cmp.Compare(b.share, a.share) })
	}
}

// WriteCSV gives the shares four decimals, which is more than they are sure of.
func (r *Ranking) WriteCSV(w io.Writer) error {
	csv := table.NewWriter(w)
	csv.Header("column", "row", "observed", "share")
	for _, cell := range slices.Concat(r.unobserved, r.observed) {
		csv.Text(cell.Column)
		csv.Numbers([]float64{float64(cell.Row + 1), cell.Observed, math.Round(1e4*cell.share) / 1e4})
		csv.EndRow()
	}
	return csv.Flush()
}

func (r *Ranking) remarkOnDraws(result *results.Written, f Finding) {
	// With a wider margin, two shares must differ by more than a tenth to be told apart.
	const ampleMargin = 0.07
	if result.Status != infer.Converged {
		r.Warnings = append(r.Warnings, fmt.Sprintf("The result's status is %s, and the shares are no better than its draws.", result.Status))
	}
	if result.DrawsFrom == infer.FromEmulator {
		r.Notes = append(r.Notes, "the result's draws are an emulator's, and so may be the predictions that the shares rest on")
	}
	worth := human.Count(int(math.Round(f.Effective)), "independent draw")
	if f.Effective < LeastDraws {
		r.Warnings = append(r.Warnings, fmt.Sprintf("The result is worth %s. That is too few to tell any share from chance.", worth))
		return
	}
	above := len(slices.DeleteFunc(slices.Clone(r.unobserved), func(cell rankedCell) bool { return !(cell.share > f.Chance) }))
	switch {
	case f.Margin() > ampleMargin && len(r.unobserved) > 0:
		r.Warnings = append(r.Warnings, fmt.Sprintf(
			"The result is worth %s, which are too few to tell a share below %.2g from chance. Above that are %s of the %s, and their shares may be off by %.2g. More draws would tell more.",
			worth, f.Chance, human.Int(above), human.Count(len(r.unobserved), "unobserved row"), f.Margin()))
	case f.Margin() > ampleMargin:
		r.Warnings = append(r.Warnings, fmt.Sprintf("The result is worth %s, which are too few to tell a small share from chance.", worth))
	case above == 0 && len(r.unobserved) > 0:
		r.Warnings = append(r.Warnings, fmt.Sprintf("No unobserved row has a share above %.2g, so the order of those rows means nothing.", f.Chance))
	default:
		r.Notes = append(r.Notes, fmt.Sprintf("the result is worth %s, so a share may be off by %.2g", worth, f.Margin()))
	}
}

func (r *Ranking) remarkOnCells(result *results.Written, q Question, withoutError int) {
	untold := len(slices.DeleteFunc(slices.Clone(r.observed), func(cell rankedCell) bool { return isNumber(cell.share) }))
	switch {
	case untold > 0 && result.Kind != results.KindPosterior:
		r.Notes = append(r.Notes, "the observed rows have no share, since a prediction's draws are not fitted to them")
	case untold > 0:
		r.Notes = append(r.Notes, fmt.Sprintf("the stored runs cannot tell what %s of the %s removed; only a run without such a row can",
			human.Int(untold), human.Count(len(r.observed), "observed row")))
	}
	switch {
	case len(r.unobserved) == 0:
		r.Notes = append(r.Notes, "every row is observed; to rank new measurements, add rows with empty cells to the data, and use `predict`")
	case withoutError > 0 && q.SD == 0:
		r.Notes = append(r.Notes, fmt.Sprintf("the problem states no error for %s, whose measurement is taken to be exact; --sd gives them one", human.Count(withoutError, "row")))
	case withoutError == 0 && q.SD > 0:
		r.Notes = append(r.Notes, "--sd is not used, since the problem states the error of every row")
	}
}
