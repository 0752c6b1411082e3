package problem

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestShortcutsAgreeWithTheSumOverRows(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, law := range []string{
		"normal(u, sigma)", "normal(k*u, sigma)", "normal(k, sigma)", "lognormal(log(u), sigma)", "student_t(k, u, sigma)",
		"cauchy(u + t, sigma)", "poisson(u)", "negative_binomial(k*u, sigma)", "negative_binomial(u, inf)",
	} {
		f := decay.with(t, "problem.yaml", "  y: normal(u, sigma)", "  y: "+law+"\n  zeros: negative_binomial(u, sigma)")
		f["data.csv"] = "t,y,zeros\n1,3,0\n2,,0\n3,3,\n3,1200,7\n"
		for _, o := range f.load(t).observations.columns {
			if o.shortcut == nil {
				t.Fatalf("%s has no shortcut", o.source)
			}
			for m, trial := o.program.Machine(), 0; trial < 300; trial++ {
				predictions := []float64{math.Exp(8 * rng.NormFloat64()), []float64{0, -1e-9, 5}[trial%3], 1000}
				m.Bind([]float64{5 * rng.Float64(), math.Exp(12 * rng.NormFloat64())})
				got, want := o.shortcut.logLikelihood(m, predictions), o.rowByRow(m, predictions)
				if !(math.Abs(got-want) < 1e-9*(1+math.Abs(want)) || got == want || math.IsNaN(got) && math.IsNaN(want)) {
					t.Fatalf("%s at %v: got %.12g, want %.12g", o.source, predictions, got, want)
				}
			}
		}
	}
}
