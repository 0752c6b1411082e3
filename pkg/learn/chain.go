package learn

import (
	"slices"

	"gonum.org/v1/gonum/stat"
)

const (
	// In a chain, every column is at least this correlated with its previous value.
	chainAbove = 0.7
	maxWalkers = 1024
	// The search for interleaved walkers looks at this many rows.
	searchRows = 20_000
)

// findChain reports whether the rows are a Markov chain's steps: of one walker,
// or of several in turn if interleaved allows that. It returns their number, or
// 0, and the autocorrelation time in steps of the column that mixes best.
func findChain(rows [][]float64, interleaved bool) (walkers int, memory float64) {
	// A table that is merely sorted says nothing of how it was drawn.
	if slices.IsSortedFunc(rows, slices.Compare) {
		return 0, 0
	}
	// The end of a chain has left its starting point behind.
	rows = rows[max(0, len(rows)-searchRows):]
	columns := make([][]float64, len(rows[0]))
	for j := range columns {
		columns[j] = column(rows, j)
	}
	for lag := 1; lag == 1 || interleaved && lag <= min(maxWalkers, len(rows)/leastBlocks); lag++ {
		least := 0.9999
		for _, values := range columns {
			// A constant column's NaN changes nothing.
			if correlation := stat.Correlation(values[lag:], values[:len(values)-lag], nil); correlation < least {
				least = correlation
			}
			if least < chainAbove {
				break
			}
		}
		if least >= chainAbove {
			return lag, (1 + least) / (1 - least)
		}
	}
	return 0, 0
}
