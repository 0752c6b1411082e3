package tracing

import (
	"context"

	"go.opentelemetry.io/otel/propagation"
)

// Inject writes ctx's place in its trace into a message's headers, such as a
// nats.Header, which must not be nil. Outside a trace it writes nothing.
func Inject(ctx context.Context, headers map[string][]string) {
	propagation.TraceContext{}.Inject(ctx, carrier(headers))
}

// Extract returns ctx at the place in a trace that Inject wrote into headers.
func Extract(ctx context.Context, headers map[string][]string) context.Context {
	return propagation.TraceContext{}.Extract(ctx, carrier(headers))
}

// carrier keeps the case of names, unlike propagation.HeaderCarrier: NATS tells
// "traceparent", which the standard prescribes, from "Traceparent".
type carrier map[string][]string

func (c carrier) Get(name string) string {
	if values := c[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

func (c carrier) Set(name, value string) { c[name] = []string{value} }

func (c carrier) Keys() []string { return propagation.HeaderCarrier(c).Keys() }
