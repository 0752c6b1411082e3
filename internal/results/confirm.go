package results

import (
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/stat"
)

// Trial sets an emulator's values of one quantity beside the model's own.
type Trial struct {
	// Emulated are the emulator's at its draws.
	Emulated []float64
	// Runs are the model's at equally weighted runs, and HeldOut the emulator's at each, from a training without that run.
	Runs, HeldOut []float64
}

// IsPassed says that the emulator's errors are small beside a distribution: that of the quantity itself, or of its measurement.
// The errors' ranks are tested beside their sizes, since a skewed quantity's sd says nothing of its short side.
func (t Trial) IsPassed(reference []float64) bool {
	// An error of 0.2 sd moves a normal value's rank by 0.06. The draws reach further into the tails than the runs do.
	const mostError, mostRankError, mostWidening, rounding = 0.2, 0.06, 4, 1e-7
	sorted, _ := Present(reference)
	if len(sorted) < len(reference) || len(sorted) == 0 {
		return false
	}
	rank := func(v float64) float64 { return float64(sort.SearchFloat64s(sorted, v)) / float64(len(sorted)) }
	var squares, rankSquares float64
	for i, own := range t.Runs {
		miss, rankMiss := t.HeldOut[i]-own, rank(t.HeldOut[i])-rank(own)
		squares += miss * miss / float64(len(t.Runs))
		rankSquares += rankMiss * rankMiss / float64(len(t.Runs))
	}
	mean, sd := stat.PopMeanStdDev(t.Runs, nil)
	emulatedMean, emulatedSD := stat.PopMeanStdDev(t.Emulated, nil)
	noise := math.Sqrt(max(0, stat.PopVariance(sorted, nil)-emulatedSD*emulatedSD))
	spread, negligible := math.Hypot(sd, noise), rounding*math.Abs(mean)
	if !(math.Hypot(emulatedMean-mean, emulatedSD) <= mostWidening*spread+negligible) {
		return false
	}
	return math.Sqrt(squares) <= negligible || math.Sqrt(squares) <= mostError*spread && math.Sqrt(rankSquares) <= mostRankError
}

// IsVoid says that the model gives no value at any run, so that there is nothing to emulate.
func (t Trial) IsVoid() bool {
	return !slices.ContainsFunc(t.Runs, func(v float64) bool { return !math.IsNaN(v) })
}
