package tracing

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// newProcess returns a tracer with a budget of its own.
func newProcess(recorder *tracetest.SpanRecorder) trace.Tracer {
	return sdktrace.NewTracerProvider(sdktrace.WithSampler(newBudget(sdktrace.AlwaysSample())), sdktrace.WithSpanProcessor(recorder)).Tracer("")
}

func TestBudgetKeepsTheStartAndThinsTheRest(t *testing.T) {
	tracer := newProcess(tracetest.NewSpanRecorder())
	ctx, _ := tracer.Start(t.Context(), "run")
	var kept []int
	for i := range 50_000 {
		if _, span := tracer.Start(ctx, "chunk"); span.IsRecording() {
			kept = append(kept, i)
		}
	}
	if len(kept) != maxSpansPerName || kept[stage-1] != stage-1 || kept[len(kept)-1] < 30_000 {
		t.Errorf("kept %d spans, the last at %d; want %d, with all of the first and some late ones", len(kept), kept[len(kept)-1], maxSpansPerName)
	}
	if _, span := tracer.Start(ctx, "fit"); !span.IsRecording() {
		t.Error("frequent spans crowded out a rare one")
	}
	next, _ := tracer.Start(t.Context(), "run")
	if _, span := tracer.Start(next, "chunk"); !span.IsRecording() {
		t.Error("one run used up the budget of the next")
	}
}

func TestBudgetBoundsATraceOfManyNames(t *testing.T) {
	recorder := tracetest.NewSpanRecorder()
	tracer := newProcess(recorder)
	ctx, _ := tracer.Start(t.Context(), "run")
	for i := range 2 * maxSpansPerTrace {
		tracer.Start(ctx, fmt.Sprint("name ", i))
	}
	if got := len(recorder.Started()); got != maxSpansPerTrace {
		t.Errorf("kept %d spans, want %d", got, maxSpansPerTrace)
	}
}

func TestBudgetForgetsIdleTracesOnly(t *testing.T) {
	b := new(budget)
	busy := b.account(trace.TraceID{0: 1})
	for i := range 2 * maxTraces {
		b.account(trace.TraceID{1: byte(i), 2: byte(i >> 8)})
		if b.account(busy.id) != busy {
			t.Fatalf("a trace in use was forgotten after %d others", i+1)
		}
	}
	if len(b.recent) != maxTraces {
		t.Errorf("it remembers %d traces, want %d", len(b.recent), maxTraces)
	}
}

func TestNoSpanLacksItsParentAcrossProcesses(t *testing.T) {
	recorder := tracetest.NewSpanRecorder()
	coordinator, worker := newProcess(recorder), newProcess(recorder)
	run, _ := coordinator.Start(t.Context(), "run")
	for range 4 * stage {
		ctx, _ := coordinator.Start(run, "round")
		headers := make(map[string][]string)
		Inject(ctx, headers)
		if len(headers["traceparent"]) != 1 {
			t.Fatalf("the headers are %v, want a traceparent in lower case", headers)
		}
		worker.Start(Extract(context.Background(), headers), "chunk")
	}
	recorded, chunks := make(map[trace.SpanID]bool), 0
	for _, span := range recorder.Started() {
		recorded[span.SpanContext().SpanID()] = true
		if span.Name() != "run" && !recorded[span.Parent().SpanID()] {
			t.Fatalf("a %s span has no recorded parent", span.Name())
		}
		if span.Name() == "chunk" {
			chunks++
		}
	}
	if chunks < stage {
		t.Errorf("the worker recorded %d spans, want %d or more", chunks, stage)
	}
}

func TestStoreCallsBecomeSpans(t *testing.T) {
	dir, err := artifact.NewDirStore(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	store, recorder := Store(dir), tracetest.NewSpanRecorder()
	ctx, _ := newProcess(recorder).Start(t.Context(), "run")
	err = errors.Join(store.Put(ctx, "a", []byte("abc")), store.PutScratch(ctx, "b", nil), store.Delete(ctx, "b"))
	data, getErr := store.Get(ctx, "a")
	keys, listErr := store.List(ctx, "")
	if err := errors.Join(err, getErr, listErr); err != nil || string(data) != "abc" || !slices.Equal(keys, []string{"a"}) {
		t.Fatalf("the traced store holds %q under %q: %v", data, keys, err)
	}
	if _, err := store.Get(ctx, "b"); !errors.Is(err, artifact.ErrNotFound) {
		t.Errorf("got %v, want ErrNotFound", err)
	}
	if err := store.Put(ctx, "no key", nil); err == nil {
		t.Error("a bad key was taken")
	}
	if err := store.Put(t.Context(), "outside-a-trace", nil); err != nil {
		t.Error(err)
	}

	var got []string
	for _, span := range recorder.Ended() {
		attributes := attribute.NewSet(span.Attributes()...)
		got = append(got, fmt.Sprint(span.Name(), " ", attributes.Encoded(attribute.DefaultEncoder()), " ", span.Status().Code == codes.Error))
	}
	want := []string{
		"store.put store.bytes=3,store.key=a false",
		"store.put store.bytes=0,store.key=b false",
		"store.delete store.key=b false",
		"store.get store.bytes=3,store.key=a false",
		"store.list store.key=,store.objects=1 false",
		"store.get store.bytes=0,store.key=b false",
		"store.put store.bytes=0,store.key=no key true",
	}
	if !slices.Equal(got, want) {
		t.Errorf("the spans, with whether they failed, are\n%q, want\n%q", got, want)
	}
}
