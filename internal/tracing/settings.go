package tracing

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
)

// setting returns the first of the variables that is set. Its case plays no part.
func setting(names ...string) (value string) {
	for _, name := range names {
		value = cmp.Or(value, strings.ToLower(strings.TrimSpace(os.Getenv(name))))
	}
	return value
}

// collectorHost is empty if no spans are to be sent.
func collectorHost() (string, error) {
	endpoint := setting("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "OTEL_EXPORTER_OTLP_ENDPOINT")
	exporters := strings.Fields(strings.ReplaceAll(cmp.Or(setting("OTEL_TRACES_EXPORTER"), "otlp"), ",", " "))
	if endpoint == "" || setting("OTEL_SDK_DISABLED") == "true" || slices.Contains(exporters, "none") {
		return "", nil
	}
	if !slices.Contains(exporters, "otlp") {
		return "", errors.New("OTEL_TRACES_EXPORTER must be otlp or none")
	}
	// Given a malformed URL, the exporter would fall back to a default address.
	collector, err := url.Parse(endpoint)
	if err != nil || collector.Scheme != "http" && collector.Scheme != "https" || collector.Host == "" {
		return "", errors.New("OTEL_EXPORTER_OTLP_ENDPOINT must be a URL such as http://HOST:4318")
	}
	return collector.Host, nil
}

// newExporter turns retries off, so that a collector that refuses connections costs no time at all.
func newExporter(ctx context.Context) (sdktrace.SpanExporter, error) {
	switch setting("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "OTEL_EXPORTER_OTLP_PROTOCOL") {
	case "grpc":
		return otlptracegrpc.New(ctx, otlptracegrpc.WithRetry(otlptracegrpc.RetryConfig{Enabled: false}))
	case "", "http/protobuf", "http/json":
	default:
		slog.Warn("OTEL_EXPORTER_OTLP_PROTOCOL is ignored: it must be grpc, http/protobuf or http/json")
	}
	return otlptracehttp.New(ctx, otlptracehttp.WithRetry(otlptracehttp.RetryConfig{Enabled: false}))
}

// wantedSampler reads OTEL_TRACES_SAMPLER. The SDK does too, but only to replace our budget.
func wantedSampler() sdktrace.Sampler {
	name, followsParent := strings.CutPrefix(setting("OTEL_TRACES_SAMPLER"), "parentbased_")
	sampler := sdktrace.AlwaysSample()
	switch name {
	case "", "always_on":
	case "always_off":
		sampler = sdktrace.NeverSample()
	case "traceidratio":
		if ratio, err := strconv.ParseFloat(cmp.Or(setting("OTEL_TRACES_SAMPLER_ARG"), "1"), 64); err == nil && ratio >= 0 && ratio <= 1 {
			sampler = sdktrace.TraceIDRatioBased(ratio)
		} else {
			slog.Warn("OTEL_TRACES_SAMPLER_ARG is ignored: it must be a number from 0 to 1")
		}
	default:
		slog.Warn("OTEL_TRACES_SAMPLER is ignored: it must be always_on, always_off or traceidratio, with or without parentbased_ in front")
	}
	if followsParent {
		return sdktrace.ParentBased(sampler)
	}
	return sampler
}
