package queue

import (
	"cmp"
	"context"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/knothe-maps/knothe/internal/tracing"
)

// submission is a set of inputs that a caller waits for.
type submission struct {
	inputs []entry
	// firstBatch counts the inputs of the first round, if they are evaluations.
	firstBatch int
	// save stores outcomes. No two calls overlap in one dispatcher.
	save func([]outcome) error
	// report is called once: when all outcomes are saved, or with an error.
	report func(error)
	// preliminary means that the inputs are no part of the run's rounds, so what
	// an earlier coordinator left in NATS must stay for a later submission.
	preliminary bool

	header  nats.Header
	unsaved int
	// detach keeps the end of the caller's context from ending other submissions.
	detach func() bool
}

// submit has workers do every input. It does
// not wait. The end of ctx, like any error, ends all that are under way.
func (d *dispatcher) submit(ctx context.Context, s *submission) {
	if len(s.inputs) == 0 {
		s.report(nil)
		return
	}
	s.header, s.unsaved = nats.Header{}, len(s.inputs)
	tracing.Inject(ctx, s.header)
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.current == nil {
		busy, cancel := context.WithCancelCause(d.run.owning)
		d.current = newPeriod(d, cancel)
		go d.current.serve(busy)
	}
	p := d.current
	if ctx.Err() != nil {
		p.cancel(context.Cause(ctx)) // at once, so that no task goes out
	}
	s.detach = context.AfterFunc(ctx, func() { p.cancel(context.Cause(ctx)) })
	p.arrivals = append(p.arrivals, s)
	trySend(p.arrived, struct{}{})
}

// serve works until no submission is left, or until an error.
func (p *period) serve(ctx context.Context) {
	p.turn.Lock()
	defer p.turn.Unlock()
	defer p.cancel(nil)
	err := p.complete(ctx)
	if err != nil && p.inbox != nil {
		// What has arrived is paid for, so it is stored even now.
		for range len(p.inbox.replies) {
			p.receive(ctx, <-p.inbox.replies)
		}
	}
	if err = cmp.Or(err, p.saver.flush()); err == nil {
		return
	}
	p.dropCopies()
	p.doubt()
	p.adopted = false
	for _, s := range append(p.open, p.takeArrivals(true)...) {
		s.detach()
		s.report(err)
	}
}

// takeArrivals returns the new submissions. If the period is failing, or has
// nothing to do, later ones begin another.
func (p *period) takeArrivals(failing bool) []*submission {
	p.mu.Lock()
	defer p.mu.Unlock()
	arrivals := p.arrivals
	p.arrivals = nil
	if p.current == p && (failing || len(arrivals)+len(p.open) == 0) {
		p.current = nil
	}
	return arrivals
}

// admit puts the new submissions on the worklist.
func (p *period) admit() {
	for _, s := range p.takeArrivals(false) {
		p.open = append(p.open, s)
		p.list.add(s)
		if !s.preliminary && !p.adopted {
			// A repair reads the tasks and replies in NATS from the start.
			p.resuming = true
			p.doubt()
		}
	}
}

// reportSaved ends the submissions whose outcomes are all stored.
func (p *period) reportSaved() {
	p.open = slices.DeleteFunc(p.open, func(s *submission) bool {
		if s.unsaved > 0 {
			return false
		}
		p.stranded = 0
		s.detach()
		s.report(nil)
		return true
	})
}
