// Package tracing sends a run's spans to an OpenTelemetry collector, if the user
// names one. Other packages make spans through the otel API.
package tracing

import (
	"cmp"
	"context"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/go-logr/logr"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
)

// exportEvery is short, so that a killed worker takes few spans with it.
const exportEvery = time.Second

// Setup makes the otel API's spans go to the collector that
// OTEL_EXPORTER_OTLP_ENDPOINT names, by OTLP. Without that variable it
// does nothing. Trouble with the collector gets one warning, and never fails or
// blocks the caller. Call flush before the program exits.
func Setup(service, version string) (flush func()) {
	host, err := collectorHost()
	if err != nil {
		slog.Warn("tracing is off: " + err.Error())
	}
	if host == "" {
		return func() {}
	}
	// The SDK's own log quotes malformed settings, such as a header with a token.
	otel.SetLogger(logr.Discard())
	// The SDK would also report a malformed sampler, as if the collector were at fault.
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(error) {}))
	warn := warnOnce(host)
	exporter, err := newExporter(context.Background())
	if err != nil {
		warn(err)
		return func() {}
	}
	watched := &watchedExporter{SpanExporter: exporter}
	provider := sdktrace.NewTracerProvider(
		sdktrace.WithBatcher(watched, sdktrace.WithBatchTimeout(exportEvery), sdktrace.WithMaxQueueSize(maxSpansPerTrace)),
		sdktrace.WithSampler(newBudget(wantedSampler())),
		sdktrace.WithResource(describe(service, version)),
	)
	otel.SetErrorHandler(warn)
	otel.SetTracerProvider(provider)
	otel.SetTextMapPropagator(propagation.TraceContext{})
	return func() {
		if err := watched.flush(provider); err != nil {
			otel.Handle(err)
		}
	}
}

// describe leaves out the command line and the environment, which hold secrets.
func describe(service, version string) *resource.Resource {
	host, _ := os.Hostname() // an unnamed host is no reason to stop
	return resource.NewSchemaless(
		attribute.String("service.name", cmp.Or(os.Getenv("OTEL_SERVICE_NAME"), service)),
		attribute.String("service.version", version),
		attribute.String("host.name", host),
		attribute.Int("process.pid", os.Getpid()),
	)
}

func warnOnce(host string) otel.ErrorHandlerFunc {
	var once sync.Once
	return func(err error) {
		once.Do(func() {
			slog.Warn("spans cannot be sent to the trace collector; the work goes on without them", "host", host, "cause", err)
		})
	}
}
