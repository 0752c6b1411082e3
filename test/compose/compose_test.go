//go:build compose

// Package compose brings up deploy/compose.yaml under Docker. It pulls no image:
//
//	go test -tags compose -timeout 90m -v ./test/compose
package compose

import (
	"bytes"
	"encoding/json"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/internal/queue"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/artifact/s3store"
	"github.com/knothe-maps/knothe/test/gobuild"
)

func TestPortsAreOnLoopbackByDefault(t *testing.T) {
	// Compose 1 prints a port as one string, and Compose 2 with a host_ip.
	config := newStack(t).compose(t, "config")
	const published = 4
	onLoopback := regexp.MustCompile(`- 127\.0\.0\.1:\d+:\d+|host_ip: 127\.0\.0\.1`).FindAllString(config, -1)
	if all := regexp.MustCompile(`- \S*\d+:\d+(/tcp)?\n|published:`).FindAllString(config, -1); len(onLoopback) != published || len(all) != published {
		t.Errorf("of the ports %q, those on loopback are %q; want all %d", all, onLoopback, published)
	}
}

func TestSIROnACluster(t *testing.T) {
	s := newStack(t)
	s.build(t)
	s.compose(t, "up", "--detach", "--scale", "likelihood-worker=3", "worker", "likelihood-worker")
	if !t.Run("services are healthy and not root", s.checkServices) || !t.Run("the run outlasts two workers", s.runWithFaults) {
		return
	}
	t.Run("the posterior is right", s.checkPosterior)
	t.Run("the layers are in S3", s.checkStore)
	t.Run("one trace has all three programs", s.checkTrace)
	t.Run("NATS and S3 want their secrets, which no log shows", s.checkSecrets)
	t.Run("an undisturbed run has the same draws", s.checkDraws)
	t.Run("after down, one command finds the run again", s.checkResuming)
}

func (s *stack) checkServices(t *testing.T) {
	for service, count := range map[string]int{"nats": 1, "s3": 1, "jaeger": 1, "worker": 1, "likelihood-worker": 3} {
		await(t, service+" to be healthy", func() bool {
			return !slices.ContainsFunc(s.containers(t, service), func(c container) bool { return c.State.Health.Status != "healthy" })
		})
		containers := s.containers(t, service)
		if user := docker(t, "exec", containers[0].ID, "id", "-u"); len(containers) != count || user == "0" {
			t.Errorf("%s has %d containers of user %s, want %d and not root", service, len(containers), user, count)
		}
	}
}

// runWithFaults removes one likelihood worker and cuts another off the network
// in mid-run. Freezing them first makes sure that they hold tasks by then.
func (s *stack) runWithFaults(t *testing.T) {
	access := queue.Access{URL: "nats://" + s.address(t, "nats", "4222"), Token: s.secret(t, "nats", "KNOTHE_NATS_TOKEN")}
	store, fitter, workers := s.store(t, s.secret(t, "s3", "AWS_SECRET_ACCESS_KEY")), s.containers(t, "worker")[0], s.containers(t, "likelihood-worker")
	removed, cutOff, survivor := workers[0].ID, workers[1].ID, workers[2].ID

	cluster, err := queue.Inspect(t.Context(), access)
	if err != nil || len(cluster.Workers) != 4 {
		t.Fatalf("the cluster is %+v, %v; want four workers", cluster, err)
	}
	evaluations := cluster.Workers[slices.IndexFunc(cluster.Workers, func(w queue.Worker) bool { return w.Role == "likelihood" })].Queue

	docker(t, "pause", fitter.ID)
	s.compose(t, "up", "--detach", "--no-deps", "coordinator")
	await(t, "the run to evaluate its first round and ask for a fit", func() bool { return len(keysWith(t, store, "/fits/inputs/")) > 0 })
	docker(t, "pause", removed, cutOff, survivor)
	docker(t, "unpause", fitter.ID)
	await(t, "the frozen workers to hold tasks", func() bool {
		cluster, err := queue.Inspect(t.Context(), access)
		return err == nil && slices.ContainsFunc(cluster.Queues, func(q queue.Queue) bool { return q.Name == evaluations && q.Running >= 3 })
	})
	docker(t, "rm", "--force", removed)
	docker(t, "network", "disconnect", s.project+"_default", cutOff)
	docker(t, "unpause", cutOff, survivor)

	await(t, "the run to end", func() bool { return !s.containers(t, "coordinator")[0].State.Running })
	if coordinator := s.containers(t, "coordinator")[0]; coordinator.State.ExitCode != 0 || coordinator.Config.User != "1000:1000" {
		t.Fatalf("the coordinator ended as %+v", coordinator)
	}
	t.Log(s.compose(t, "logs", "--no-color", "coordinator"))
}

func (s *stack) store(t *testing.T, secret string) artifact.Store {
	t.Helper()
	store, err := s3store.New(s3store.Config{
		Endpoint: "http://" + s.address(t, "s3", "7070"), Region: "us-east-1", Bucket: "knothe", AccessKeyID: "knothe", SecretAccessKey: secret,
	})
	if err != nil {
		t.Fatal(err)
	}
	return store
}

func keysWith(t *testing.T, store artifact.Store, part string) []string {
	t.Helper()
	keys, err := store.List(t.Context(), "runs/")
	if err != nil {
		t.Fatal(err)
	}
	return slices.DeleteFunc(keys, func(key string) bool { return !strings.Contains(key, part) })
}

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
