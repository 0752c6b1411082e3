package problem

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"
)

func observedAs(law, data string) files { return study("observations:\n  y: "+law+"\n", "y\n"+data) }

func TestMixturesAndLaplaceFollowTheirFormulas(t *testing.T) {
	density := func(x, mean, sd float64) float64 { return math.Exp(logNormalDensity(x, mean, sd)) }
	outlying := func(y float64) float64 { return math.Log(0.3*density(y, 0.5, 10) + 0.7*density(y, 0.5, 1.1)) }
	for _, c := range []struct {
		law, data  string
		want, mean float64
	}{
		{"laplace(a, k[1])", "1\n-2\n", -2*math.Log(0.6) - (0.5+2.5)/0.3, 0.5},
		{"mixture(k[1], normal(a, 10), normal(a, k[2]))", "1\n30\n", outlying(1) + outlying(30), 0.5},
		{"mixture(k[1], 0, poisson(a))", "0\n2\n", math.Log((0.3 + 0.7*math.Exp(-0.5)) * 0.7 * math.Exp(-0.5) / 8), 0.35},
		{"mixture(k[1], 0, exponential(a))", "0\n2\n", math.Log(0.3 * 0.7 * 0.5 * math.Exp(-1)), 1.4},
		{"mixture(k[1], 1, normal(1, 1))", "<1\n<=1\n>=1\n", math.Log(0.35 * 0.65 * 0.65), 1},
		{"mixture(k[1], 0, poisson(a))", "<2\n", math.Log(0.3 + 0.7*distuv.Poisson{Lambda: 0.5}.CDF(1)), 0.35},
		{"mixture(a, 7, mixture(k[1], 0, truncated(normal(0, 1), -9, inf)))", "7\n0\n1\n", math.Log(0.5 * 0.15 * 0.35 * density(1, 0, 1)), 3.5},
	} {
		p := observedAs(c.law, c.data).load(t)
		wantScore(t, p, c.want, studyPoint...)
		wantClose(t, "the mean of "+c.law, expectedValues(t, p, studyPoint...)[:1], []float64{c.mean})
	}
	wantFailure(t, observedAs("mixture(k[2], 0, poisson(a))", "1\n").load(t), "share must lie from 0 to 1", studyPoint...)
	wantFailure(t, observedAs("mixture(a, 0, truncated(normal(0, a - 1), 0, inf))", "1\n").load(t), "sd must be positive", studyPoint...)
}

func TestSimulatedMixturesPassTheMisfitTests(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 5))
	for _, law := range []string{"mixture(k[1], 0, poisson(9*a))", "mixture(k[1], 0, lognormal(a, 1))", "mixture(k[1], normal(a, 20), laplace(a, 1))"} {
		simulated := make([]float64, 400)
		observedAs(law, strings.Repeat("1\n", len(simulated))).load(t).Replicate(simulated, studyPoint, nil, rng)
		data := strings.ReplaceAll(strings.Trim(fmt.Sprint(simulated), "[]"), " ", "\n")
		for share, wantsWarning := range map[float64]bool{0.3: false, 1e-9: true} {
			draws := slices.Repeat([][]float64{{0.5, share, 1.1}}, 21)
			if warnings := observedAs(law, data).load(t).Misfits(draws, make([][]float64, 21), rng); len(warnings) > 0 != wantsWarning {
				t.Errorf("%s with the share %g: got %q", law, share, warnings)
			}
		}
	}
}

func TestFaultsOfMixtures(t *testing.T) {
	const law = "mixture(k[1], 0, poisson(a))"
	checkFaults(t, observedAs(law, "0\n2\n"), "problem.yaml", []fault{
		{law, "mixture(0, poisson(a))", at(6), "write mixture(share, first, second)"},
		{law, "mixture(poisson(a), poisson(2), 0.5)", at(6), "needs the share first"},
		{law, "mixture(1.5, 0, poisson(a))", at(6), "share must lie from 0 to 1"},
		{law, "mixture(0.5, a, poisson(a))", at(6), `"a" stands for a point mass`},
		{law, "mixture(0.5, normal(0, 1), poisson(a))", at(6), "mixes counts with a continuous"},
		{law, "mixture(0.5, 0, poison(a))", at(6), `did you mean "poisson"`},
		{law, "mixture(0.5, 0, ar1(a, 1, 0))", at(6), "whole distribution"},
		{law, "truncated(" + law + ", 0, 5)", at(6), "truncate each of its parts"},
		{law, "zero_inflated_poisson(a)", at(6), "mixture(share, 0, poisson(mean))"},
		{law, "mixture(0.5, 0, 1)", "data.csv:3", "cannot come from"},
		{"a: uniform(0, 2)", "a: mixture(0.5, 0, normal(0, 1))", at(2), "a prior must be continuous"},
	})
}
