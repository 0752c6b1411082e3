package tracing

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.opentelemetry.io/otel"
	collectorpb "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
)

// Setup changes a process for good, so each test runs it in one of its own.
func TestMain(m *testing.M) {
	if os.Getenv("TRACED_PROGRAM") == "" {
		os.Exit(m.Run())
	}
	flush := Setup("coordinator", "v1.2.3")
	ctx, run := otel.Tracer("").Start(context.Background(), "run")
	for range 20_000 {
		_, chunk := otel.Tracer("").Start(ctx, "chunk")
		chunk.End()
	}
	_, _ = io.Copy(io.Discard, os.Stdin) // the test says when the run ends
	run.End()
	flush()
	fmt.Println("recorded:", run.SpanContext().IsSampled())
}

// runTraced returns the output of a traced program, which ends when its input does.
func runTraced(t *testing.T, input io.Reader, env ...string) string {
	t.Helper()
	program, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, "--nats", "nats://hunter2@queue")
	cmd.Env = append([]string{"TRACED_PROGRAM=1", "KNOTHE_NATS_TOKEN=hunter2", "GORACE=atexit_sleep_ms=0"}, env...)
	cmd.Stdin = input
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	if strings.Contains(string(output), "hunter2") {
		t.Errorf("the output holds a secret: %s", output)
	}
	return string(output)
}

// collector is an OTLP server that keeps what it is sent.
type collector struct {
	mu       sync.Mutex
	received collectorpb.ExportTraceServiceRequest
	// secondRequest is called from the second request on, by when the program
	// has had an answer.
	secondRequest func()
}

func (c *collector) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.received.GetResourceSpans()) > 0 {
		c.secondRequest()
	}
	body, err := io.ReadAll(r.Body)
	if err != nil || r.URL.Path != "/v1/traces" || (proto.UnmarshalOptions{Merge: true}).Unmarshal(body, &c.received) != nil {
		w.WriteHeader(http.StatusBadRequest)
	}
}

func TestSpansReachTheCollector(t *testing.T) {
	input, endRun := io.Pipe()
	c := &collector{secondRequest: func() { endRun.Close() }}
	server := httptest.NewServer(c)
	output := runTraced(t, input, "OTEL_EXPORTER_OTLP_ENDPOINT="+server.URL)
	server.Close()
	if output != "recorded: true\n" {
		t.Errorf("the program wrote %q", output)
	}
	var names []string
	for _, resource := range c.received.GetResourceSpans() {
		if text := resource.GetResource().String(); !strings.Contains(text, `"coordinator"`) || !strings.Contains(text, `"v1.2.3"`) {
			t.Errorf("the service is described as %s", text)
		}
		for _, span := range resource.GetScopeSpans()[0].GetSpans() {
			names = append(names, span.GetName())
		}
	}
	if !slices.Contains(names, "run") || len(names) < 2*stage || len(names) > 1+maxSpansPerName {
		t.Errorf("got %d spans, want the root and a bounded number of chunks", len(names))
	}
	if strings.Contains(c.received.String(), "hunter2") {
		t.Error("the trace holds a secret")
	}
}

func TestTroubleWithTheCollectorGetsOneWarning(t *testing.T) {
	gone := httptest.NewServer(http.NotFoundHandler())
	gone.Close()
	failing := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }))
	defer failing.Close()
	// This one's connections are made, but never served.
	silent := httptest.NewUnstartedServer(nil)
	defer silent.Close()
	for name, address := range map[string]string{
		"gone": gone.Listener.Addr().String(), "failing": failing.Listener.Addr().String(), "silent": silent.Listener.Addr().String(),
	} {
		t.Run(name, func(t *testing.T) {
			output := runTraced(t, nil, "OTEL_EXPORTER_OTLP_ENDPOINT=http://me:hunter2@"+address, "OTEL_EXPORTER_OTLP_HEADERS=Authorization: hunter2")
			if strings.Count(output, "\n") != 2 || !strings.Contains(output, "the work goes on without them") || !strings.Contains(output, address) {
				t.Errorf("want one warning that names the collector, got:\n%s", output)
			}
		})
	}
}

func TestTracingIsOffUnlessACollectorIsNamed(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the collector was called") }))
	defer server.Close()
	named := "OTEL_EXPORTER_OTLP_ENDPOINT=" + server.URL
	for _, env := range [][]string{
		nil, {named, "OTEL_SDK_DISABLED=TRUE"}, {named, "OTEL_TRACES_EXPORTER=none"},
		{named, "OTEL_TRACES_SAMPLER=always_off"}, {named, "OTEL_TRACES_SAMPLER=parentbased_traceidratio", "OTEL_TRACES_SAMPLER_ARG=0"},
	} {
		if output := runTraced(t, nil, env...); output != "recorded: false\n" {
			t.Errorf("with %q the program wrote %q", env, output)
		}
	}
	address := server.Listener.Addr().String()
	for _, endpoint := range []string{address, "grpc://" + address, "http://me:hunter2%@" + address} {
		output := runTraced(t, nil, "OTEL_EXPORTER_OTLP_ENDPOINT="+endpoint)
		if !strings.Contains(output, "tracing is off") || !strings.Contains(output, "recorded: false") {
			t.Errorf("with %q the program wrote %q", endpoint, output)
		}
	}
}

// grpcCollector ends the run at its second request.
type grpcCollector struct {
	collectorpb.UnimplementedTraceServiceServer
	collector
}

func (c *grpcCollector) Export(_ context.Context, request *collectorpb.ExportTraceServiceRequest) (*collectorpb.ExportTraceServiceResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.received.GetResourceSpans()) > 0 {
		c.secondRequest()
	}
	proto.Merge(&c.received, request)
	return new(collectorpb.ExportTraceServiceResponse), nil
}

func TestSpansGoByGRPC(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	input, endRun := io.Pipe()
	server, c := grpc.NewServer(), &grpcCollector{collector: collector{secondRequest: func() { endRun.Close() }}}
	collectorpb.RegisterTraceServiceServer(server, c)
	go func() { _ = server.Serve(listener) }()
	env := []string{"OTEL_EXPORTER_OTLP_ENDPOINT=http://" + listener.Addr().String(), "OTEL_EXPORTER_OTLP_PROTOCOL=grpc"}
	output := runTraced(t, input, env...)
	server.GracefulStop()
	if output != "recorded: true\n" || !strings.Contains(c.received.String(), `"run"`) {
		t.Errorf("the root span did not arrive, and the program wrote %q", output)
	}
	output = runTraced(t, nil, append(env, "OTEL_TRACES_SAMPLER=sometimes")...)
	if strings.Count(output, "\n") != 3 || !strings.Contains(output, "SAMPLER is ignored") || !strings.Contains(output, "the work goes on without them") {
		t.Errorf("with the collector gone and an unknown sampler, the program wrote %q", output)
	}
}
