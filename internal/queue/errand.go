package queue

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/internal/tracing"
)

const (
	// cutShortAfter is when a chunk has proved slower than expected. The worker then
	// sends what it has and returns what it has not started, so that a kill costs
	// little and no item waits behind a slow one.
	cutShortAfter = 500 * time.Millisecond
	// A reply that NATS will not take is offered for a day, as it may have cost
	// hours, but not for long by a worker that is to stop.
	offerFor         = 24 * time.Hour
	offerForDraining = 20 * time.Second
)

var errWithdrawn = errors.New("the task is withdrawn")

// errand is one task at a worker.
type errand struct {
	worker  *worker
	message *nats.Msg
	task    taskMessage
	route   route
	// repeated means that another worker had the task before. Only the coordinator
	// knows what is left of it, so it goes back there.
	repeated bool
	session  context.Context
	// ctx ends when the work is to stop at once.
	ctx    context.Context
	cancel context.CancelCauseFunc
	// slot is nil if the task is only given back. isCold means that the slot has to start its model first.
	slot    *trackedSlot
	isCold  bool
	started time.Time
	// trouble is the slot's error, and timeEach the mean time of the items done.
	trouble  error
	timeEach time.Duration

	mu sync.Mutex
	// The items before next are done, and those from end on are given back.
	next, end int
	// unsent holds the outcomes since the given time.
	unsent []entry
	since  time.Time
}

func newErrand(ctx context.Context, w *worker, m *nats.Msg) (*errand, error) {
	t, err := decodeTask(m.Data)
	if err != nil {
		return nil, err
	}
	r, ok := routeOf(m.Subject)
	if !ok {
		return nil, errMalformed
	}
	e := &errand{worker: w, message: m, task: t, route: r, session: w.link.session(), end: len(t.inputs), started: time.Now(), since: time.Now()}
	// A copy is in no stream, so it has no metadata, and its acknowledgements go nowhere.
	if metadata, err := m.Metadata(); err == nil {
		e.repeated = metadata.NumDelivered > 1
	}
	e.ctx, e.cancel = context.WithCancelCause(tracing.Extract(ctx, m.Header))
	return e, nil
}

func (e *errand) withdrawIf(prefix string) {
	if strings.HasPrefix(prefix, e.route.taskPrefix()) && strings.HasPrefix(e.route.taskSubject(e.task.id), prefix) {
		e.cancel(errWithdrawn)
	}
}

// run does the task on its slot, or gives it back if it has none. The reply is
// durable before the task is acknowledged, and normally before the slot is free.
func (e *errand) run() {
	defer e.cancel(nil)
	s, stopWatching := e.slot, e.watch()
	if s != nil {
		e.work(s)
	}
	reply := e.lastReply()
	err := e.offer(reply)
	if s != nil {
		e.worker.freed <- s
	}
	if err != nil {
		err = e.keepOffering(reply, err)
	}
	stopWatching()
	// In another session the same sequence number may name another task.
	if err == nil && e.session.Err() == nil {
		_ = e.message.Ack() // a task that comes again is found to be done
	}
}

func (e *errand) work(s *trackedSlot) {
	ctx, span := tracer().Start(e.ctx, e.worker.span, trace.WithSpanKind(trace.SpanKindConsumer))
	done := 0
	for more := len(e.task.inputs) > 0; more; done++ {
		input := e.task.inputs[done]
		data, err := s.do(ctx, input.data)
		// What an interrupted model returns says nothing about the point.
		if s.warm = ctx.Err() == nil; !s.warm {
			break
		}
		if e.trouble = ignore(err, errSignalled); err != nil {
			if e.trouble != nil && e.worker.onTrouble != nil {
				e.worker.onTrouble(err)
			}
			// The coordinator must not count on this worker when it reads the reply.
			e.worker.drain()
			e.worker.present(presenceSubject)
			break
		}
		more = e.record(entry{key: input.key, data: data}) && e.worker.draining.Err() == nil
	}
	if e.worker.done.Add(int64(done)); done > 0 {
		e.timeEach = time.Since(e.started) / time.Duration(done)
	}
	span.SetAttributes(attribute.Int("items", done))
	endSpan(span, e.trouble)
}

// record keeps an outcome, and reports whether there is another item to do.
func (e *errand) record(outcome entry) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.unsent = append(e.unsent, outcome)
	e.next++
	return e.next < e.end
}

// watch tells NATS and the coordinator that the task is in progress, and cuts
// short a chunk that takes too long.
func (e *errand) watch() (stop func()) {
	e.sendNote()
	stopped := make(chan struct{})
	beat := e.task.ackWait / 4
	heart := time.AfterFunc(beat, func() {
		for ticks := time.Tick(beat); ; {
			_ = e.message.InProgress() // fails while NATS is away, and is repeated
			e.sendNote()
			select {
			case <-ticks:
			case <-stopped:
				return
			}
		}
	})
	cutting := time.AfterFunc(cutShortAfter, e.cutShort)
	return func() {
		heart.Stop()
		cutting.Stop()
		close(stopped)
	}
}

func (e *errand) sendNote() {
	if w := e.worker; e.slot != nil && w.sendsNotes {
		n := note{Task: e.task.id, Worker: w.state.ID, Age: time.Since(e.started), Cold: e.isCold, Leaving: w.draining.Err() != nil}
		w.link.announce(e.route.noteSubject(), toJSON(n))
	}
}

// cutShort holds the lock throughout, so that the last reply cannot overtake this
// one, and carries its outcomes if this one fails.
func (e *errand) cutShort() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.task.inputs) == 1 || e.next >= e.end {
		return
	}
	e.end = e.next + 1
	reply := replyMessage{task: e.task.id, verdict: holding, held: e.task.inputs[e.next].key, elapsed: time.Since(e.since), outcomes: e.unsent}
	if e.offer(reply) == nil && len(e.unsent) > 0 {
		e.unsent, e.since = nil, time.Now()
	}
}

func (e *errand) lastReply() replyMessage {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.end = e.next
	reply := replyMessage{task: e.task.id, verdict: returned, elapsed: time.Since(e.since), outcomes: e.unsent}
	switch {
	case e.trouble != nil:
		reply.verdict, reply.worker, reply.trouble = troubled, processName(), program.Safe(e.trouble.Error())
	case e.repeated:
		reply.verdict = orphaned
	}
	return reply
}

// offer tries once to publish a reply, for a short time even if the worker must stop at once.
func (e *errand) offer(reply replyMessage) error {
	withdrawn := func() bool { return errors.Is(context.Cause(e.ctx), errWithdrawn) }
	if withdrawn() {
		return nil
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(e.ctx))
	defer cancel()
	defer context.AfterFunc(e.ctx, func() {
		if !withdrawn() {
			_ = pause(ctx, requestTimeout) // cut short if the reply is through
		}
		cancel()
	})()
	l := e.worker.link
	return l.attempt(ctx, func(ctx context.Context) error { return l.publishReply(ctx, e.route, reply, e.task.ackWait) })
}

// keepOffering waits for NATS, or for a coordinator to make the run's stream anew.
func (e *errand) keepOffering(reply replyMessage, err error) error {
	if len(reply.outcomes) == 0 {
		return err // the task comes round again, or an audit misses it
	}
	deadline := time.Now().Add(offerFor)
	for attempt := 0; err != nil && time.Now().Before(deadline) && e.worker.link.broken() == nil; attempt++ {
		if e.worker.draining.Err() != nil && time.Until(deadline) > offerForDraining {
			deadline = time.Now().Add(offerForDraining)
		}
		if cause := pause(e.ctx, backoff(attempt)); cause != nil {
			return cause
		}
		err = e.offer(reply)
	}
	if err != nil {
		slog.Warn("outcomes are dropped, as their run cannot be reached", "outcomes", len(reply.outcomes), "cause", err)
	}
	return err
}
