package queue

import (
	"cmp"
	"context"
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
