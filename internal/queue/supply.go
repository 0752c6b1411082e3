package queue

import (
	"encoding/json"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

// Demand is what a run needs of its likelihood workers.
type Demand struct {
	// Points counts the evaluations that wait or are under way.
	Points int
	// Some of them will take at least Least, and a usual one at most Most. Both are 0 until a time is known.
	Least, Most time.Duration
}

// demand is the part of a dispatcher's state that is read from outside its periods.
type demand struct {
	points atomic.Int64
	// longestAttempt is that of the items that were stopped unfinished, and are not yet done.
	longestAttempt atomic.Int64

	mu    sync.Mutex
	times runTimes
}

func (d *demand) record(elapsed time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.times.record(elapsed)
}

func (d *demand) forecast() forecast {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.times.forecast()
}

// follow takes its figures from a worklist.
func (d *demand) follow(l *worklist) {
	l.attempted = slices.DeleteFunc(l.attempted, func(it *item) bool { return it.done })
	var longest time.Duration
	for _, it := range l.attempted {
		longest = max(longest, it.longestAttempt())
	}
	d.points.Store(int64(l.left))
	d.longestAttempt.Store(int64(longest))
}

// Demand may be called at any time.
func (r *Run) Demand() Demand {
	d := r.dispatchers[RoleLikelihood]
	if d == nil {
		return Demand{}
	}
	usual, attempted := d.demand.forecast(), afterAttempt(time.Duration(d.demand.longestAttempt.Load()))
	return Demand{Points: int(d.demand.points.Load()), Least: max(usual.least, attempted.least), Most: usual.most}
}

// Expect tells a run with a model how long an evaluation took in an earlier attempt.
func (r *Run) Expect(elapsed time.Duration) { r.dispatchers[RoleLikelihood].demand.record(elapsed) }

// Supply is for a caller that starts the likelihood workers of a run with a model. It returns their
// way to NATS, and calls hear with all that they say of themselves. The run then gives no advice on
// starting workers.
func (r *Run) Supply(hear func(Worker)) (Access, error) {
	r.isSupplied.Store(true)
	_, err := r.link.conn.Subscribe(presenceSubject, func(m *nats.Msg) {
		var w Worker
		if json.Unmarshal(m.Data, &w) == nil && w.Queue == r.queues[RoleLikelihood] {
			hear(w)
		}
	})
	access := r.config.Access
	if r.embedded != nil {
		// The certificate is the server's own.
		access.URL, access.Cert, access.Key = r.embedded.url(), "", ""
	}
	return access, err
}
