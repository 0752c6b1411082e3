package tracing

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	sdktrace "go.opentelemetry.io/otel/sdk/trace"
)

// slowExporter takes its time over every export, by the test's fake clock.
type slowExporter struct {
	delay    atomic.Int64
	received atomic.Int64
}

func (e *slowExporter) ExportSpans(ctx context.Context, spans []sdktrace.ReadOnlySpan) error {
	select {
	case <-time.After(time.Duration(e.delay.Load())):
		e.received.Add(int64(len(spans)))
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (*slowExporter) Shutdown(context.Context) error { return nil }

func TestDelayAtExit(t *testing.T) {
	const never = 1000 * time.Hour
	for _, c := range []struct {
		name string
		// The collector's delays in the first and second half of the run.
		first, second time.Duration
		run, want     time.Duration
		complete      bool
	}{
		{"a quick collector", 0, 0, 10 * time.Second, 0, true},
		{"a missing collector", never, never, 2 * time.Second, 0, false},
		{"a missing collector and a very short run", never, never, 0, firstWait, false},
		{"a collector that went away", 0, never, time.Minute, 0, false},
		{"a collector that has turned slow", 0, 2 * time.Second, 3 * time.Second, 3500 * time.Millisecond, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				collector := new(slowExporter)
				watched := &watchedExporter{SpanExporter: collector}
				batcher := sdktrace.NewBatchSpanProcessor(watched, sdktrace.WithBatchTimeout(exportEvery))
				provider := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(batcher))
				start := time.Now()
				ctx, root := provider.Tracer("").Start(t.Context(), "run")
				for _, delay := range []time.Duration{c.first, c.second} {
					collector.delay.Store(int64(delay))
					_, round := provider.Tracer("").Start(ctx, "round")
					round.End()
					time.Sleep(c.run / 2)
				}
				root.End()
				err := watched.flush(provider)
				if delay := time.Since(start) - c.run; delay > c.want {
					t.Errorf("the run was %v longer, want %v at most", delay, c.want)
				}
				if got := collector.received.Load(); (got == 3) != c.complete || (err == nil) != c.complete {
					t.Errorf("the collector has %d of 3 spans, and flush gave %v", got, err)
				}
				// A program would exit here; a test must let the exporter end.
				_ = batcher.Shutdown(t.Context())
				time.Sleep(time.Hour)
			})
		})
	}
}
