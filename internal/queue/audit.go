package queue

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// repair begins a session: at a run's start, and whenever NATS may have lost
// something. It makes the streams if need be, and starts an audit.
func (r *round) repair(ctx context.Context) error {
	r.catchingUp = true
	return r.run.link.persist(ctx, func(ctx context.Context) (err error) {
		r.doubt()
		// The lease comes first, as a new inbox would rob the run's true owner.
		if err := r.run.establish(ctx); err != nil {
			return err
		}
		if r.queue, r.ackWait, err = r.run.streams.createQueue(ctx, r.route.queue); err != nil {
			return err
		}
		if r.inbox, err = openInbox(ctx, r.run.link, r.route); err != nil {
			return err
		}
		if err := r.adoptTasks(ctx); err != nil {
			return err
		}
		r.run.callWorkers()
		return r.audit(ctx)
	})
}

// adoptTasks takes over what an earlier coordinator left in the queue, so that
// evaluations that outlived it are not started again.
func (r *round) adoptTasks(ctx context.Context) error {
	if r.adopted {
		return nil
	}
	for message, err := range queuedTasks(ctx, r.queue, r.route) {
		if err != nil {
			return err
		}
		if t, err := decodeTask(message.Data); err != nil || !r.batch.adopt(t) {
			r.withdraw(ctx, message.Subject)
		}
	}
	r.adopted = true
	return nil
}

func (r *round) auditIfDue(ctx context.Context, now time.Time) {
	if now.Sub(r.audited) < r.run.config.Patience {
		return
	}
	// A marker that is still out means that the inbox no longer delivers.
	if r.marker != 0 && len(r.inbox.replies) == 0 || r.marker == 0 && r.run.link.attempt(ctx, r.audit) != nil {
		r.doubt()
	}
}

// audit looks for tasks that NATS has lost. One that has left its queue is
// either lost or answered. To tell which, audit sends a marker after the replies:
// what is still unanswered when the marker arrives is lost.
func (r *round) audit(ctx context.Context) error {
	select {
	case <-r.publisher.PublishAsyncComplete():
	case <-ctx.Done():
		return ctx.Err()
	}
	if len(r.refused) > 0 {
		slog.DebugContext(ctx, "tasks were refused, which this audit finds", "cause", <-r.refused)
	}
	info, err := r.queue.Info(ctx, jetstream.WithSubjectFilter(r.route.allTasks()))
	if err != nil {
		return err
	}
	for id, t := range r.batch.tasks {
		t.absent = info.State.Subjects[r.route.taskSubject(id)] == 0
	}
	r.marker, r.audited = rand.Uint64()|1, time.Now()
	return publishReply(ctx, r.run.link, r.route, replyMessage{task: r.marker})
}

func (r *round) concludeAudit(ctx context.Context) {
	r.marker, r.catchingUp = 0, false
	if lost := r.batch.reclaimAbsent(); lost > 0 {
		slog.WarnContext(ctx, "NATS has lost tasks; they are sent again", "tasks", lost)
	}
}
