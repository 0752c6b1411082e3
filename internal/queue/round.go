package queue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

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
	// stranded is room beyond the window, for tasks at workers that no longer count.
	stranded int
	refusals int
	// trouble is why a worker last stopped, unless another has worked since.
	trouble error
	// reminded and mourned are the times of the last warnings of no worker, and of a lost one.
	reminded, mourned time.Time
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
		r.widenIfStarved(ctx)
		r.auditIfDue(ctx, now)
	case <-r.roster.changed:
	case <-r.inbox.session.Done():
	case <-ctx.Done():
	}
	return nil
}

func (r *round) publish() {
	slots := r.roster.slots()
	for !r.catchingUp && len(r.batch.waiting) > 0 && len(r.batch.tasks) < r.stranded+window(slots) && r.saver.backlog() < maxBacklog*window(slots) {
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

// widenIfStarved makes room if the queue is empty although the window is full.
// The tasks are then with workers that are draining or dead, and the others
// must not wait for them.
func (r *round) widenIfStarved(ctx context.Context) {
	if len(r.batch.waiting) == 0 || len(r.batch.tasks) < r.stranded+window(r.roster.slots()) {
		return
	}
	// If NATS does not answer, the audit deals with it.
	_ = r.run.link.attempt(ctx, func(ctx context.Context) error {
		consumer, err := r.queue.Consumer(ctx, workersConsumer)
		if err == nil && consumer.CachedInfo().NumPending == 0 {
			r.stranded = min(len(r.batch.tasks), consumer.CachedInfo().NumAckPending)
		}
		return err
	})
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
		// One worker's tasks come back together, and get one warning.
		if time.Since(r.mourned) > r.ackWait {
			r.mourned = time.Now()
			slog.WarnContext(ctx, "a "+r.roster.role+" worker has gone silent; its tasks go to others")
		}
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
