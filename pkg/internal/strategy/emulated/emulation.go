package emulated

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// leverageOdds are those of a test's points that go where the emulator's variances come from. A
// trace of false mass far away would else pass unseen, and swell a standard deviation.
const leverageOdds = 0.2

// emulation is an emulator's posterior, as weighted candidates.
type emulation struct {
	normal                  [][]float64
	logProposal, logWeights []float64
	// squares has each one's largest squared distance from a parameter's mean, in its standard deviations.
	squares []float64
}

func newEmulation(seen strategy.Situation, normal [][]float64, logProposal, logWeights []float64) emulation {
	e := emulation{normal: normal, logProposal: logProposal, logWeights: logWeights, squares: make([]float64, len(normal))}
	points, w := seen.Parameters(normal), weights.Normalize(logWeights)
	for k := range seen.Dim {
		values := list.Map(points, func(x []float64) float64 { return x[k] })
		for i, v := range values {
			if w[i] == 0 || math.IsNaN(v*0) {
				values[i] = 0
			}
		}
		mean, variance := stat.PopMeanVariance(values, w)
		for i, v := range values {
			if square := (v - mean) * (v - mean) / variance; square > e.squares[i] && square < math.Inf(1) {
				e.squares[i] = square
			}
		}
	}
	return e
}

// leverages are the candidates' shares of the variances, and sum to 1.
func (e emulation) leverages() []float64 {
	return weights.Normalize(floats.AddTo(make([]float64, len(e.squares)), e.logWeights, list.Map(e.squares, math.Log)))
}

// offer returns so many draws, to be tested at the picked candidates. It leaves out those so far away that a
// single one would sway a standard deviation. If the posterior does reach there, the test shows the loss.
func (e emulation) offer(draws int, picked []int, rng *rand.Rand) *history.Emulation {
	const mostShare = 0.04
	logWeights := slices.Clone(e.logWeights)
	for i, square := range e.squares {
		if square > mostShare*float64(draws) {
			logWeights[i] = math.Inf(-1)
		}
	}
	ess := weights.ESS(logWeights)
	if ess == 0 {
		return nil
	}
	return &history.Emulation{
		Draws: kernel.FromRows(list.Pick(e.normal, weights.Resample(weights.Normalize(logWeights), draws, rng))),
		// Systematic resampling adds about half the noise that independent picks would.
		Worth:     min(float64(draws), 1/(1/ess+0.5/float64(draws))),
		LogTarget: kernel.Wrap(1, len(picked), list.Map(picked, func(i int) float64 { return logWeights[i] + e.logProposal[i] })),
	}
}
