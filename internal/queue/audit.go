package queue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// repair begins a session: at a run's start, and whenever NATS may have lost
// something. It makes the streams if need be, and starts an audit.
func (p *period) repair(ctx context.Context) error {
	p.catchingUp = true
	p.dropCopies()
	if p.refusals > maxRefusals {
		return fmt.Errorf("NATS at %s: %w", p.run.link.address, errStalled)
	}
	return p.run.link.persist(ctx, func(ctx context.Context) error {
		p.doubt()
		session := p.run.link.session()
		// The lease comes first, as a new inbox would rob the run's true owner.
		if err := p.run.lease.claim(ctx); err != nil {
			return err
		}
		replies, err := p.run.streams.createOwn(ctx)
		if err != nil {
			return err
		}
		if p.queue, p.ackWait, err = p.run.streams.createQueue(ctx, p.route.queue); err != nil {
			return err
		}
		if p.inbox, err = openInbox(ctx, session, replies, p.route); err != nil {
			return err
		}
		if err := p.adoptTasks(ctx); err != nil {
			return err
		}
		p.run.callWorkers()
		if err = p.audit(ctx); errors.Is(err, context.DeadlineExceeded) {
			err = cmp.Or(p.run.link.checkReplies(ctx, replies), err)
		}
		return err
	})
}

// adoptTasks takes over what an earlier coordinator left in the queue, so that
// evaluations that outlived it are not started again.
func (p *period) adoptTasks(ctx context.Context) error {
	if p.adopted {
		return nil
	}
	for message, err := range queuedTasks(ctx, p.queue, p.route) {
		if err != nil {
			return err
		}
		if t, err := decodeTask(message.Data); (err != nil || !p.list.adopt(t)) && p.resuming {
			p.withdraw(ctx, message.Subject)
		}
	}
	p.adopted = p.resuming
	return nil
}

func (p *period) auditIfDue(ctx context.Context, now time.Time) {
	if now.Sub(p.audited) < p.run.config.Patience {
		return
	}
	// A marker that is still out means that the inbox no longer delivers.
	if p.marker != 0 && len(p.inbox.replies) == 0 || p.marker == 0 && p.run.link.attempt(ctx, p.audit) != nil {
		p.doubt()
	}
}

// audit looks for tasks that NATS has lost. One that has left its queue is
// either lost or answered. To tell which, audit sends a marker after the replies:
// what is still unanswered when the marker arrives is lost.
func (p *period) audit(ctx context.Context) error {
	select {
	case <-p.publisher.PublishAsyncComplete():
	case <-ctx.Done():
		return ctx.Err()
	}
	if len(p.refused) > 0 {
		p.noteRefusal(<-p.refused) // this audit finds the tasks
	}
	info, err := p.queue.Info(ctx, jetstream.WithSubjectFilter(p.route.allTasks()))
	if err != nil {
		return err
	}
	if err := p.checkQueue(ctx, info); err != nil {
		return err
	}
	for id, t := range p.list.tasks {
		t.absent = info.State.Subjects[p.route.taskSubject(id)] == 0
	}
	p.marker, p.audited = rand.Uint64()|1, time.Now()
	return p.run.link.publishReply(ctx, p.route, replyMessage{task: p.marker}, p.ackWait)
}

func (p *period) noteRefusal(err error) {
	p.unanswered = p.unanswered || errors.Is(err, jetstream.ErrAsyncPublishTimeout)
}

// checkQueue has a queue made anew if it has stalled since the last audit.
func (p *period) checkQueue(ctx context.Context, info *jetstream.StreamInfo) (err error) {
	if p.unanswered {
		err = p.run.link.discardIfStalled(ctx, info, p.queueMark)
	}
	if errors.Is(err, errStalled) {
		p.refusals++
	}
	p.unanswered, p.queueMark = false, markOf(info)
	return err
}

func (p *period) concludeAudit(ctx context.Context) {
	p.marker, p.catchingUp = 0, false
	if lost := p.list.reclaimAbsent(); lost > 0 {
		slog.WarnContext(ctx, "NATS has lost tasks; they are sent again", "tasks", lost)
	}
}
