package queue

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"
)

// quietAfter is the silence after which all answers to a request are taken to be in.
const quietAfter = 500 * time.Millisecond

// Cluster is what Knothe has on a NATS server.
type Cluster struct {
	// Server is the address, without secrets.
	Server  string
	Workers []Worker
	Queues  []Queue
	Runs    []RunState
}

// Queue counts a queue's tasks, and the slots of the workers that serve it.
type Queue struct {
	Name                    string
	Waiting, Running, Slots int
}

// RunState describes a run that is under way or was interrupted.
type RunState struct {
	ID    string `json:"id"`
	Title string `json:"title"`
	// Coordinator is a host and a process number, or empty for an interrupted run.
	Coordinator string    `json:"coordinator"`
	Queues      []string  `json:"queues"`
	Started     time.Time `json:"started"`
	// Evaluations and Fits count those that this coordinator has received.
	Evaluations int `json:"evaluations"`
	Fits        int `json:"fits"`
}

// Inspect asks a cluster for its state. It does not wait for a server that is away.
func Inspect(ctx context.Context, access Access) (*Cluster, error) {
	l, err := dialOnce(access)
	if err != nil {
		return nil, err
	}
	defer l.close()
	c := &Cluster{Server: l.address}
	var asking errgroup.Group
	asking.Go(func() (err error) { c.Workers, err = gather[Worker](ctx, l, workerStateSubject); return err })
	asking.Go(func() (err error) { c.Runs, err = gather[RunState](ctx, l, runStateSubject); return err })
	if err := asking.Wait(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, electionTimeout)
	defer cancel()
	if err := l.persist(ctx, func(ctx context.Context) error { return c.addStreams(ctx, l.js) }); errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("NATS at %s does not list its streams; a cluster needs a majority of its nodes for that", l.address)
	} else if err != nil {
		return nil, err
	}
	slices.SortFunc(c.Workers, func(a, b Worker) int { return cmp.Or(cmp.Compare(a.Role, b.Role), cmp.Compare(a.Name, b.Name)) })
	slices.SortFunc(c.Runs, func(a, b RunState) int { return a.Started.Compare(b.Started) })
	return c, nil
}

// gather collects the answers to a request from whoever listens.
func gather[T Worker | RunState](ctx context.Context, l *link, subject string) ([]T, error) {
	inbox, err := l.conn.SubscribeSync(l.conn.NewInbox())
	if err != nil {
		return nil, err
	}
	if err := l.conn.PublishRequest(subject, inbox.Subject, nil); err != nil {
		return nil, err
	}
	var answers []T
	for ctx.Err() == nil {
		m, err := inbox.NextMsg(quietAfter)
		if errors.Is(err, nats.ErrTimeout) || errors.Is(err, nats.ErrNoResponders) {
			return answers, nil
		}
		if err != nil {
			return nil, err
		}
		if answer := new(T); json.Unmarshal(m.Data, answer) == nil {
			answers = append(answers, *answer)
		}
	}
	return nil, ctx.Err()
}

// addStreams adds the queues, and the runs whose coordinator did not answer.
func (c *Cluster) addStreams(ctx context.Context, js jetstream.JetStream) error {
	streams, err := listStreams(ctx, js, "knothe-")
	if err != nil {
		return err
	}
	c.Queues = nil
	for _, info := range streams {
		if id, ok := strings.CutPrefix(info.Config.Name, runStreamPrefix); ok && !slices.ContainsFunc(c.Runs, func(r RunState) bool { return r.ID == id }) {
			c.Runs = append(c.Runs, RunState{ID: id, Title: info.Config.Metadata[titleKey], Queues: queuesOf(info), Started: info.Created})
		}
		if name, ok := strings.CutPrefix(info.Config.Name, queueStreamPrefix); ok {
			if err := c.addQueue(ctx, js, name); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *Cluster) addQueue(ctx context.Context, js jetstream.JetStream, name string) error {
	consumer, err := js.Consumer(ctx, queueStreamPrefix+name, workersConsumer)
	if err != nil {
		// Its run may just be starting, or have just finished.
		return ignore(ignore(err, jetstream.ErrConsumerNotFound), jetstream.ErrStreamNotFound)
	}
	q := Queue{Name: name, Waiting: int(consumer.CachedInfo().NumPending), Running: consumer.CachedInfo().NumAckPending}
	for _, w := range c.Workers {
		if w.Queue == name && !w.Draining {
			q.Slots += w.Slots
		}
	}
	c.Queues = append(c.Queues, q)
	return nil
}
