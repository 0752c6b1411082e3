package tracing

import (
	"math/bits"
	"slices"
	"sync"

	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
)

// Limits on what one process records of one trace.
const (
	// stage is the number of spans of one name kept at each rate: the first
	// stage keeps all, the next every second span, then every fourth, and so on.
	// A short run is thus complete, and a long one still shows its later parts.
	stage            = 128
	maxSpansPerName  = 8 * stage
	maxSpansPerTrace = 4096
	// maxTraces is the number of runs whose counts a worker remembers.
	maxTraces = 256
)

// budget is a sampler that bounds the spans of a trace, however long its run and
// fast its model. The descendants of a dropped span are dropped in every
// process, so no recorded span lacks its parent.
type budget struct {
	// wanted chooses first.
	wanted sdktrace.Sampler
	mu     sync.Mutex
	// recent ends with the trace that was last used.
	recent []*account
}

type account struct {
	id   trace.TraceID
	kept int
	seen map[string]int
}

func newBudget(wanted sdktrace.Sampler) sdktrace.Sampler {
	b := &budget{wanted: wanted}
	return sdktrace.ParentBased(b, sdktrace.WithLocalParentSampled(b), sdktrace.WithRemoteParentSampled(b))
}

func (*budget) Description() string { return "KnotheSpanBudget" }

func (b *budget) ShouldSample(span sdktrace.SamplingParameters) sdktrace.SamplingResult {
	result := sdktrace.SamplingResult{Decision: sdktrace.Drop, Tracestate: trace.SpanContextFromContext(span.ParentContext).TraceState()}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.wanted.ShouldSample(span).Decision != sdktrace.Drop && b.account(span.TraceID).admit(span.Name) {
		result.Decision = sdktrace.RecordAndSample
	}
	return result
}

func (b *budget) account(id trace.TraceID) *account {
	var found *account
	if i := slices.IndexFunc(b.recent, func(a *account) bool { return a.id == id }); i >= 0 {
		found = b.recent[i]
		b.recent = slices.Delete(b.recent, i, i+1)
	} else {
		found = &account{id: id, seen: make(map[string]int)}
	}
	if len(b.recent) == maxTraces {
		b.recent = slices.Delete(b.recent, 0, 1)
	}
	b.recent = append(b.recent, found)
	return found
}

func (a *account) admit(name string) bool {
	if a.kept == maxSpansPerTrace {
		return false
	}
	earlier := a.seen[name]
	a.seen[name]++
	// Stage k begins after stage·(2ᵏ−1) spans, and keeps one in 2ᵏ.
	k := bits.Len(uint(earlier/stage+1)) - 1
	if k >= maxSpansPerName/stage || earlier%(1<<k) != 0 {
		return false
	}
	a.kept++
	return true
}
