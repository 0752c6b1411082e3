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

// period is a dispatcher's busy period: from a submission until none is left.
type period struct {
	*dispatcher
	cancel context.CancelCauseFunc
	// arrivals, which the dispatcher's mu guards, are not yet open. arrived gets a
	// value for them.
	arrivals []*submission
	arrived  chan struct{}
	open     []*submission
	list     *worklist
	saver    *saver
	// copies has the second copies by their numbers as tasks.
	copies     map[uint64]*secondCopy
	nextReview time.Time

	// resuming means that the worklist has all that is wanted of an earlier coordinator's work.
	resuming bool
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

func newPeriod(d *dispatcher, cancel context.CancelCauseFunc) *period {
	return &period{
		dispatcher: d, cancel: cancel, arrived: make(chan struct{}, 1),
		list: newWorklist(), saver: newSaver(), copies: map[uint64]*secondCopy{}, audited: time.Now(),
	}
}

func (p *period) complete(ctx context.Context) error {
	watch := time.NewTicker(watchEvery)
	defer watch.Stop()
	var review <-chan time.Time
	if p.notes != nil {
		review = time.Tick(reviewEvery)
	}
	defer p.demand.follow(newWorklist())
	for p.admit(); len(p.open) > 0; p.admit() {
		p.demand.follow(p.list)
		if err := cmp.Or(context.Cause(ctx), p.saver.err); err != nil {
			return err
		}
		if p.trouble != nil && p.roster.slots() == 0 && p.list.left > 0 {
			return p.trouble
		}
		p.saver.start()
		if err := p.step(ctx, watch.C, review); err != nil {
			return err
		}
	}
	return nil
}

// step publishes what it can, and handles one event.
func (p *period) step(ctx context.Context, watch, review <-chan time.Time) error {
	if p.inbox != nil && errors.Is(context.Cause(p.inbox.reading), errTooLarge) {
		return context.Cause(p.inbox.reading)
	}
	if p.inbox == nil || p.inbox.reading.Err() != nil {
		return p.repair(ctx)
	}
	p.publish()
	select {
	case reply := <-p.inbox.replies:
		p.receive(ctx, reply)
	case err := <-p.saver.done:
		p.saver.finish(err)
		p.reportSaved()
	case <-p.arrived:
	case err := <-p.refused:
		return p.bearRefusal(ctx, err)
	case now := <-watch:
		p.remind(ctx, now)
		p.widenIfStarved(ctx)
		p.auditIfDue(ctx, now)
	case <-review:
		// Replies that wait may be those of the tasks that look late.
		if len(p.inbox.replies) == 0 {
			p.review(ctx, time.Now())
		}
	case <-p.roster.changed:
	case <-p.inbox.reading.Done():
	case <-ctx.Done():
	}
	return nil
}

func (p *period) publish() {
	slots := p.roster.slots()
	for !p.catchingUp && p.list.waiting() > 0 && len(p.list.tasks) < p.stranded+p.pace.window(slots) && p.saver.backlog() < maxBacklog*window(slots) {
		count := 1 // fits differ too much in cost to travel together
		if p.roster.role == RoleLikelihood {
			count = p.pace.chunk(p.list.waiting(), slots, p.inbox.room)
		}
		t := p.list.next(count, min(maxChunkBytes, int(p.run.link.conn.MaxPayload())-headerRoom))
		if len(t.items) == 0 {
			return
		}
		if _, err := p.publisher.PublishMsgAsync(p.message(p.route.taskSubject(t.id), t.id, t.items), jetstream.WithRetryAttempts(0)); err != nil {
			trySend(p.refused, err)
			return
		}
	}
}

func (p *period) message(subject string, id uint64, items []*item) *nats.Msg {
	header := items[0].submission.header
	if p.notes != nil {
		header = p.demand.forecast().orLonger(afterAttempt(items[0].longestAttempt())).addTo(header)
	}
	return &nats.Msg{Subject: subject, Header: header, Data: taskMessage{id: id, ackWait: p.ackWait, inputs: inputsOf(items)}.encode()}
}

// widenIfStarved makes room if the queue is empty although the window is full.
// The tasks are then with workers that are draining or dead, and the others
// must not wait for them.
func (p *period) widenIfStarved(ctx context.Context) {
	if p.list.waiting() == 0 || len(p.list.tasks) < p.stranded+p.pace.window(p.roster.slots()) {
		return
	}
	// If NATS does not answer, the audit deals with it.
	_ = p.run.link.attempt(ctx, func(ctx context.Context) error {
		consumer, err := p.queue.Consumer(ctx, workersConsumer)
		if err == nil && consumer.CachedInfo().NumPending == 0 {
			p.stranded = min(len(p.list.tasks), consumer.CachedInfo().NumAckPending)
		}
		return err
	})
}

func (p *period) receive(ctx context.Context, reply received) {
	ours := p.marker != 0 && reply.task == p.marker
	if ours {
		p.concludeAudit(ctx)
	}
	if len(reply.outcomes) > 0 {
		p.trouble, p.refusals = nil, 0
		p.pace.observe(reply.outcomes, reply.elapsed)
		p.demand.record(reply.elapsedEach())
	}
	p.recordTiming(reply.replyMessage)
	// A reply that NATS kept from before a resume is about no task of ours.
	if p.list.tasks[reply.task] != nil || p.copies[reply.task] != nil {
		ours = true
		p.report(ctx, reply.replyMessage)
	}
	fresh, needless := p.list.settle(reply.replyMessage)
	if ours || p.adopted || len(fresh) > 0 {
		p.saver.add(fresh, reply.receipt)
	}
	for _, t := range needless {
		// A withdrawal kills the simulator, so one that is slow to start would never get to work.
		if !t.cold || p.copies[reply.task] == nil {
			p.withdraw(ctx, p.route.taskSubject(t.id))
		}
	}
	p.settleCopies(reply.replyMessage)
}

func (p *period) report(ctx context.Context, reply replyMessage) {
	switch reply.verdict {
	case orphaned:
		// One worker's tasks come back together, and get one warning.
		if time.Since(p.mourned) > p.ackWait {
			p.mourned = time.Now()
			slog.WarnContext(ctx, "a "+p.roster.role+" worker has gone silent; its tasks go to others")
		}
	case troubled:
		p.trouble = fmt.Errorf("the %s worker %s cannot work: %s", p.roster.role, reply.worker, reply.trouble)
		if mistake := p.run.mistake.Load(); mistake != nil {
			p.trouble = mistake
		}
		if p.roster.slots() > 0 {
			slog.WarnContext(ctx, "a "+p.roster.role+" worker has stopped", "worker", reply.worker, "cause", reply.trouble)
		}
	case returned, holding:
	}
}

// withdraw removes a task from its queue, and stops the worker that has it.
func (p *period) withdraw(ctx context.Context, subject string) {
	// A task that stays costs time, and nothing else.
	_ = p.run.link.attempt(ctx, func(ctx context.Context) error { return p.queue.Purge(ctx, jetstream.WithPurgeSubject(subject)) })
	p.run.link.announce(withdrawalSubject, []byte(subject))
}

// bearRefusal has a task that was not published found and published again,
// unless the server keeps refusing, as it does when its disk is full.
func (p *period) bearRefusal(ctx context.Context, err error) error {
	if _, refused := errors.AsType[*jetstream.APIError](err); refused && !p.run.link.leaderless(err) || errors.Is(err, nats.ErrMaxPayload) {
		if p.refusals++; p.refusals > maxRefusals {
			return fmt.Errorf("NATS at %s takes no tasks: %w", p.run.link.address, err)
		}
	}
	p.noteRefusal(err)
	p.doubt()
	return pause(ctx, backoff(p.refusals))
}

// remind says what the run waits for, if it has no worker.
func (p *period) remind(ctx context.Context, now time.Time) {
	p.roster.forgetSilent(now)
	if p.roster.slots() > 0 || p.roster.role == RoleLikelihood && p.run.isSupplied.Load() || now.Sub(p.reminded) < remindEvery {
		return
	}
	p.reminded = now
	slog.WarnContext(ctx, "waiting for a "+p.roster.role+" worker", "start", p.run.workerCommand(p.roster.role))
}
