//go:build unix

package integration

import (
	"bytes"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	collectorpb "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"
)

// collector receives spans by OTLP over HTTP.
type collector struct {
	env string

	mu       sync.Mutex
	received bytes.Buffer
	spans    []span
}

type span struct {
	*tracepb.Span
	service string
}

func startCollector(t *testing.T) *collector {
	c := new(collector)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var request collectorpb.ExportTraceServiceRequest
		// A program that exits may cut its last request short.
		if body, err := io.ReadAll(r.Body); err == nil && proto.Unmarshal(body, &request) == nil {
			c.add(body, &request)
		}
	}))
	t.Cleanup(server.Close)
	c.env = "OTEL_EXPORTER_OTLP_ENDPOINT=" + server.URL
	return c
}

func (c *collector) add(body []byte, request *collectorpb.ExportTraceServiceRequest) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.received.Write(body)
	for _, source := range request.GetResourceSpans() {
		var service string
		for _, attribute := range source.GetResource().GetAttributes() {
			if attribute.GetKey() == "service.name" {
				service = attribute.GetValue().GetStringValue()
			}
		}
		for _, scope := range source.GetScopeSpans() {
			for _, s := range scope.GetSpans() {
				c.spans = append(c.spans, span{Span: s, service: service})
			}
		}
	}
}

func (c *collector) all() (spans []span, text string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.spans, c.received.String()
}

// edges counts the spans, as "service: name", by their parent and themselves.
func (c *collector) edges() map[[2]string]int {
	spans, _ := c.all()
	names, edges := map[string]string{}, map[[2]string]int{}
	for _, s := range spans {
		names[string(s.GetSpanId())] = s.service + ": " + s.GetName()
	}
	for _, s := range spans {
		edges[[2]string{names[string(s.GetParentSpanId())], names[string(s.GetSpanId())]}]++
	}
	return edges
}

func TestRunIsOneTraceAcrossThreePrograms(t *testing.T) {
	t.Parallel()
	tr, c := onCluster(t), startCollector(t)
	tr.lab = tr.with(c.env)
	last := tr.tally.hold(undisturbed(t, 1).evaluations)
	workers := []*process{tr.fitWorker(), tr.likelihoodWorker("only")}
	coordinator := tr.coordinator()
	last.await()
	for _, edge := range [][2]string{
		{"coordinator: evaluations", "likelihood-worker: evaluate chunk"},
		{"coordinator: round", "coordinator: evaluations"},
		{"coordinator: round", "coordinator: store.put"},
		{"coordinator: fits", "worker: fit"},
		{"worker: fit", "worker: store.get"},
		{"worker: fit", "worker: store.put"},
	} {
		await(t, "a span "+edge[1]+" under "+edge[0], func() bool { return c.edges()[edge] > 0 })
	}
	last.release()
	coordinator.exits(0)
	for _, worker := range workers {
		worker.signal(syscall.SIGTERM)
		worker.exits(0)
	}
	spans, _ := c.all()
	if evaluations := undisturbed(t, 1).evaluations; len(spans) >= evaluations {
		t.Errorf("%d evaluations made %d spans", evaluations, len(spans))
	}
	for _, s := range spans {
		if !bytes.Equal(s.GetTraceId(), spans[0].GetTraceId()) {
			t.Fatalf("%s: %s is in a trace of its own", s.service, s.GetName())
		}
	}
}

func TestSecretsReachNoLogTraceOrResult(t *testing.T) {
	t.Parallel()
	const token, key = "t0ken-of-nats", "s3cret-of-s3"
	tr, c := newTrial(t), startCollector(t)
	tr.nats, tr.store = startNATS(t, "--auth", token), "store"
	// A simulator that dumps its environment, in its chatter and in a failure.
	tr.write("careless.sh", `env >&2
read request
id=${request#*:}
echo "{\"id\": ${id%%,*}, \"error\": \"dump: $KNOTHE_NATS $KNOTHE_NATS_TOKEN $AWS_SECRET_ACCESS_KEY\"}"
exec `+program(t, "counted")+"\n")
	tr.write("problem.yaml", strings.Replace(tr.read("problem.yaml"), `["`+program(t, "counted")+`"]`, "[sh, careless.sh]", 1))
	inURL := strings.Replace(tr.nats.url, "//", "//"+token+"@", 1)
	tr.lab = tr.with(c.env, "KNOTHE_NATS_TOKEN="+token, "KNOTHE_NATS="+inURL, "AWS_SECRET_ACCESS_KEY="+key)
	programs := []*process{
		tr.fitWorker(), tr.likelihoodWorker("only"),
		tr.start("coordinator", "status"), tr.start("worker", "--help"), tr.start("coordinator", "run", "--help"),
		tr.with("KNOTHE_NATS_TOKEN=", "KNOTHE_NATS=").start("coordinator", "run", "problem.yaml", "--nats", inURL, "--store", tr.store),
	}
	programs[len(programs)-1].wait()
	if !strings.Contains(tr.read("results/evaluations.csv"), "dump:") {
		t.Error("the simulator's failure is not in the results")
	}
	texts := map[string]string{}
	for i, p := range programs {
		if i < 2 {
			p.signal(syscall.SIGTERM)
		}
		p.wait()
		texts[strings.Join(p.cmd.Args, " ")] = p.stdout.String() + p.stderr.String()
	}
	_, texts["the trace"] = c.all()
	must(t, filepath.WalkDir(tr.dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		texts[path] = string(data)
		return err
	}))
	for place, text := range texts {
		if strings.Contains(text, token) || strings.Contains(text, key) {
			t.Errorf("a secret is in %s", place)
		}
	}
}
