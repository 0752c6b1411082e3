package problem

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/internal/failure"
)

// A course is an ODE in the parameters a and b, with what its observed value should be at some times.
type course struct {
	// initial and equations are the insides of {…}, and rest is further lines under "ode".
	initial, equations, rest string
	observed                 string
	times                    []float64
	exact                    func(a, b, t float64) float64
}

// files adds, if stiff, a state that follows x so closely that only the implicit method can afford it.
func (c course) files(stiff bool) files {
	initial, equations := c.initial, c.equations
	if stiff {
		initial, equations = initial+", fast: 0", equations+", fast: 1e9*(x - fast)"
	}
	data := "t,y\n"
	for _, t := range c.times {
		data += fmt.Sprintf("%g,0\n", t)
	}
	return files{
		"problem.yaml": fmt.Sprintf("parameters:\n  a: uniform(0, 2)\n  b: uniform(0, 2)\ndata: data.csv\nobservations:\n  y: normal(%s, 1)\n"+
			"model:\n  ode:\n    initial: {%s}\n    equations: {%s}\n    %s\n", c.observed, initial, equations, strings.ReplaceAll(c.rest, "\n", "\n    ")),
		"data.csv": data, "doses.csv": "t,amount\n0,3\n2,5\n", "rain.csv": "t,rain\n0,0\n1,2\n1.01,0\n",
	}
}

func expectedValues(tb testing.TB, p *Problem, x ...float64) (values []float64) {
	tb.Helper()
	evaluation := evaluate(tb, p, x...)
	if evaluation.Failure != "" {
		tb.Fatalf("at %v: %s", x, evaluation.Failure)
	}
	for f := range p.Forecasts([][]float64{x}, [][]float64{evaluation.Predictions}, rand.New(rand.NewPCG(1, 1))) {
		values = append(values, f.Expected[0])
	}
	return values
}

// delayedDecay solves x' = -a·x(t - lag), with x = 1 up to the time 0, by the method of steps.
func delayedDecay(a, lag, t float64) float64 {
	sum := 1.0
	for k := 1.0; k < 60 && t > (k-1)*lag; k++ {
		sum += math.Pow(-a*(t-(k-1)*lag), k) / math.Gamma(k+1)
	}
	return sum
}

// bouncing is the height of a ball that falls from 1 above the floor, with the acceleration 2.
func bouncing(restitution, t float64) float64 {
	speed := 2.0
	for t++; t > speed; speed *= restitution {
		t -= speed
	}
	return t * (speed - t)
}

// after is f of the time since from, and 0 until then.
func after(from, t float64, f func(float64) float64) float64 {
	if t <= from {
		return 0
	}
	return f(t - from)
}

var (
	inf   = math.Inf(1)
	usual = []float64{0, 0.4, 1.3, 2.9, 4.1, 6}

	delayed = course{"x: 1", "x: -a*x(t - b)", "", "x", usual, delayedDecay}
	halving = course{"x: 0", "x: a", "when:\n  x > b: {x: x/2}", "x", usual, func(a, b, t float64) float64 {
		return min(a*t, b/2) + math.Mod(max(0, a*t-b/2), b/2)
	}}
	ball = course{"x: 1 + a, v: 0", "x: v, v: -2", "when:\n  x < a: {v: -(0.8 + b/10)*v}", "x - a", usual, func(_, b, t float64) float64 {
		return bouncing(0.8+b/10, t)
	}}
	stimulated = course{"x: 0", "x: 'ifelse(t < 0, b, 3) - a*x'", "start: -inf", "x", []float64{-inf, -2, 0, 1, 5, inf}, func(a, b, t float64) float64 {
		return (3 + (b-3)*math.Exp(-a*max(t, 0))) / a
	}}
	lagged = course{"x: 0", "x: -a*x", "doses: {x: {file: doses.csv, lag: b, share: a/2}}", "x", usual, func(a, b, t float64) float64 {
		left := func(t float64) float64 { return a / 2 * math.Exp(-a*t) }
		return 3*after(b, t, left) + 5*after(2+b, t, left)
	}}
)

var courses = map[string]course{
	"delay":                  delayed,
	"delay far below a step": {"x: 1", "x: -a*x(t - b/1e5)", "", "x", usual, func(a, b, t float64) float64 { return delayedDecay(a, b/1e5, t) }},
	"delay of zero":          {"x: 1", "x: -a*x(t - 0*b)", "", "x", usual, func(a, _, t float64) float64 { return math.Exp(-a * t) }},
	"delay in an observation": {"x: 1", "x: -loss", "let: {loss: a*x(t - b)}", "loss + x(t - 1)", usual, func(a, b, t float64) float64 {
		return a*delayedDecay(a, b, t-b) + delayedDecay(a, b, t-1)
	}},
	"late reports": {"x: 1", "x: -a*x", "", "x(t - b)", usual, func(a, b, t float64) float64 { return math.Exp(-a * max(0, t-b)) }},
	"delay that grows": {"x: 1, u: 0", "x: a*u(t/2), u: 2*t", "", "x", usual, func(a, _, t float64) float64 {
		return 1 + a*t*t*t/12
	}},
	"delay that follows a state": {"x: 0, u: 0", "x: u(t - u/(1 + a)/3), u: 1", "", "x", usual, func(a, _, t float64) float64 {
		return (1 - 1/(1+a)/3) * t * t / 2
	}},
	"delayed short pulses": {"x: 0, u: 0", "x: 1000*u(t - b), u: -1000*u", "doses: {u: doses.csv}", "x", usual, func(_, b, t float64) float64 {
		passed := func(t float64) float64 { return -math.Expm1(-1000 * t) }
		return 3*after(b, t, passed) + 5*after(2+b, t, passed)
	}},
	"delayed input": {"x: 0", "x: rain(t - b)", "inputs: {rain: {file: rain.csv, between: previous}}", "x", usual, func(_, b, t float64) float64 {
		return 2 * min(0.01, max(0, t-1-b))
	}},

	"reset":             halving,
	"bouncing ball":     ball,
	"ball on the floor": {"x: 1, v: 0", "x: v, v: -2", "when:\n  x <= 0 && v < 0: {x: 0, v: -(0.8 + b/10)*v}", "x", usual, ball.exact},
	"counter": {"x: 0, n: 0", "x: 3*cos(3*t), n: 0", "when:\n  x > 1 - a/1e5: {n: n + 1}", "n", usual, func(a, _, t float64) float64 {
		return math.Floor((3*t-math.Asin(1-a/1e5))/(2*math.Pi)) + 1
	}},
	"reset at a time": {"x: 1, u: 5", "x: 0, u: 1", "when:\n  t >= 1.3: {x: u, u: x}\n  t > b + 3: {x: x + u}", "x", usual, func(_, b, t float64) float64 {
		return 1 + after(1.3, t, func(float64) float64 { return 5.3 }) + after(b+3, t, func(float64) float64 { return 2.7 + b })
	}},
	"dose that sets off two resets": {
		"x: 0, u: 0", "x: 0, u: -100*u", "doses: {u: doses.csv}\nwhen:\n  u > 4.999: {x: x + a}\n  x > a/2: {x: 2*x}", "x", usual,
		func(a, _, t float64) float64 { return after(2, t, func(float64) float64 { return 2 * a }) },
	},

	"steady states": stimulated,
	"only steady states": {"x: 1, u: 0, w: 2", "x: b*u - a*x, u: a*x - b*u + 700*w - 300*u, w: 300*u - 700*w", "", "x", []float64{inf}, func(a, b, _ float64) float64 {
		return 3 / (1 + a/b*10/7)
	}},
	"the steady state that is reached": {"x: a", "x: x*(x - 1)*(3 - x)", "", "x", []float64{inf}, func(a, _, _ float64) float64 {
		return 3 * math.Floor(a)
	}},
	"steady state of a slow state": {"x: 1, u: 0", "x: 1e-9*a*(2*u - x), u: b - u", "", "x", []float64{0, inf}, func(_, b, t float64) float64 {
		return 1 + after(0, t, func(float64) float64 { return 2*b - 1 })
	}},
	"steady state after late doses": {"x: 0, u: 0", "x: a*u, u: -a*u", "doses: {u: {file: doses.csv, lag: 50*b}}", "x", []float64{0, inf}, func(_, _, t float64) float64 {
		return min(t, 8)
	}},
	"steady state of a ringing system": {"x: 0, v: 0", "x: v, v: a - x - b/50*v", "start: -inf", "x", []float64{1}, func(a, _, _ float64) float64 { return a }},
	"steady state of a delay": {"x: 0", "x: 'ifelse(t < 0, 1, 0) - a/3*x(t - b)'", "start: -inf", "x", usual, func(a, b, t float64) float64 {
		return 3 / a * delayedDecay(a/3, b, t)
	}},
	"stimulus before the time 0": {"x: 0", "x: (t > -b)*exp(-a*(t + b)) + 1 - a*x", "start: -inf", "x", []float64{-3, 0, 2}, func(a, b, t float64) float64 {
		return 1/a + after(-b, t, func(t float64) float64 { return t * math.Exp(-a*t) })
	}},
	"stimulus that rises smoothly": {"x: 0", "x: 1 + exp(a*t) - x", "start: -inf", "x", []float64{-1, 0, 2}, func(a, _, t float64) float64 {
		return 1 + math.Exp(a*t)/(1+a)
	}},
	"reset after a steady state": {"x: 0", "x: b - a*x", "start: -inf\nwhen: {t >= 0: {x: 0}}", "x", []float64{1, 2}, func(a, b, t float64) float64 {
		return -b / a * math.Expm1(-a*t)
	}},

	"dose with a lag and a share": lagged,
}

func TestDelaysResetsSteadyStatesAndLagsMatchTheirClosedForms(t *testing.T) {
	for name, c := range courses {
		for _, stiff := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", stiff ", stiff), func(t *testing.T) {
				p, rng := c.files(stiff).load(t), rand.New(rand.NewPCG(2, 3))
				for range 12 {
					a, b := 0.3+1.7*rng.Float64(), 0.3+1.7*rng.Float64()
					var want []float64
					for _, time := range c.times {
						want = append(want, c.exact(a, b, time))
					}
					wantClose(t, fmt.Sprint(a, b), expectedValues(t, p, a, b), want)
				}
			})
		}
	}
}

// A worker's slot serves many points, and must give each the same bytes as a new one.
func TestASolveLeavesNothingBehind(t *testing.T) {
	for name, c := range courses {
		p := c.files(true).load(t)
		used := p.NewModel(nil)
		for _, x := range [][]float64{{1.7, 0.4}, {-1, -1}, {0.6, 1.5}} {
			got, err := used.Evaluate(t.Context(), x)
			if want := evaluate(t, p, x...); err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
				t.Errorf("%s at %v: got %v, %v, want %v", name, x, got, err, want)
			}
		}
	}
}

func TestWhatHasNoEndFailsThePoint(t *testing.T) {
	late := []float64{1, 200}
	for reason, c := range map[string]course{
		`"x < a" turns true without end at t = 18.99`:          {ball.initial, ball.equations, ball.rest, "x", late, nil},
		`"x < 0" turns true without end at t = 18.99`:          {"x: 1, v: 0", "x: v, v: -2", "when: {x < 0: {v: -0.9*v}}", "x", late, nil},
		`turns true without end at t = 1`:                      {"x: 0, u: 1", "x: u, u: 0", "when: {x > 1: {u: -1}, x < 1: {u: 1}}", "x", late, nil},
		`turns true without end at t = 2`:                      {"x: 0", "x: 1", "when: {x > 2: {x: -5}, x < -1: {x: 5}}", "x", late, nil},
		`"x > 1" sets x to NaN`:                                {"x: 0", "x: 1", "when: {x > 1: {x: log(-x)}}", "x", late, nil},
		"compares something that is not a number":              {"x: 0", "x: 1", "when: {sqrt(2 - x) > 3: {x: 0}}", "x", late, nil},
		"no steady state before the start: x has reached":      {"x: 0", "x: a", "start: -inf", "x", late, nil},
		"no steady state at the time inf: x has reached":       {"x: 1", "x: a*x", "", "x", []float64{1, inf}, nil},
		"no steady state at the time inf: x still changes":     {"x: 0", "x: sin(t) - x", "", "x", []float64{1, inf}, nil},
		"still changes by":                                     {"x: 1, v: 0", "x: v, v: (1 - x^2)*v - x", "start: -inf", "x", late, nil},
		"before the start: the derivative of x changes with t": {"x: 0", "x: sin(t) - x", "start: -inf", "x", late, nil},
		"no steady state before the start: x still changes":    {"x: 0", "x: 2 - x", "start: -inf\nwhen: {x > 1: {x: 0}}", "x", late, nil},
		"no steady state at the time inf: x still changes by":  {"x: 0.5", "x: x*(1 - x(t - 2))", "", "x", []float64{1, inf}, nil},
		`the delay in "x(t - a + 1.5)" is negative`:            {"x: 1", "x: -x(t - a + 1.5)", "", "x", late, nil},
		`the delay in "x(t + 1.5 - a)" is negative`:            {"x: 1", "x: -x", "", "x(t + 1.5 - a)", late, nil},
		"the lag of the doses to x is -0.5":                    {"x: 1", "x: -x", "doses: {x: {file: doses.csv, lag: a - 1.5}}", "x", late, nil},
	} {
		wantFailure(t, c.files(false).load(t), reason, 1, 1)
		wantFailure(t, c.files(true).load(t), strings.Split(reason, ":")[0], 1, 1)
	}
	wantFailure(t, course{"x: 0", "x: 1e4", "when: {x > 1: {x: 0}}", "x", late, nil}.files(false).load(t), "the events pass their limit", 1, 1)
	growing := course{"x: 1", "x: a*x", "", "x", []float64{inf}, nil}
	if got := evaluate(t, growing.files(false).load(t), 1, 1); !failure.IsUnbounded(got.Failure) {
		t.Errorf("%q does not count as growth without bound", got.Failure)
	}
}

func TestMisusedDelaysResetsSteadyStatesAndLagsAreRefused(t *testing.T) {
	for _, test := range []struct {
		course         course
		old, new, want string
	}{
		{delayed, "t - b", "t + b", `:10: x: "x(t + b)" asks for a state in the future`},
		{delayed, "t - b", "t + 1", `:10: x: "x(t + 1)" asks for a state in the future`},
		{delayed, "t - b", "1 - b", `:10: x: the time in "x(1 - b)" does not move with t`},
		{delayed, "t - b", "", `:10: x: "x()" needs one argument`},
		{delayed, "t - b", "t - x(t - 1)", `:10: x: the time in "x(t - x(t - 1))" uses another delayed value`},
		{delayed, "t - b", "t - tau", `:10: x: unknown name "tau"`},
		{delayed, "x(t - b)}", "f(t - b)}\n    let: {f: 2*x}", `:10: x: only a state or an input can be delayed`},
		{delayed, "{x: 1}", "{x: x(t - 1)}", `:9: x: an initial value cannot ask for a state at a time`},
		{halving, "x > b", "x == b", `:12: "x == b" under "when" must compare by`},
		{halving, "x > b", "x", `:12: "x" under "when" must compare by`},
		{halving, "x > b", "x >", `:12: when: `},
		{halving, "x > b", "a > b", `:12: "a > b" under "when" uses neither a state nor t`},
		{halving, "x > b: {x: x/2}", "x > level:\n        x: 0", `:12: when: unknown name "level"`},
		{halving, "{x: x/2}", "{a: 0}", `:12: "when" can set states only, and not the parameter "a"`},
		{halving, "{x: x/2}", "{X: 0}", `:12: "when" sets "X", which is no state; did you mean "x"?`},
		{halving, "{x: x/2}", "x/2", `:12: "x > b" needs the states to set`},
		{halving, "x/2", "y", `:12: x: "y" is a column, which an expression under "when" may use only`},
		{halving, "x > b: {x: x/2}", "- x > b", `:11: "when" needs lines like`},
		{lagged, "lag: b", "lag: -1", `:11: the lag "-1" is negative`},
		{lagged, "lag: b", "lag: x", `:11: lag: a dose's lag may use parameters, constants and derived quantities, but not the ODE state "x"`},
		{lagged, "share: a/2", "share: inf", `:11: the share "inf" is not a finite number`},
		{lagged, "share", "shar", `:11: unknown key "shar"; did you mean "share"?`},
		{stimulated, "start: -inf", "start: inf", `:11: start: "inf" is not a finite number`},
		{stimulated, "start: -inf", "start: -5", `data.csv:2: "-Inf" in column "t" lies before the ODE's start`},
	} {
		if _, err := Load(test.course.files(false).with(t, "problem.yaml", test.old, test.new).write(t)); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("with %q: got %v, want %q", test.new, err, test.want)
		}
	}
	notes := halving.files(false).with(t, "problem.yaml", "{x: 0}", "{x: 3}").load(t).Notes
	if len(notes) != 1 || !strings.Contains(notes[0], `"x > b" on line 12 is true from the start`) || len(halving.files(false).load(t).Notes) > 0 {
		t.Errorf("a condition that holds from the start got the notes %q", notes)
	}
}

func TestDerivedQuantitiesSeeSteadyStatesResetsAndDelays(t *testing.T) {
	for _, test := range []struct {
		course  course
		derived string
		want    []float64
	}{
		{stimulated, "{before: x(-inf), last: x(inf), least: min(x)}", []float64{2.4, 6, 2.4}},
		{halving, "{peak: max(x), later: x(10)}", []float64{1.2, 0.8}},
		{delayed, "{fall: min(x - x(t - b))}", []float64{-0.6}},
	} {
		p := test.course.files(false).with(t, "problem.yaml", "model:", "derived: "+test.derived+"\nmodel:").load(t)
		got, err := p.Outcomes()(t.Context(), []float64{0.5, 1.2}, nil)
		if err != nil {
			t.Fatal(err)
		}
		wantClose(t, test.derived, got, test.want)
	}
}

func TestGroupsHaveTheirOwnLagsAndResets(t *testing.T) {
	f := patients.with(t, "problem.yaml", "{x: doses.csv}", "{x: {file: doses.csv, lag: a*late, share: 'k[late]'}}\n    when: {x < 1/late: {x: 9}}").
		with(t, "data.csv", patients["data.csv"], "name,late,t,y\nAnna,1,1,0\nAnna,1,2,0\nBen,2,1.5,0\n")
	// Anna's 1.5 at the time 0.5 has decayed to 1 at the time 0.5 + 2·log(1.5).
	want := []float64{1.5 * math.Exp(-0.25), 9 * 1.5 * math.Exp(-0.75), 7.7 * math.Exp(-0.25)}
	wantClose(t, "groups", expectedValues(t, f.load(t), studyPoint...), want)
}

func TestDelaysResetsSteadyStatesAndLagsArePartOfTheModel(t *testing.T) {
	reported := courses["late reports"]
	for _, test := range []struct {
		course   course
		old, new string
	}{
		{delayed, "t - b", "t - a"}, {halving, "x > b", "x > a"}, {halving, "x/2", "x/3"}, {lagged, "lag: b", "lag: a"},
		{lagged, "lag: b, share: a/2", "share: b, lag: a/2"}, {lagged, ", lag: b, share: a/2", ""}, {reported, "t - b", "t - 2*b"},
		{courses["reset after a steady state"], "-inf", "0"},
	} {
		f := test.course.files(false)
		before, edited := f.load(t), f.with(t, "problem.yaml", test.old, test.new).load(t)
		if before.Fingerprint == edited.Fingerprint || before.Parts.Simulator == edited.Parts.Simulator {
			t.Errorf("%q in place of %q went unseen", test.new, test.old)
		}
	}
}

func BenchmarkODEFeatures(b *testing.B) {
	cycle := course{"x: 1, v: 0", "x: v, v: (1 - x^2)*v - x", "start: -inf", "x", usual, nil}
	endless := course{ball.initial, ball.equations, ball.rest, "x", []float64{200}, nil}
	for name, c := range map[string]course{"delay": delayed, "ball": ball, "steady": stimulated, "lag": lagged, "no steady state": cycle, "endless events": endless} {
		b.Run(name, func(b *testing.B) {
			m := c.files(false).load(b).NewModel(nil)
			for b.Loop() {
				if _, err := m.Evaluate(b.Context(), []float64{1, 1}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestTheExamplesInTheManualOfODEsWork(t *testing.T) {
	manual, err := os.ReadFile("../../docs/odes.md")
	examples := regexp.MustCompile("(?s)```yaml\r?\n(.*?)```").FindAllStringSubmatch(string(manual), -1)
	if err != nil || len(examples) == 0 {
		t.Fatal("the manual has no examples:", err)
	}
	for _, example := range examples {
		p := files{"problem.yaml": example[1], "data.csv": "patient,weight,t,y\n1,70,1,4\n2,60,2,1\n", "doses.csv": "t,amount\n0,100\n"}.load(t)
		if got := evaluate(t, p, exerciseParameters(p.Parameters)...); !finite(got.LogLikelihood) || len(p.Notes) > 0 {
			t.Errorf("this example gives %+v, with the notes %q:\n%s", got, p.Notes, example[1])
		}
	}
}
