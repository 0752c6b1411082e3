package tracing

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// Store returns store with a span around each call that is made within a trace.
func Store(store artifact.Store) artifact.Store { return tracedStore{store} }

type tracedStore struct{ store artifact.Store }

func (t tracedStore) Put(ctx context.Context, key string, data []byte) error {
	ctx, span := startCall(ctx, "store.put", key)
	return endCall(span, t.store.Put(ctx, key, data), size(data))
}

func (t tracedStore) PutScratch(ctx context.Context, key string, data []byte) error {
	ctx, span := startCall(ctx, "store.put", key)
	return endCall(span, t.store.PutScratch(ctx, key, data), size(data))
}

func (t tracedStore) Get(ctx context.Context, key string) ([]byte, error) {
	ctx, span := startCall(ctx, "store.get", key)
	data, err := t.store.Get(ctx, key)
	return data, endCall(span, err, size(data))
}

func (t tracedStore) List(ctx context.Context, prefix string) ([]string, error) {
	ctx, span := startCall(ctx, "store.list", prefix)
	keys, err := t.store.List(ctx, prefix)
	return keys, endCall(span, err, attribute.Int("store.objects", len(keys)))
}

func (t tracedStore) Delete(ctx context.Context, key string) error {
	ctx, span := startCall(ctx, "store.delete", key)
	return endCall(span, t.store.Delete(ctx, key))
}

func size(data []byte) attribute.KeyValue { return attribute.Int("store.bytes", len(data)) }

// startCall takes its provider from the caller's span. Outside a trace that one
// does nothing, so a stray call starts no trace of its own.
func startCall(ctx context.Context, name, key string) (context.Context, trace.Span) {
	tracer := trace.SpanFromContext(ctx).TracerProvider().Tracer("github.com/knothe-maps/knothe/internal/tracing")
	return tracer.Start(ctx, name, trace.WithSpanKind(trace.SpanKindClient), trace.WithAttributes(attribute.String("store.key", key)))
}

func endCall(span trace.Span, err error, outcome ...attribute.KeyValue) error {
	defer span.End()
	span.SetAttributes(outcome...)
	// Callers ask for absent objects and offer stored ones as a matter of course.
	if err != nil && !errors.Is(err, artifact.ErrNotFound) && !errors.Is(err, artifact.ErrExists) {
		span.SetStatus(codes.Error, err.Error())
	}
	return err
}
