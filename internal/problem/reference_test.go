package problem

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/ode"
	"github.com/knothe-maps/knothe/test/publicdata"
)

const benchFolder = "../../bench"

type reference struct {
	LogEvidence float64 `json:"log_evidence"`
	Parameters  map[string]struct{ Mean, SD float64 }
}

func readJSON[T any](tb testing.TB, path string) (value T) {
	tb.Helper()
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &value)
	}
	if err != nil {
		tb.Fatal(err)
	}
	return value
}

// checkByQuadrature sums prior times likelihood over a grid that reaches that many
// reference standard deviations, and compares the evidence and the means.
func checkByQuadrature(t *testing.T, p *Problem, want reference, nodes int, reach float64) {
	t.Helper()
	names, m := p.Parameters.Names(), p.NewModel(nil)
	var logWeights []float64
	values := make([][]float64, len(names))
	for cell := range int(math.Pow(float64(nodes), float64(len(names)))) {
		x, logVolume := make([]float64, len(names)), 0.0
		for k, name := range names {
			moments := want.Parameters[name]
			lo := max(0, moments.Mean-reach*moments.SD)
			width := (moments.Mean + reach*moments.SD - lo) / float64(nodes)
			x[k], logVolume, cell = lo+(float64(cell%nodes)+0.5)*width, logVolume+math.Log(width), cell/nodes
			values[k] = append(values[k], x[k])
		}
		got, err := m.Evaluate(t.Context(), x)
		if err != nil || got.Failure != "" {
			t.Fatalf("at %v: %v %s", x, err, got.Failure)
		}
		logWeights = append(logWeights, got.LogLikelihood+p.Parameters.LogProb(x)+logVolume)
	}
	logEvidence := floats.LogSumExp(logWeights)
	if math.Abs(logEvidence-want.LogEvidence) > 0.005 {
		t.Errorf("the log evidence is %.4f, want %g", logEvidence, want.LogEvidence)
	}
	for k, name := range names {
		mean := 0.0
		for i, logWeight := range logWeights {
			mean += values[k][i] * math.Exp(logWeight-logEvidence)
		}
		if moments := want.Parameters[name]; math.Abs(mean-moments.Mean) > 0.02*moments.SD {
			t.Errorf("the mean of %s is %g, want %g", name, mean, moments.Mean)
		}
	}
}

func TestTheEpidemicMatchesItsReference(t *testing.T) {
	folder := benchFolder + "/problems/sir/"
	checkByQuadrature(t, mustLoad(t, folder+"problem.yaml"), readJSON[reference](t, folder+"reference.json"), 30, 8)
}

func TestTheSchoolOutbreakMatchesItsReference(t *testing.T) {
	folder := publicdata.Need(t, "problems/flu-1978") + "/"
	checkByQuadrature(t, mustLoad(t, folder+"problem.yaml"), readJSON[reference](t, folder+"reference.json"), 26, 9)
}

func TestEveryBenchmarkProblemLoadsAndEvaluates(t *testing.T) {
	problems, _ := filepath.Glob(benchFolder + "/problems/*/*.yaml")
	awkward, _ := filepath.Glob(benchFolder + "/awkward/*.yaml")
	if len(problems) == 0 || len(awkward) == 0 {
		t.Fatal("the problems are missing")
	}
	rng := rand.New(rand.NewPCG(1, 2))
	for _, path := range slices.Concat(problems, awkward) {
		p := mustLoad(t, path)
		if p.Kind == "command" {
			continue // compiling its simulator takes seconds
		}
		m, x := p.NewModel(nil), make([]float64, len(p.Parameters.Names()))
		for range 20 {
			priorDraw(x, p, rng)
			if got, err := m.Evaluate(t.Context(), x); err != nil || (got.Failure != "" && !strings.Contains(path, "nan-")) {
				t.Errorf("%s at %v: %v %s", path, x, err, got.Failure)
			}
		}
	}
}

func priorDraw(x []float64, p *Problem, rng *rand.Rand) {
	z := make([]float64, len(x))
	for i := range z {
		z[i] = rng.NormFloat64()
	}
	p.Parameters.FromNormal(x, z)
}

// handWritten holds benchmark problems' equations in Go, with the parameters x.
var handWritten = map[string]func(x []float64) ode.Func{
	"sir": func(x []float64) ode.Func {
		return func(dydt []float64, _ float64, y []float64) {
			infection, recovery := x[0]*y[0]*y[1], x[1]*y[1]
			dydt[0], dydt[1], dydt[2] = -infection, infection-recovery, recovery
		}
	},
	"sir-ring-8": func(x []float64) ode.Func {
		return func(dydt []float64, _ float64, y []float64) {
			for s := 0; s < 16; s += 2 {
				before, after, infection := (s+14)%16, (s+2)%16, x[s]*y[s]*y[s+1]
				dydt[s] = -infection + (y[before]+y[after])/2 - y[s]
				dydt[s+1] = infection - x[s+1]*y[s+1] + (y[before+1]+y[after+1])/2 - y[s+1]
			}
		}
	},
}

// BenchmarkODE reports how many times as long a problem file's evaluation takes, its
// likelihood included, as a bare solve of the same equations written in Go. The two
// take turns on the same prior draws.
func BenchmarkODE(b *testing.B) {
	for _, name := range []string{"sir", "sir-ring-8"} {
		b.Run(name, func(b *testing.B) {
			p, rng := mustLoad(b, benchFolder+"/problems/"+name+"/problem.yaml"), rand.New(rand.NewPCG(1, 2))
			m, x := p.NewModel(nil), make([]float64, len(p.Parameters.Names()))
			slot, _ := m.slot.(*odeSlot)
			solver, path := ode.NewSolver(ode.System{Names: slot.system.Names, Func: handWritten[name](x)}), slices.Clone(slot.path)
			var fromFile, fromGo time.Duration
			for b.Loop() {
				priorDraw(x, p, rng)
				start := time.Now()
				_, fileErr := m.Evaluate(b.Context(), x)
				middle := time.Now()
				goErr := solver.Solve(b.Context(), path, slot.course)
				fromFile, fromGo = fromFile+middle.Sub(start), fromGo+time.Since(middle)
				if fileErr != nil || goErr != nil || !floats.EqualApprox(path, slot.path, 1e-6) {
					b.Fatalf("at %v the two disagree: %v, %v", x, fileErr, goErr)
				}
			}
			b.ReportMetric(float64(fromFile.Microseconds())/float64(b.N), "µs/evaluation")
			b.ReportMetric(float64(fromFile)/float64(fromGo), "×Go")
		})
	}
}

// BenchmarkObserve gives the cost of a likelihood of 5,000 rows, per row.
func BenchmarkObserve(b *testing.B) {
	const rows = 5000
	for _, law := range []string{"normal(u, sigma)", "lognormal(log(u), sigma)", "normal(u, sigma*u)", "poisson(u)", "negative_binomial(u, sigma)", "student_t(4, u, sigma)"} {
		b.Run(law, func(b *testing.B) {
			f, data := decay.with(b, "problem.yaml", "normal(u, sigma)", law), []byte("t,y\n")
			for row := range rows {
				data = fmt.Appendf(data, "%g,%d\n", float64(row)/rows, 1+row%30)
			}
			f["data.csv"] = string(data)
			p, x := f.load(b), []float64{0.5, 2}
			observe, predictions := p.Infer().Observe, evaluate(b, p, x...).Predictions
			b.ReportAllocs()
			for b.Loop() {
				observe(x, predictions)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*rows), "ns/row")
		})
	}
}
