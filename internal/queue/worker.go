package queue

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/knothe-maps/knothe/internal/version"
)

// worker serves one queue. Its loop owns the slots and asks for a task for each
// free one. Every task is an errand with a goroutine of its own.
type worker struct {
	job
	service Service
	link    *link
	puller  *puller
	free    []*trackedSlot
	// freed gets the slots that errands are done with, and ended the errands.
	freed chan *trackedSlot
	ended chan *errand
	// errands also holds those that only have a reply left to deliver.
	errands    map[*errand]bool
	lastTask   time.Time
	allocation allocation
	trouble    error
	busy, done atomic.Int64

	// draining ends when the worker is to take no more tasks.
	draining context.Context
	drain    context.CancelFunc

	mu    sync.Mutex
	state Worker
}

func newWorker(l *link, j job, service Service) *worker {
	w := &worker{
		job: j, service: service, link: l, puller: newPuller(l, j.slots),
		freed: make(chan *trackedSlot, j.slots), ended: make(chan *errand), errands: map[*errand]bool{}, lastTask: time.Now(),
		state: Worker{ID: rand.Text(), Name: processName(), Role: j.role, Serves: j.serves, Release: version.String(), Slots: j.slots, Started: time.Now()},
	}
	w.allocation = newAllocation(w.state.Started, service.TimeLimit)
	w.state.Job, w.state.Allocation = service.Job, w.allocation.length()
	for range j.slots {
		w.free = append(w.free, &trackedSlot{slot: j.newSlot()})
	}
	return w
}

func (w *worker) serve(ctx context.Context) error {
	w.draining, w.drain = w.service.untilDrain(ctx)
	defer w.drain()
	notices, unsubscribe, err := w.subscribe()
	if err != nil {
		return err
	}
	defer unsubscribe()
	w.work(ctx, notices)
	var closing sync.WaitGroup
	for _, s := range w.free {
		closing.Go(func() {
			if err := s.close(); err != nil {
				slog.WarnContext(ctx, "a slot did not close cleanly", "cause", err)
			}
		})
	}
	closing.Wait()
	return cmp.Or(w.trouble, context.Cause(ctx))
}

// subscribe returns the channel of calls, withdrawals and copies, and starts to answer
// requests for the worker's state.
func (w *worker) subscribe() (notices chan *nats.Msg, unsubscribe func(), err error) {
	notices = make(chan *nats.Msg, 4096)
	calls, callErr := w.link.conn.ChanSubscribe(callSubject, notices)
	withdrawals, withdrawalErr := w.link.conn.ChanSubscribe(withdrawalSubject, notices)
	// On the same channel a withdrawal cannot overtake its copy.
	copies, copyErr := w.link.conn.ChanSubscribe(route{queue: "*", run: "*"}.copySubject(w.state.ID), notices)
	requests, requestErr := w.link.conn.Subscribe(workerStateSubject, func(m *nats.Msg) { w.present(m.Reply) })
	return notices, func() {
		for _, s := range []*nats.Subscription{calls, withdrawals, copies, requests} {
			_ = s.Unsubscribe() // fails only if the connection is closed
		}
	}, errors.Join(callErr, withdrawalErr, copyErr, requestErr)
}

// work takes tasks until the worker is to drain. It then waits for the errands,
// and returns the tasks that were still on their way.
func (w *worker) work(ctx context.Context, notices <-chan *nats.Msg) {
	watch, presence := time.Tick(watchEvery), time.Tick(presenceEvery)
	sessionEnd, drain := w.rejoin().Done(), w.draining.Done()
	for drain != nil || len(w.errands)+len(w.puller.messages)+len(w.freed) > 0 {
		w.puller.ask(len(w.free))
		select {
		case m := <-w.puller.messages:
			if w.puller.received(m) {
				w.accept(ctx, m)
			}
		case s := <-w.freed:
			w.release(s)
		case e := <-w.ended:
			w.conclude(e)
		case m := <-notices:
			w.heed(ctx, m)
		case <-sessionEnd:
			sessionEnd = w.rejoin().Done()
		case <-presence:
			w.present(presenceSubject)
		case now := <-watch:
			w.puller.watch(now)
			w.drainIfIdle(ctx, now)
			w.heedTimeLimit(ctx, now)
		case <-drain:
			sessionEnd, drain = nil, nil
			w.puller.restart("")
			w.present(presenceSubject)
			for e := range w.errands {
				e.sendNote()
			}
			w.link.flush()
		}
	}
	w.present(presenceSubject)
	w.link.flush()
}

// rejoin starts afresh in the current session, and returns that.
func (w *worker) rejoin() context.Context {
	session := w.link.session()
	w.fail(w.link.broken())
	w.puller.restart(w.findQueue())
	w.present(presenceSubject)
	return session
}

// findQueue is called again at each call, as a store may be new or made anew.
func (w *worker) findQueue() string {
	queue, err := w.queue(w.draining)
	if w.draining.Err() == nil {
		w.fail(err)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.state.Queue = queue
	return queue
}

func (w *worker) heed(ctx context.Context, notice *nats.Msg) {
	switch notice.Subject {
	case callSubject:
		w.answerCall(ctx, notice)
	case withdrawalSubject:
		for e := range w.errands {
			e.withdrawIf(string(notice.Data))
		}
	default:
		if r, _ := routeOf(notice.Subject); r.queue == w.puller.queue {
			w.accept(ctx, notice)
		}
	}
}

func (w *worker) answerCall(ctx context.Context, notice *nats.Msg) {
	var c call
	if json.Unmarshal(notice.Data, &c) != nil || c.Queues[w.role] == "" || w.draining.Err() != nil {
		return
	}
	queue, wanted := w.findQueue(), c.Queues[w.role]
	if queue == wanted || queue != w.puller.queue {
		w.puller.heedCall(queue)
	}
	if queue != wanted && w.decline(wanted) {
		slog.InfoContext(ctx, "a run needs another model or store than this worker has", "run", c.Title)
	}
	w.present(presenceSubject)
}

// decline notes a queue that the worker does not serve, and reports whether that is news.
func (w *worker) decline(queue string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	news := w.state.Declined != queue
	w.state.Declined = queue
	return news
}

func (w *worker) accept(ctx context.Context, m *nats.Msg) {
	e, err := newErrand(ctx, w, m)
	if err != nil {
		slog.WarnContext(ctx, "a task is dropped", "subject", m.Subject, "cause", err)
		_ = m.Term() // or else it comes again, and is dropped again
		return
	}
	// A task can come with no slot free if it answers a request that was given up,
	// or if a copy has taken the slot.
	if last := len(w.free) - 1; last >= 0 && !e.repeated && w.draining.Err() == nil && w.hasTimeFor(e) {
		e.slot, w.free = w.free[last], w.free[:last]
		e.isCold = !e.slot.warm
		w.busy.Add(1)
	}
	w.errands[e] = true
	go func() {
		e.run()
		w.ended <- e
	}()
}

// hasTimeFor drains the worker if the errand may outlast its allocation.
func (w *worker) hasTimeFor(e *errand) (fits bool) {
	if fits, e.trouble = w.allocation.admit(time.Now(), forecastIn(e.message.Header)); !fits {
		w.retire(e.ctx)
		// The coordinator must not count on this worker when it reads the reply.
		w.present(presenceSubject)
	}
	return fits
}

func (w *worker) heedTimeLimit(ctx context.Context, now time.Time) {
	if !w.allocation.hasRoom(now) {
		w.retire(ctx)
	}
	if w.allocation.isOver(now) {
		for e := range w.errands {
			e.cancel(errOutOfTime)
		}
	}
}

func (w *worker) retire(ctx context.Context) {
	if w.draining.Err() == nil {
		slog.InfoContext(ctx, "draining: another run of the model may not finish within the time limit", "left", time.Until(w.service.TimeLimit).Round(time.Second))
		w.drain()
	}
}

func (w *worker) release(s *trackedSlot) {
	w.free, w.lastTask = append(w.free, s), time.Now()
	w.busy.Add(-1)
}

func (w *worker) conclude(e *errand) {
	delete(w.errands, e)
	if e.timeEach > 0 {
		w.allocation.own.record(e.timeEach)
	}
	w.fail(e.trouble)
}

// fail stops the worker, unless err is nil.
func (w *worker) fail(err error) {
	if err != nil {
		w.trouble = cmp.Or(w.trouble, err)
		w.drain()
	}
}

func (w *worker) drainIfIdle(ctx context.Context, now time.Time) {
	if limit := w.service.IdleLimit; limit > 0 && w.draining.Err() == nil && len(w.free) == w.slots && now.Sub(w.lastTask) > limit {
		slog.InfoContext(ctx, "no task has come for a while", "idle", limit)
		w.drain()
	}
}

// present publishes the worker's state. The lock keeps a message from overtaking a newer one.
func (w *worker) present(subject string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.state.Busy, w.state.Done, w.state.Draining = int(w.busy.Load()), int(w.done.Load()), w.draining.Err() != nil
	w.link.announce(subject, toJSON(w.state))
}
