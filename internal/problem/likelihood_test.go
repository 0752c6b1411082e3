package problem

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/text/encoding/unicode"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

func TestRowsMayBeUnsortedRepeatedMissingOrAtTheStart(t *testing.T) {
	p := decay.load(t)
	wantScore(t, p, decayLogLikelihood(0.5, 0.7), 0.5, 0.7)
	if got := evaluate(t, p, 0.5, 0.7).Predictions; len(got) != 3 || got[0] != 10 {
		t.Errorf("the predictions are %v, want one for each distinct time", got)
	}
	series := p.Observed()
	if len(series) != 1 || series[0].AxisName != "t" || !slices.Equal(series[0].Axis, []float64{3, 0, 1, 3}) || !math.IsNaN(series[0].Values[2]) {
		t.Errorf("the series are %+v", series)
	}
}

func TestOtherWaysToWriteTheSameProblem(t *testing.T) {
	windows := strings.ReplaceAll(decay["problem.yaml"], "\n", "\r\n")
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	edit := func(old, replacement string) files { return decay.with(t, "problem.yaml", old, replacement) }
	withData := func(f files, data string) files { f["data.csv"] = data; return f }
	backslash := edit("data.csv", `in\data.csv`)
	backslash["in/data.csv"] = decay["data.csv"]
	for name, f := range map[string]files{
		"Notepad":            {"problem.yaml": "\ufeff" + windows, "data.csv": decay["data.csv"]},
		"UTF-16":             {"problem.yaml": utf16, "data.csv": decay["data.csv"]},
		"Windows-1252":       edit("parameters:", "# \xb5g/l\nparameters:"),
		"backslash":          backslash,
		"no-break spaces":    edit("  k:", "\u00a0\u00a0k:"),
		"document marks":     {"problem.yaml": "---\n" + decay["problem.yaml"] + "---\n", "data.csv": decay["data.csv"]},
		"constants reversed": edit("u0: 10", "u0: 2*half\n  half: 5"),
		"a derived rate":     edit("-k*u", "-log(2)/half_life*u"),
		"y, n and N":         edit("u0: 10", "u0: n*N\n  n: 2\n  N: 5"),
		"European table":     withData(edit("y:", "y:"), "Decay\nT; Y \n3;2,5\n0;9\n1;\n3;2\n"),
		"state as column":    withData(edit("y:", "u:"), "t,u\n3,2.5\n0,9\n3,2\n"),
		"dates":              withData(edit("ode:", "ode:\n    time: day"), "day,y\n2020-03-02,2.5\n2020-02-28,9\n2020-03-02,2\n"),
		"dates from a start": withData(edit("ode:", "ode:\n    start: 2020-02-28"), "t,y\n02/03/2020,2.5\n28/02/2020,9\n20/02/2020,\n02/03/2020,2\n"),
		"a later start":      withData(edit("ode:", "ode:\n    start: 1900"), "t,y\n1903,2.5\n1900,9\n,\n1903,2\n"),
		"no model": edit("model:\n  ode:\n    initial: {u: u0}\n    equations:\n      u: -k*u\n", "").
			with(t, "problem.yaml", "normal(u,", "normal(u0*exp(-k*t),"),
		"sd by row":  edit("(u, sigma)", "(u, sigma + 0*t)"),
		"truncation": edit("normal(u, sigma)", "truncated(normal(u, sigma), -inf, 1000)"),
		"log_likelihood": withData(edit("observations:\n  y: normal(u, sigma)",
			"log_likelihood: -sum((y - u)^2)/(2*sigma^2) - 3*log(sigma*sqrt(2*pi))"), "t,y\n3,2.5\n0,9\n3,2\n"),
	} {
		t.Run(name, func(t *testing.T) { wantScore(t, f.load(t), decayLogLikelihood(0.5, 0.7), 0.5, 0.7) })
	}
}

func TestEveryDistributionOfData(t *testing.T) {
	const a = 0.4
	for law, want := range map[string]float64{
		"uniform(a, n)":                  -math.Log(7 - a),
		"loguniform(a, n)":               -math.Log(3 * math.Log(7/a)),
		"normal(a, n)":                   logNormalDensity(3, a, 7),
		"lognormal(n, a)":                distuv.LogNormal{Mu: 7, Sigma: a}.LogProb(3),
		"lognormal(a, n)":                distuv.LogNormal{Mu: a, Sigma: 7}.LogProb(3),
		"exponential(a)":                 math.Log(a) - 3*a,
		"gamma(n, a)":                    distuv.Gamma{Alpha: 7, Beta: a}.LogProb(3),
		"student_t(n, 1, a)":             distuv.StudentsT{Nu: 7, Mu: 1, Sigma: a}.LogProb(3),
		"cauchy(n, a)":                   -math.Log(math.Pi * a * (1 + 16/(a*a))),
		"poisson(a*n)":                   distuv.Poisson{Lambda: 7 * a}.LogProb(3),
		"binomial(n, a)":                 distuv.Binomial{N: 7, P: a}.LogProb(3),
		"negative_binomial(a, 2)":        math.Log(16 * a * a * a / math.Pow(a+2, 5)),
		"truncated(poisson(a), 1, inf)":  distuv.Poisson{Lambda: a}.LogProb(3) - math.Log(1-math.Exp(-a)),
		"truncated(normal(a, 1), a, 99)": logNormalDensity(3, a, 1) + math.Ln2,
		"uniform(0, a)":                  math.Inf(-1),
		"lognormal(log(0*a), n)":         math.Inf(-1),
		"poisson(exp(1e4*a))":            math.Inf(-1),
	} {
		t.Run(law, func(t *testing.T) {
			wantScore(t, files{
				"problem.yaml": "parameters:\n  a: beta(2, 2)\ndata: d.csv\nobservations:\n  y: " + law, "d.csv": "y,n\n3,7\n",
			}.load(t), want, a)
		})
	}
}

func TestFailuresHaveReasons(t *testing.T) {
	edit := func(old, replacement string) *Problem { return decay.with(t, "problem.yaml", old, replacement).load(t) }
	wantFailure(t, decay.load(t), `"y" in data row 1: normal's sd must be positive and finite, but is -1`, 1, -1)
	wantFailure(t, decay.load(t), "but is 0", 1, 0)
	wantFailure(t, decay.load(t), "the prior of sigma", 1, math.NaN())
	wantFailure(t, edit("-k*u", "k*u^2"), "blows up or is singular at t = 0.1,", 1, 1)
	wantFailure(t, edit("u: u0", "u: log(k - 2)"), "initial value of u is NaN", 1, 1)
	wantFailure(t, edit("normal(u,", "normal(log(u - 5),"), "mean must be finite, but is NaN", 1, 1)

	expression := files{"problem.yaml": "parameters:\n  x: normal(0, 1)\nlog_likelihood: log(x) + 1/abs(x - 1)"}.load(t)
	wantFailure(t, expression, "log_likelihood is NaN", -1)
	wantFailure(t, expression, "log_likelihood is +Inf", 1)
	wantScore(t, expression, math.Inf(-1), 0)
	if _, err := expression.NewModel(nil).Evaluate(t.Context(), []float64{1, 2}); err == nil {
		t.Error("a point of the wrong length is no error")
	}
}

func TestCountsOfAStateThatHasDiedOut(t *testing.T) {
	f := decay.with(t, "problem.yaml", "normal(u, sigma)", "poisson(u)").with(t, "problem.yaml", "-k*u", "-100*k*u")
	f["data.csv"] = "t,y\n2,0\n3,0\n5,0\n7,0\n"
	p := f.load(t)
	for k := 0.2; k < 2; k += 0.1 {
		wantScore(t, p, 0, k, 1)
	}
}

func TestADoseIsNotSteppedOver(t *testing.T) {
	f := decay.with(t, "problem.yaml", "-k*u", "ifelse(abs(t - k) < 0.0005, 1000, 0)")
	if got := evaluate(t, f.load(t), 1.2345, 1).Predictions; math.Abs(got[1]-10) > 1e-9 || math.Abs(got[2]-11) > 1e-9 {
		t.Errorf("u is %v, want 10 before the dose and 11 after", got)
	}
}

func TestObserveToleratesAnyPredictionsConcurrently(t *testing.T) {
	for _, law := range []string{"poisson(u)", "negative_binomial(u, sigma)", "lognormal(log(u), sigma)", "binomial(20, u/10)", "normal(u, u)"} {
		f := decay.with(t, "problem.yaml", "normal(u, sigma)", law).with(t, "data.csv", "2.5", "3")
		observe := f.load(t).Infer().Observe
		x, good := []float64{1, 1}, []float64{9, 4, 2}
		want := observe(x, good)
		var group sync.WaitGroup
		for _, bad := range [][]float64{{9, 4, -1e-9}, {9, 4, math.NaN()}, {math.Inf(1), 4, 2}, {9}, nil} {
			group.Go(func() {
				for range 50 {
					if got := observe(x, bad); !math.IsInf(got, -1) || observe(x, good) != want || !finite(want) {
						t.Errorf("%s: %v gives %g, and %v gives %g", law, bad, got, good, want)
						return
					}
				}
			})
		}
		group.Wait()
	}
}

func TestHotPathsDoNotAllocate(t *testing.T) {
	p := decay.with(t, "problem.yaml", "lognormal(0, 1)", "gamma(2, k)").with(t, "problem.yaml", "normal(u, sigma)", "student_t(4, u, sigma)").load(t)
	observe, x, z, predictions := p.Infer().Observe, make([]float64, 2), []float64{0.3, -1}, []float64{9, 4, 2}
	// The race detector empties pools at random, so the best of several calls counts.
	least := math.Inf(1)
	for range 50 {
		least = min(least, testing.AllocsPerRun(1, func() {
			p.Parameters.FromNormal(x, z)
			observe(x, predictions)
		}))
	}
	if least > 0 {
		t.Errorf("%g allocations a call", least)
	}
}

func TestReplicatesFollowTheObservations(t *testing.T) {
	f := decay.with(t, "problem.yaml", "  y: normal(u, sigma)", "  y: normal(u, sigma)\n  count: poisson(u*dose)")
	f["data.csv"] = "t,y,count,dose\n2,,,3\n0,9,,\n"
	p, x, rng := f.load(t), []float64{0.5, 0.7}, rand.New(rand.NewPCG(1, 2))
	if want := []string{"y[1]", "y[2]", "count[1]", "count[2]"}; p.CheckReplicable() != nil || !slices.Equal(p.ReplicateNames(), want) {
		t.Fatalf("got %v and %v", p.CheckReplicable(), p.ReplicateNames())
	}
	predictions, row := evaluate(t, p, x...).Predictions, make([]float64, 4)
	var columns [3][]float64
	for range 4000 {
		p.Replicate(row, x, predictions, rng)
		for i := range columns {
			columns[i] = append(columns[i], row[i])
		}
	}
	for i, want := range [][2]float64{{10 / math.E, 0.7}, {10, 0.7}, {30 / math.E, math.Sqrt(30 / math.E)}} {
		if mean, sd := stat.MeanStdDev(columns[i], nil); math.Abs(mean-want[0]) > 0.08*want[1] || math.Abs(sd/want[1]-1) > 0.06 {
			t.Errorf("replicate %d has the mean %g and sd %g, want %v", i, mean, sd, want)
		}
	}
	if !math.IsNaN(row[3]) {
		t.Errorf("a row without its dose gave %g", row[3])
	}
	if p.Replicate(row, x, nil, rng); !math.IsNaN(row[0]) {
		t.Errorf("a failed point gave %v", row)
	}
}

func TestWhatCannotBeSimulated(t *testing.T) {
	for want, f := range map[string]files{
		`"event"`:         decay.with(t, "problem.yaml", "derived:", "event: k > 1\nderived:"),
		"observed column": decay.with(t, "problem.yaml", "u, sigma", "u, 0.1*y"),
		"rename one":      decay.with(t, "problem.yaml", "  k:", "  y[2]: normal(0, 1)\n  k:"),
		"only from":       {"problem.yaml": "parameters: {x: exponential(1)}\nlog_likelihood: 0"},
	} {
		if err := f.load(t).CheckReplicable(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got the error %v, want one with %q", err, want)
		}
	}
}

func TestEventMargins(t *testing.T) {
	// u = sin(w·t) and v = cos(w·t).
	const oscillator = `parameters:
  w: uniform(0, 5)
  x[2]: normal(0, 1)
model:
  ode:
    initial: {u: 0, v: 1}
    equations: {u: w*v, v: -w*u}
    end: 2
event: `
	for event, want := range map[string]float64{
		"sum(x)/sqrt(2) > 3":       7/math.Sqrt2 - 3,
		"x[1] < 2":                 -1,
		"5 < x[2]":                 -1,
		"x[1] > 5 || x[2] > 5":     -1,
		"x[1] > 1 && w < 1.6":      0.1,
		"1/(x[1] - 3) > 0":         1e300,
		"u(0.5) > 0.1":             math.Sin(0.75) - 0.1,
		"u(0) + v(3) > 0":          math.Cos(4.5),
		"max(u) > 0.9":             0.1,
		"max(v) > 0":               1,
		"min(v) + 0*u(5) < 0":      -math.Cos(3),
		"max(x[1]*u + x[2]*v) > 1": 4,
		"max(u(1), v(1), w) > 0":   1.5,
	} {
		t.Run(event, func(t *testing.T) {
			p := files{"problem.yaml": oscillator + event}.load(t)
			wantScore(t, p, want, 1.5, 3, 4)
			if runs := strings.ContainsAny(strings.ReplaceAll(event, "sum", ""), "uv"); runs != (p.Kind == "ode") || p.Options.ESS != 500 || p.Event != event {
				t.Errorf("the problem is %+v", p)
			}
		})
	}
	if got := evaluate(t, files{"problem.yaml": oscillator + "w >= 1"}.load(t), 1, 0, 0); !(got.LogLikelihood > 0) {
		t.Errorf("equality lies outside the event: %+v", got)
	}
}

func TestEventValue(t *testing.T) {
	for event, want := range map[string]string{
		"x^2 > 80": "9", "x^2 <= 2*pi": "9", "80 > x^2": "9", "-1 < x": "3", "x^2 > x": "NaN", "x > 1 || x < -1": "NaN",
	} {
		p := files{"problem.yaml": "parameters:\n  x: normal(0, 1)\nevent: " + event}.load(t)
		if got := fmt.Sprintf("%.10g", p.EventValue(evaluate(t, p, 3).LogLikelihood)); got != want {
			t.Errorf("%s: the value is %s, want %s", event, got, want)
		}
	}
}

// The peak of an epidemic is I0 + S0 - (1 + log R0)/(beta/gamma), with R0 = S0·beta/gamma.
func TestThePeakOfAnEpidemic(t *testing.T) {
	p := files{"data.csv": "t,infected\n50,1\n", "problem.yaml": `parameters:
  beta: uniform(0, 2)
  gamma: uniform(0, 2)
model:
  ode:
    initial: {S: 99, I: 1}
    equations: {S: -beta*S*I, I: beta*S*I - gamma*I}
data: data.csv
observations:
  infected: normal(I, 1)
event: max(I) > 0
`}.load(t)
	for rng := rand.New(rand.NewPCG(1, 2)); rng.IntN(100) > 0; {
		beta, gamma := 0.05+2*rng.Float64(), 0.01+2*rng.Float64()
		wantScore(t, p, 100-gamma/beta*(1+math.Log(99*beta/gamma)), beta, gamma)
	}
	if len(p.Notes) != 1 || p.Observed() != nil {
		t.Errorf("the notes are %q", p.Notes)
	}
}

// In the chain a → b → c → nothing, with a fast first step, c is close to
// exp(-t) - exp(-2t), which peaks at 1/4.
func TestThePeakOfAStiffSystem(t *testing.T) {
	wantScore(t, files{"problem.yaml": `parameters:
  fast: loguniform(1, 1e12)
model:
  ode:
    initial: {a: 1, b: 0, c: 0}
    equations: {a: -fast*a, b: fast*a - b, c: b - 2*c}
    end: 100
event: max(c) > 0
`}.load(t), 0.25, 1e9)
}
