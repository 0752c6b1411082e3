//go:build unix

package integration

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// The linear problem has standard normal priors on a and b, and observes a+b, a-b
// and a with noise 0.5. Its posterior precisions are 13 and 9, with no correlation.
const (
	linearPriors = "parameters:\n  a: normal(0, 1)\n  b: normal(0, 1)\n"
	linearData   = "data: data.csv\nobservations:\n  y: normal(prediction, 0.5)\n"
)

var (
	linearObserved  = []float64{1.5, 0.25, 1.25}
	linearPosterior = map[string]marginal{"a": {Mean: 12.0 / 13, SD: 1 / math.Sqrt(13)}, "b": {Mean: 5.0 / 9, SD: 1.0 / 3}}
)

type marginal struct{ Mean, SD float64 }

// modelSummary is the part of summary.json that tests of models look at.
type modelSummary struct {
	Status     string
	Failed     int `json:"failed_evaluations"`
	Reused     int `json:"reused_evaluations"`
	Parameters map[string]marginal
}

func linearTable() string {
	return "y\n" + strings.ReplaceAll(strings.Trim(fmt.Sprint(linearObserved), "[]"), " ", "\n")
}

// runLinear starts a run of the linear problem, whose file ends with the given text.
func runLinear(t *testing.T, rest string, flags ...string) (*lab, *process) {
	l := newLab(t)
	l.write("data.csv", linearTable())
	l.write("problem.yaml", linearPriors+rest)
	return l, l.start("coordinator", append([]string{"run", "problem.yaml", "--ess", "500", "--slots", "2"}, flags...)...)
}

func (l *lab) modelSummary() modelSummary {
	l.t.Helper()
	var s modelSummary
	must(l.t, json.Unmarshal([]byte(l.read("results/summary.json")), &s))
	return s
}

// wantLinearPosterior allows four standard errors at an ESS of 500.
func (l *lab) wantLinearPosterior() {
	l.t.Helper()
	s := l.modelSummary()
	for name, want := range linearPosterior {
		if got := s.Parameters[name]; math.Abs(got.Mean-want.Mean) > 0.18*want.SD || math.Abs(got.SD/want.SD-1) > 0.13 {
			l.t.Errorf("%s is %+v, want %+v", name, got, want)
		}
	}
}

// wantFailures checks that points failed, and that the result files say why.
func (l *lab) wantFailures(reason string) {
	l.t.Helper()
	failed, recorded := l.modelSummary().Failed, strings.Count(l.read("results/evaluations.csv"), reason)
	if failed == 0 || recorded != failed || !strings.Contains(l.read("results/report.html"), reason) {
		l.t.Errorf("%d points failed, and %d have the reason %q; the report must have it too", failed, recorded, reason)
	}
}

var buildUnruly = sync.OnceValue(func() error { return goBuild("./testdata/unruly") })

func runUnruly(t *testing.T, vices string, flags ...string) (*lab, *process) {
	must(t, buildUnruly())
	_, err := os.Stat("testdata/unruly/main.go") // for Go's test cache
	must(t, err)
	timeout := "1h"
	if vices == "hang-once" {
		timeout = "3s"
	}
	return runLinear(t, fmt.Sprintf("model:\n  command: [%q, %s]\n  timeout: %s\n%s", program(t, "unruly"), vices, timeout, linearData), flags...)
}

func TestUnrulySimulatorChangesNothing(t *testing.T) {
	t.Parallel()
	calm, run := runUnruly(t, "none")
	run.exits(0)
	calm.wantLinearPosterior()
	for vice, says := range map[string]string{
		"chatter":            "residual is small",
		"crash-sometimes":    "the mesh is inverted",
		"hang-once":          "no reply within 3s",
		"wrong-id-sometimes": "wrong id",
		"no-flush":           "flush its output",
	} {
		t.Run(vice, func(t *testing.T) {
			t.Parallel()
			if vice == "no-flush" {
				needProc(t)
			}
			l, run := runUnruly(t, vice)
			run.exits(0, says)
			if l.read("results/draws.csv") != calm.read("results/draws.csv") || l.modelSummary().Failed > 0 {
				t.Error("the result differs from that of a well-behaved simulator")
			}
		})
	}
}

func needProc(t *testing.T) {
	if _, err := os.Stat("/proc/self/syscall"); err != nil {
		t.Skip("only Linux shows what a process waits for")
	}
}

func TestSimulatorThatCannotWorkNamesTheCause(t *testing.T) {
	t.Parallel()
	for vice, says := range map[string][]string{
		"no-start":     {"cannot start", "libsolver.so.3: cannot open shared object file"},
		"crash-always": {"failed at each of its first 20 points", "panic: the mesh is inverted"},
		"wrong-id":     {"does not follow the protocol", "wrong id"},
		"too-few":      {"the model returned 2, but the data have 3 rows"},
	} {
		t.Run(vice, func(t *testing.T) {
			t.Parallel()
			l, run := runUnruly(t, vice)
			run.exits(1, says...)
			if check := l.start("coordinator", "check", "problem.yaml"); check.wait() == 0 ||
				!strings.Contains(check.stdout.String()+check.stderr.String(), says[len(says)-1]) {
				t.Error("check did not find the cause")
			}
		})
	}
}

func TestSimulatorCrashesMatterOnlyNearThePosterior(t *testing.T) {
	t.Parallel()
	far, run := runUnruly(t, "crash-far")
	run.exits(0)
	far.wantLinearPosterior()
	far.wantFailures("the mesh is inverted")

	near, run := runUnruly(t, "crash-near", "--ess", "100")
	run.exits(3)
	near.wantFailures("the mesh is inverted")
	if status := near.modelSummary().Status; status != "unreliable" {
		t.Errorf("the status is %s", status)
	}
}

func TestSimulatorAndItsChildDieWithTheCoordinator(t *testing.T) {
	t.Parallel()
	l, run := runUnruly(t, "hang-with-child", "--slots", "1")
	needProc(t)
	var pids []string
	await(t, "the simulator's child", func() bool {
		text, _ := os.ReadFile(l.path("pids"))
		pids = strings.Fields(string(text))
		return len(pids) == 2
	})
	run.kill()
	for _, pid := range pids {
		await(t, "process "+pid+" to die", func() bool {
			status, err := os.ReadFile("/proc/" + pid + "/stat")
			return err != nil || strings.Contains(string(status), ") Z ")
		})
	}
}

func TestExampleSimulatorsFindTheTruth(t *testing.T) {
	t.Parallel()
	for file, tool := range map[string]string{"python.yaml": "python3", "go.yaml": "go"} {
		t.Run(file, func(t *testing.T) {
			t.Parallel()
			if _, err := exec.LookPath(tool); err != nil {
				t.Skip(err)
			}
			l := newLab(t)
			must(t, os.CopyFS(l.dir, os.DirFS(filepath.Join(root, "examples/simulator"))))
			cache, err := exec.Command("go", "env", "GOCACHE").Output()
			must(t, err)
			l.with("GOCACHE="+strings.TrimSpace(string(cache))).start("coordinator", "run", file, "--ess", "500").exits(0)
			got := l.modelSummary().Parameters
			for name, truth := range map[string]float64{"room": 21, "start": 88, "rate": 0.05} {
				if m := got[name]; math.Abs(m.Mean-truth) > 3*m.SD || m.SD > truth/10 {
					t.Errorf("%s is %+v, and was %v", name, m, truth)
				}
			}
		})
	}
}
