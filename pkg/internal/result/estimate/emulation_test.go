package estimate_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

func TestFreshRunsBoundAnEmulatorsErrorClosely(t *testing.T) {
	c := enginetest.Conjugate{Dim: 2, Noise: 0.5}
	for _, planted := range []struct{ shift, width, least, most float64 }{{0, 1, 0.04, 0.07}, {0.3, 1, 0.3, 0.6}, {0, 0.7, 0.2, 1}} {
		m := enginetest.Normal(c.Dim, c.Mean()+planted.shift*c.SD(), planted.width*c.SD())
		h, wrong := c.Plain().History(enginetest.Round{Map: m, Size: 100}), proposal.Of(m)
		h.Last().Emulation = &history.Emulation{
			Draws: kernel.FromRows(wrong.Sample(2000, rand.New(rand.NewPCG(1, 2)))), Worth: 2000,
			LogTarget: kernel.Wrap(1, 100, wrong.LogProb(history.Normals(h.Points))),
		}
		if got := estimate.Gather(h, 100).Emulation.Accuracy; got < planted.least || got > planted.most {
			t.Errorf("%+v: the stated accuracy is %g", planted, got)
		}
	}
}

func TestAnEmulatorIsRefusedOnlyWhereRunsWereImpossibleAmongItsDraws(t *testing.T) {
	c := enginetest.Conjugate{Dim: 2, Noise: 0.5}
	for from, isRefused := range map[float64]bool{c.Mean(): true, -1.5: false} {
		p := c.Plain()
		works := p.Model
		p.Model = func(x []float64) artifact.Evaluation {
			if from < x[0] && x[0] < from+0.1 {
				return artifact.Evaluation{LogLikelihood: math.Inf(-1)}
			}
			return works(x)
		}
		m := c.Posterior(1)
		h := p.History(enginetest.Round{Phase: history.Explore, Map: proposal.Identity(c.Dim), Size: 200}, enginetest.Round{Map: m, Size: 40})
		h.Last().Emulation = &history.Emulation{
			Draws: kernel.FromRows(proposal.Of(m).Sample(2000, rand.New(rand.NewPCG(1, 2)))), Worth: 2000,
			LogTarget: kernel.Wrap(1, 40, proposal.Of(m).LogProb(history.Normals(h.Last().Points))),
		}
		if got := estimate.Gather(h, 100).Emulation; (got == nil) != isRefused {
			t.Errorf("with a band from %g, refused is not %t", from, isRefused)
		}
	}
}
