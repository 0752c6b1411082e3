package tracing

import (
	"context"
	"sync"
	"time"

	sdktrace "go.opentelemetry.io/otel/sdk/trace"
)

// How long a collector may stay silent before an exiting program gives up on it.
const (
	// firstWait is for a collector that has never taken spans, and may not exist.
	firstWait = 500 * time.Millisecond
	// laterWait is longer, since the last spans include the root of the trace.
	laterWait = 5 * time.Second
)

// watchedExporter knows for how long its collector has taken nothing. That time
// counts against the wait at exit, so a missing collector delays only a run that
// is too short to have tried it.
type watchedExporter struct {
	sdktrace.SpanExporter

	mu       sync.Mutex
	accepted bool
	// silentSince is when the oldest export since the last success began.
	silentSince time.Time
}

func (w *watchedExporter) ExportSpans(ctx context.Context, spans []sdktrace.ReadOnlySpan) error {
	w.beginSilence()
	if err := w.SpanExporter.ExportSpans(ctx, spans); err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.accepted, w.silentSince = true, time.Time{}
	return nil
}

// beginSilence notes that an answer is due, and returns when to give up on it.
func (w *watchedExporter) beginSilence() time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.silentSince.IsZero() {
		w.silentSince = time.Now()
	}
	if w.accepted {
		return w.silentSince.Add(laterWait)
	}
	return w.silentSince.Add(firstWait)
}

// flush sends the provider's last spans, unless the collector stays silent.
func (w *watchedExporter) flush(provider *sdktrace.TracerProvider) error {
	ctx, cancel := context.WithDeadline(context.Background(), w.beginSilence())
	defer cancel()
	return provider.Shutdown(ctx)
}
