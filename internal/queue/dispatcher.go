package queue

import (
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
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
	// notes is nil for fits, and if all workers are in this process.
	notes  chan *nats.Msg
	demand demand

	mu sync.Mutex
	// current is the period that takes submissions, if any.
	current *period

	// turn admits one period at a time, and guards the rest.
	turn    sync.Mutex
	pace    pace
	timings timings
	// inbox is nil until the first submission, and whenever NATS is in doubt.
	inbox   *inbox
	queue   jetstream.Stream
	ackWait time.Duration
	// queueMark is from the last audit, and unanswered says that NATS has since let a task pass without a word.
	queueMark  streamMark
	unanswered bool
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
	// Fits differ too much in cost for any to be called overdue.
	if role == RoleLikelihood && !run.worksAlone() {
		d.notes = make(chan *nats.Msg, maxNotes)
		if _, err := run.link.conn.ChanSubscribe(d.route.noteSubject(), d.notes); err != nil {
			return nil, err
		}
	}
	if _, err := run.link.conn.Subscribe(coordinatorSubject(queue), func(m *nats.Msg) { run.link.announce(m.Reply, nil) }); err != nil {
		return nil, err
	}
	_, err = run.link.conn.Subscribe(presenceSubject, func(m *nats.Msg) { d.roster.hear(m.Data) })
	return d, err
}

// doubt makes the next step a repair.
func (d *dispatcher) doubt() {
	if d.inbox != nil {
		d.inbox.stop(nil)
		d.inbox = nil
	}
}
