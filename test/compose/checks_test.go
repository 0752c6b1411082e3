//go:build compose

package compose

import (
	"bytes"
	"encoding/json"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/internal/queue"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/test/gobuild"
)

func readFile(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// posterior has the fields of summary.json and of a reference answer.
type posterior struct {
	ESS         float64
	LogEvidence float64 `json:"log_evidence"`
	Tolerance   float64 `json:"log_evidence_tolerance"`
	Parameters  map[string]struct{ Mean, SD float64 }
}

func readPosterior(t *testing.T, path ...string) (p posterior) {
	t.Helper()
	if err := json.Unmarshal(readFile(t, path...), &p); err != nil || len(p.Parameters) == 0 {
		t.Fatalf("%s has no parameters: %v", path, err)
	}
	return p
}

func (s *stack) checkPosterior(t *testing.T) {
	got, want := readPosterior(t, s.results, "summary.json"), readPosterior(t, gobuild.Root(t), "bench", "problems", "sir", "reference.json")
	t.Logf("%+v", got)
	if got.ESS < 2000 || math.Abs(got.LogEvidence-want.LogEvidence) > want.Tolerance {
		t.Errorf("want an ESS of 2000 and a log evidence of %v", want.LogEvidence)
	}
	for name, w := range want.Parameters {
		if g := got.Parameters[name]; math.Abs(g.Mean-w.Mean) > 0.15*w.SD || math.Abs(g.SD-w.SD) > 0.15*w.SD {
			t.Errorf("%s is %+v, want %+v", name, g, w)
		}
	}
}

func (s *stack) checkStore(t *testing.T) {
	store := s.store(t, s.secret(t, "s3", "AWS_SECRET_ACCESS_KEY"))
	maps, fits := keysWith(t, store, "/map.json"), keysWith(t, store, "/fits/outcomes/")
	if len(maps) != 1 || len(fits) == 0 {
		t.Fatalf("S3 has the maps %q and the fits %q", maps, fits)
	}
	if stored, err := store.Get(t.Context(), maps[0]); err != nil || !bytes.Equal(stored, readFile(t, s.results, "map.json")) {
		t.Errorf("the map in S3 is not that in the results: %v", err)
	}
	layers := 0
	for _, key := range fits {
		data, err := store.Get(t.Context(), key)
		if err == nil {
			data, _, err = artifact.DecodeFitted(data)
		}
		if err != nil {
			t.Fatal(err)
		}
		if bytes.Contains(data, []byte(`"layers":[{`)) {
			layers++
		}
	}
	if t.Logf("%d of %d stored fits hold layers", layers, len(fits)); layers == 0 {
		t.Fail()
	}
}

// jaegerTrace is a trace as Jaeger's HTTP API returns it.
type jaegerTrace struct {
	Spans     []struct{ OperationName, ProcessID string }
	Processes map[string]struct{ ServiceName string }
}

func (s *stack) traces(t *testing.T, service string) []jaegerTrace {
	t.Helper()
	response, err := http.Get("http://" + s.address(t, "jaeger", "16686") + "/api/traces?service=" + service)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	var found struct{ Data []jaegerTrace }
	if err := json.NewDecoder(response.Body).Decode(&found); err != nil {
		t.Fatal(err)
	}
	return found.Data
}

func (s *stack) checkTrace(t *testing.T) {
	want := []string{"coordinator: run", "coordinator: round", "coordinator: store.put", "likelihood-worker: evaluate chunk", "worker: fit", "worker: store.put"}
	var counts map[string]int
	defer func() { t.Log("spans:", counts) }()
	await(t, "the whole trace", func() bool {
		counts = make(map[string]int)
		for _, trace := range s.traces(t, "coordinator") {
			for _, span := range trace.Spans {
				counts[trace.Processes[span.ProcessID].ServiceName+": "+span.OperationName]++
			}
		}
		return !slices.ContainsFunc(want, func(name string) bool { return counts[name] == 0 })
	})
	for _, service := range []string{"coordinator", "worker", "likelihood-worker"} {
		if count := len(s.traces(t, service)); count != 1 {
			t.Errorf("%s is in %d traces, want one", service, count)
		}
	}
}

func (s *stack) checkSecrets(t *testing.T) {
	if _, err := queue.Inspect(t.Context(), queue.Access{URL: "nats://" + s.address(t, "nats", "4222")}); err == nil {
		t.Error("NATS let in a client with no token")
	}
	if _, err := s.store(t, "wrong").List(t.Context(), ""); err == nil {
		t.Error("S3 let in a client with the wrong key")
	}
	logs := s.compose(t, "logs")
	if strings.Contains(logs, s.secret(t, "nats", "KNOTHE_NATS_TOKEN")) || strings.Contains(logs, s.secret(t, "s3", "AWS_SECRET_ACCESS_KEY")) {
		t.Error("a log shows a secret")
	}
}

func (s *stack) checkDraws(t *testing.T) {
	alone := s.compose(t, "run", "--rm", "-T", "--no-deps", "--entrypoint", "sh", "coordinator", "-c",
		"env -i /usr/local/bin/coordinator run /problem/problem.yaml --out /tmp/alone >&2 && cat /tmp/alone/draws.csv")
	if alone != strings.TrimSpace(string(readFile(t, s.results, "draws.csv"))) {
		t.Error("the draws differ from those of a run in one process")
	}
}

func (s *stack) checkResuming(t *testing.T) {
	draws := readFile(t, s.results, "draws.csv")
	evaluations := keysWith(t, s.store(t, s.secret(t, "s3", "AWS_SECRET_ACCESS_KEY")), "/results/")
	s.compose(t, "down")
	if err := os.RemoveAll(s.results); err != nil {
		t.Fatal(err)
	}
	s.compose(t, "run", "--rm", "-T", "coordinator")
	if !bytes.Equal(readFile(t, s.results, "draws.csv"), draws) {
		t.Error("the draws have changed")
	}
	if now := keysWith(t, s.store(t, s.secret(t, "s3", "AWS_SECRET_ACCESS_KEY")), "/results/"); len(now) == 0 || !slices.Equal(now, evaluations) {
		t.Errorf("there are %d groups of evaluations, and were %d", len(now), len(evaluations))
	}
	await(t, "Jaeger to have both runs", func() bool { return len(s.traces(t, "coordinator")) == 2 })
}

// checkOwnSimulator follows the guide: another base image and problem folder, then
// one command for everything, and then more workers.
func (s *stack) checkOwnSimulator(t *testing.T) {
	problem, simulator := t.TempDir(), gobuild.Static(t, ".", "github.com/knothe-maps/knothe/test/integration/testdata/shifted")
	for name, text := range map[string]string{
		"data.csv":  "y\n2\n",
		"mine.yaml": "parameters: {a: 'normal(0, 1)'}\nmodel: {command: [shifted]}\ndata: data.csv\nobservations: {y: 'normal(prediction, 1)'}\n",
	} {
		if err := os.WriteFile(filepath.Join(problem, name), []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	image := buildImage(t, "simulator", map[string]string{"bin/shifted": simulator}, "FROM "+standIn+"base", "COPY root /")
	s.env = append(s.env, "KNOTHE_BASE_IMAGE="+image, "KNOTHE_PROBLEM_DIR="+problem, "KNOTHE_PROBLEM_FILE=mine.yaml", "KNOTHE_RUN_FLAGS=--ess 3000")
	s.compose(t, "up", "--detach", "--build", "--scale", "likelihood-worker=2")
	s.awaitSuccess(t)
	got := readPosterior(t, s.results, "summary.json")
	if a := got.Parameters["a"]; got.ESS < 3000 || math.Abs(a.Mean-1) > 0.1 || math.Abs(a.SD-math.Sqrt(0.5)) > 0.1 {
		t.Errorf("got %+v, want N(1, 1/2)", got)
	}

	s.compose(t, "up", "-d", "--no-deps", "--no-recreate", "--scale", "likelihood-worker=3", "likelihood-worker")
	await(t, "status to list a third likelihood worker", func() bool {
		return strings.Contains(s.compose(t, "run", "--rm", "-T", "--no-deps", "coordinator", "status"), "4 workers")
	})
}
