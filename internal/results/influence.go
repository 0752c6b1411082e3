package results

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/internal/human"
)

// Influence is how much an observation weighs on the fit.
type Influence struct {
	Name     string
	Observed float64
	Fitted   Number
	// Variance is that of its log-likelihood over the draws, which is its term in WAIC's effective
	// number of parameters (Watanabe, 2010). Share is its part of the sum of these terms.
	Variance, Share float64
}

// Heaviest returns the few observations that weigh most, given each draw's log-likelihood of each row.
// A row is named by its cells in those of the data's other columns that are wanted.
func (ps Predictions) Heaviest(logLikelihoods [][]float64, wanted ...string) (heaviest []Influence) {
	const most = 8
	var rows []int
	var total float64
	variances, values := make([]float64, len(ps.Rows)), make([]float64, len(logLikelihoods))
	for row, p := range ps.Rows {
		if math.IsNaN(p.Observed) {
			continue
		}
		for i, draw := range logLikelihoods {
			values[i] = draw[row]
		}
		if variances[row] = stat.PopVariance(values, nil); variances[row] > 1e-12 && Number(variances[row]).finite() {
			rows, total = append(rows, row), total+variances[row]
		}
	}
	slices.SortStableFunc(rows, func(a, b int) int { return cmp.Compare(variances[b], variances[a]) })
	for _, row := range rows[:min(len(rows), most)] {
		p := ps.Rows[row]
		parts := []string{p.Name}
		for k, name := range ps.OtherNames {
			if slices.Contains(wanted, name) {
				parts = append(parts, name+" "+ps.OtherCells[k][p.Row])
			}
		}
		heaviest = append(heaviest, Influence{human.Line(strings.Join(parts, ", ")), p.Observed, p.Mean, variances[row], variances[row] / total})
	}
	return heaviest
}
