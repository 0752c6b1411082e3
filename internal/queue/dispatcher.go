package queue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/knothe-maps/knothe/internal/tracing"
)

const (
	// watchEvery is how often a dispatcher looks for what raises no event.
	watchEvery = time.Second
	// headerRoom is left free in a message for its headers.
	headerRoom = 1024
	// maxBacklog is the number of windows of replies that may wait for the store
	// before no more tasks go out.
	maxBacklog = 2
)

// dispatcher is the coordinator's end of one queue.
type dispatcher struct {
	run    *Run
	route  route
	roster *roster
	// publisher reports the tasks that it could not publish on refused.
	publisher jetstream.JetStream
	refused   chan error

	// turn admits one batch at a time, and guards the rest.
	turn sync.Mutex
	pace pace
	// inbox is nil until the first batch, and whenever NATS is in doubt.
	inbox   *inbox
	queue   jetstream.Stream
	ackWait time.Duration
	// adopted is set once an earlier coordinator's tasks have been taken over.
	adopted bool
}

func newDispatcher(run *Run, role, queue string) (*dispatcher, error) {
	d := &dispatcher{run: run, route: route{queue: queue, run: run.streams.run}, roster: newRoster(role, queue), refused: make(chan error, 1)}
	var err error
	d.publisher, err = jetstream.New(run.link.conn,
		jetstream.WithPublishAsyncMaxPending(maxPulls),
		jetstream.WithPublishAsyncTimeout(requestTimeout/2),
		jetstream.WithPublishAsyncErrHandler(func(_ jetstream.JetStream, _ *nats.Msg, err error) { trySend(d.refused, err) }))
	if err != nil {
		return nil, err
	}
	_, err = run.link.conn.Subscribe(presenceSubject, func(m *nats.Msg) { d.roster.hear(m.Data) })
	return d, err
}

// dispatch has workers do every input, and hands the outcomes to save.
func (d *dispatcher) dispatch(ctx context.Context, inputs []entry, save func([]outcome) error) error {
	d.turn.Lock()
	defer d.turn.Unlock()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(d.run.owning, func() { cancel(context.Cause(d.run.owning)) })()

	r := &round{dispatcher: d, batch: newBatch(inputs), saver: newSaver(save), header: nats.Header{}, audited: time.Now()}
	tracing.Inject(ctx, r.header)
	err := r.complete(ctx)
	if err != nil && d.inbox != nil {
		// What has arrived is paid for, so it is stored even now.
		for range len(d.inbox.replies) {
			r.receive(ctx, <-d.inbox.replies)
		}
	}
	if err = cmp.Or(err, r.saver.flush()); err != nil {
		d.doubt()
		d.adopted = false
	}
	return err
}

// doubt makes the next step a repair.
func (d *dispatcher) doubt() {
	if d.inbox != nil {
		d.inbox.close()
		d.inbox = nil
	}
}

// round is one batch on its way through a dispatcher.
type round struct {
	*dispatcher
	batch  *batch
	saver  *saver
	header nats.Header

	// marker is the number of an audit's marker that has yet to come back.
	marker  uint64
	audited time.Time
	// catchingUp holds back new tasks until the replies that NATS has are read.
	catchingUp bool
	refusals   int
	// trouble is why a worker last stopped, unless another has worked since.
	trouble  error
	reminded time.Time
}

func (r *round) complete(ctx context.Context) error {
	watch := time.NewTicker(watchEvery)
	defer watch.Stop()
	for r.batch.left > 0 {
		if err := cmp.Or(context.Cause(ctx), r.saver.err); err != nil {
			return err
		}
		if r.trouble != nil && r.roster.slots() == 0 {
			return r.trouble
		}
		r.saver.start()
		if err := r.step(ctx, watch.C); err != nil {
			return err
		}
	}
	return nil
}

// step publishes what it can, and handles one event.
func (r *round) step(ctx context.Context, watch <-chan time.Time) error {
	if r.inbox == nil || r.inbox.session.Err() != nil {
		return r.repair(ctx)
	}
	r.publish()
	select {
	case reply := <-r.inbox.replies:
		r.receive(ctx, reply)
	case err := <-r.saver.done:
		r.saver.finish(err)
	case err := <-r.refused:
		return r.bearRefusal(ctx, err)
	case now := <-watch:
		r.remind(ctx, now)
		r.auditIfDue(ctx, now)
	case <-r.roster.changed:
	case <-r.inbox.session.Done():
	case <-ctx.Done():
	}
	return nil
}

func (r *round) publish() {
	slots := r.roster.slots()
	for !r.catchingUp && len(r.batch.waiting) > 0 && len(r.batch.tasks) < window(slots) && r.saver.backlog() < maxBacklog*window(slots) {
		count := 1 // fits differ too much in cost to travel together
		if r.roster.role == RoleLikelihood {
			count = r.pace.chunk(len(r.batch.waiting), slots)
		}
		id, inputs := r.batch.next(count, min(maxChunkBytes, int(r.run.link.conn.MaxPayload())-headerRoom))
		if len(inputs) == 0 {
			return
		}
		message := &nats.Msg{Subject: r.route.taskSubject(id), Header: r.header, Data: taskMessage{id: id, ackWait: r.ackWait, inputs: inputs}.encode()}
		if _, err := r.publisher.PublishMsgAsync(message, jetstream.WithRetryAttempts(0)); err != nil {
			trySend(r.refused, err)
			return
		}
	}
}

func (r *round) receive(ctx context.Context, reply received) {
	if r.marker != 0 && reply.task == r.marker {
		r.concludeAudit(ctx)
	}
	if len(reply.outcomes) > 0 {
		r.trouble, r.refusals = nil, 0
		r.pace.observe(reply.outcomes, reply.elapsed)
	}
	// A reply that NATS kept from before a resume is about no task of ours.
	if r.batch.tasks[reply.task] != nil {
		r.report(ctx, reply.replyMessage)
	}
	fresh, needless := r.batch.settle(reply.replyMessage)
	r.saver.add(fresh, reply.receipt)
	for _, id := range needless {
		r.withdraw(ctx, r.route.taskSubject(id))
	}
}

func (r *round) report(ctx context.Context, reply replyMessage) {
	switch reply.verdict {
	case orphaned:
		slog.WarnContext(ctx, "a "+r.roster.role+" worker has gone silent; its task goes to another")
	case troubled:
		r.trouble = fmt.Errorf("the %s worker %s cannot work: %s", r.roster.role, reply.worker, reply.trouble)
		if r.roster.slots() > 0 {
			slog.WarnContext(ctx, "a "+r.roster.role+" worker has stopped", "worker", reply.worker, "cause", reply.trouble)
		}
	case returned, holding:
	}
}

// withdraw removes a task from its queue, and stops the worker that has it.
func (r *round) withdraw(ctx context.Context, subject string) {
	// A task that stays costs time, and nothing else.
	_ = r.run.link.attempt(ctx, func(ctx context.Context) error { return r.queue.Purge(ctx, jetstream.WithPurgeSubject(subject)) })
	r.run.link.announce(withdrawalSubject, []byte(subject))
}

// bearRefusal has a task that was not published found and published again,
// unless the server keeps refusing, as it does when its disk is full.
func (r *round) bearRefusal(ctx context.Context, err error) error {
	if _, refused := errors.AsType[*jetstream.APIError](err); refused || errors.Is(err, nats.ErrMaxPayload) {
		if r.refusals++; r.refusals > maxRefusals {
			return fmt.Errorf("NATS at %s takes no tasks: %w", r.run.link.address, err)
		}
	}
	r.doubt()
	return pause(ctx, backoff(r.refusals))
}

// remind says what the run waits for, if it has no worker.
func (r *round) remind(ctx context.Context, now time.Time) {
	r.roster.forgetSilent(now)
	if r.roster.slots() > 0 || now.Sub(r.reminded) < remindEvery {
		return
	}
	r.reminded = now
	slog.WarnContext(ctx, "waiting for a "+r.roster.role+" worker", "start", r.run.workerCommand(r.roster.role))
}
