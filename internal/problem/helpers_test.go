package problem

import (
	"bufio"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// files maps names to contents. problem.yaml is the one that is loaded.
type files map[string]string

func (f files) write(tb testing.TB) string {
	tb.Helper()
	dir := tb.TempDir()
	for name, contents := range f {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			tb.Fatal(err)
		}
		contents = strings.NewReplacer("$SELF", os.Args[0], "$DIR", dir).Replace(contents)
		if err := os.WriteFile(path, []byte(contents), 0o600); err != nil {
			tb.Fatal(err)
		}
	}
	return filepath.Join(dir, "problem.yaml")
}

// with returns the files after one replacement in one of them.
func (f files) with(tb testing.TB, name, old, replacement string) files {
	tb.Helper()
	if !strings.Contains(f[name], old) {
		tb.Fatalf("%s does not hold %q", name, old)
	}
	edited := maps.Clone(f)
	edited[name] = strings.Replace(f[name], old, replacement, 1)
	return edited
}

func (f files) load(tb testing.TB) *Problem {
	tb.Helper()
	return mustLoad(tb, f.write(tb))
}

func mustLoad(tb testing.TB, path string) *Problem {
	tb.Helper()
	p, err := Load(path)
	if err != nil {
		tb.Fatal(err)
	}
	return p
}

func evaluate(tb testing.TB, p *Problem, x ...float64) artifact.Evaluation {
	tb.Helper()
	m := p.NewModel(slog.New(slog.DiscardHandler))
	defer m.Close()
	evaluation, err := m.Evaluate(tb.Context(), x)
	if err != nil {
		tb.Fatal(err)
	}
	return evaluation
}

// wantScore checks an evaluation, and that Observe repeats it from the predictions.
func wantScore(tb testing.TB, p *Problem, want float64, x ...float64) {
	tb.Helper()
	got := evaluate(tb, p, x...)
	if got.Failure != "" || !(got.LogLikelihood == want || math.Abs(got.LogLikelihood-want) < 1e-6*(1+math.Abs(want))) {
		tb.Errorf("at %v: got %.10g %q, want %.10g", x, got.LogLikelihood, got.Failure, want)
	}
	if observe := p.Infer().Observe; observe != nil && observe(x, got.Predictions) != got.LogLikelihood {
		tb.Errorf("at %v: Observe gives %g, but the evaluation %g", x, observe(x, got.Predictions), got.LogLikelihood)
	}
}

func wantFailure(tb testing.TB, p *Problem, reason string, x ...float64) {
	tb.Helper()
	if got := evaluate(tb, p, x...); !strings.Contains(got.Failure, reason) || !math.IsInf(got.LogLikelihood, -1) {
		tb.Errorf("at %v: got %+v, want a failure with %q", x, got, reason)
	}
}

func logNormalDensity(x, mean, sd float64) float64 {
	return -(x-mean)*(x-mean)/(2*sd*sd) - math.Log(sd*math.Sqrt(2*math.Pi))
}

// TestMain lets the test binary serve as a simulator: "reply TEXT" answers each
// request with TEXT, in which A stands for the parameter a and X for the list x.
func TestMain(m *testing.M) {
	if len(os.Args) < 3 || os.Args[1] != "reply" {
		os.Exit(m.Run())
	}
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		var request struct {
			ID         int
			Parameters struct{ A, X json.RawMessage }
		}
		if json.Unmarshal(lines.Bytes(), &request) != nil {
			os.Exit(1)
		}
		reply := strings.NewReplacer("A", string(request.Parameters.A), "X", string(request.Parameters.X)).Replace(os.Args[2])
		fmt.Printf("{\"id\": %d, %s}\n", request.ID, reply)
	}
}

// decay has the solution u = u0·exp(-k·t).
var decay = files{
	"problem.yaml": `parameters:
  k: uniform(0, 2)
  sigma: lognormal(0, 1)
constants:
  u0: 10
model:
  ode:
    initial: {u: u0}
    equations:
      u: -k*u
data: data.csv
observations:
  y: normal(u, sigma)
derived:
  half_life: log(2)/k
`,
	"data.csv": "t,y,note\n3,2.5,a\n0,9,b\n1,NA,c\n3,2,d\n",
}

func decayLogLikelihood(k, sigma float64) float64 {
	u := 10 * math.Exp(-3*k)
	return logNormalDensity(2.5, u, sigma) + logNormalDensity(9, 10, sigma) + logNormalDensity(2, u, sigma)
}
