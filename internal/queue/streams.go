package queue

import (
	"context"
	"errors"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// maxPulls bounds the requests for work that wait at one queue.
	maxPulls = 1 << 20
	// Keys of the metadata of a run's stream.
	titleKey  = "knothe.title"
	queuesKey = "knothe.queues"
)

// streams manages a run's streams: its own, which holds replies, and the queues,
// which it shares with other runs of the same model or store.
type streams struct {
	*link
	storage jetstream.StorageType
	run     string
	title   string
	queues  []string
	// ackWait is for a queue that this run makes.
	ackWait time.Duration
}

// createOwn creates the run's stream, unless it is there. Its metadata keeps
// other runs from removing the queues, so it comes before them.
func (s *streams) createOwn(ctx context.Context) (jetstream.Stream, error) {
	return s.ensureStream(ctx, jetstream.StreamConfig{
		Name:     runStreamPrefix + s.run,
		Subjects: []string{route{run: s.run, queue: "*"}.replySubject()},
		Storage:  s.storage,
		Metadata: map[string]string{titleKey: s.title, queuesKey: strings.Join(s.queues, ",")},
	})
}

// createQueue creates a queue, unless it is there, and returns its
// acknowledgement wait, which another run may have chosen.
func (s *streams) createQueue(ctx context.Context, queue string) (jetstream.Stream, time.Duration, error) {
	stream, err := s.ensureStream(ctx, jetstream.StreamConfig{
		Name:     queueStreamPrefix + queue,
		Subjects: []string{route{run: "*", queue: queue}.allTasks()},
		Storage:  s.storage,
	})
	if err != nil {
		return nil, 0, err
	}
	// Deliveries are unlimited: the coordinator decides when to give up on an item.
	consumer, err := stream.CreateConsumer(ctx, jetstream.ConsumerConfig{
		Durable: workersConsumer, AckPolicy: jetstream.AckExplicitPolicy, AckWait: s.ackWait,
		MaxDeliver: -1, MaxAckPending: -1, MaxWaiting: maxPulls,
	})
	if errors.Is(err, jetstream.ErrConsumerExists) {
		consumer, err = stream.Consumer(ctx, workersConsumer)
	}
	if err != nil {
		return nil, 0, err
	}
	return stream, consumer.CachedInfo().Config.AckWait, nil
}

// removeUnstarted takes the run's tasks that no worker has had out of the
// queues, and reports whether any task or unread reply remains.
func (s *streams) removeUnstarted(ctx context.Context) (remains bool, err error) {
	for _, queue := range s.queues {
		started, err := s.removeUnstartedFrom(ctx, route{queue: queue, run: s.run})
		if ignore(err, jetstream.ErrStreamNotFound) != nil {
			return false, err
		}
		remains = remains || started
	}
	own, err := s.js.Stream(ctx, runStreamPrefix+s.run)
	if err != nil {
		return remains, ignore(err, jetstream.ErrStreamNotFound)
	}
	return remains || own.CachedInfo().State.Msgs > 0, nil
}

func (s *streams) removeUnstartedFrom(ctx context.Context, r route) (started bool, err error) {
	stream, err := s.js.Stream(ctx, queueStreamPrefix+r.queue)
	if err != nil {
		return false, err
	}
	consumer, err := stream.Consumer(ctx, workersConsumer)
	if err != nil {
		return false, err
	}
	for message, err := range queuedTasks(ctx, stream, r) {
		if err != nil {
			return false, err
		}
		if message.Sequence <= consumer.CachedInfo().Delivered.Stream {
			started = true
		} else if err := stream.Purge(ctx, jetstream.WithPurgeSubject(message.Subject)); err != nil {
			return false, err
		}
	}
	return started, nil
}

// remove deletes the run's stream and tasks, and the queues that no other run uses.
func (s *streams) remove(ctx context.Context) error {
	if err := s.js.DeleteStream(ctx, runStreamPrefix+s.run); ignore(err, jetstream.ErrStreamNotFound) != nil {
		return err
	}
	others, err := listStreams(ctx, s.js, runStreamPrefix)
	if err != nil {
		return err
	}
	for _, queue := range s.queues {
		if slices.ContainsFunc(others, func(run *jetstream.StreamInfo) bool { return slices.Contains(queuesOf(run), queue) }) {
			err = s.purge(ctx, route{queue: queue, run: s.run})
		} else {
			err = s.js.DeleteStream(ctx, queueStreamPrefix+queue)
		}
		if ignore(err, jetstream.ErrStreamNotFound) != nil {
			return err
		}
	}
	return nil
}

func (s *streams) purge(ctx context.Context, r route) error {
	stream, err := s.js.Stream(ctx, queueStreamPrefix+r.queue)
	if err != nil {
		return err
	}
	return stream.Purge(ctx, jetstream.WithPurgeSubject(r.allTasks()))
}

// queuedTasks yields a run's tasks in a queue, started or not, oldest first.
func queuedTasks(ctx context.Context, queue jetstream.Stream, r route) iter.Seq2[*jetstream.RawStreamMsg, error] {
	return func(yield func(*jetstream.RawStreamMsg, error) bool) {
		for from := uint64(1); ; {
			message, err := queue.GetMsg(ctx, from, jetstream.WithGetMsgSubject(r.allTasks()))
			if errors.Is(err, jetstream.ErrMsgNotFound) || !yield(message, err) || err != nil {
				return
			}
			from = message.Sequence + 1
		}
	}
}

func listStreams(ctx context.Context, js jetstream.JetStream, prefix string) ([]*jetstream.StreamInfo, error) {
	var found []*jetstream.StreamInfo
	lister := js.ListStreams(ctx)
	for info := range lister.Info() {
		if strings.HasPrefix(info.Config.Name, prefix) {
			found = append(found, info)
		}
	}
	return found, lister.Err()
}

func queuesOf(run *jetstream.StreamInfo) []string {
	return strings.Split(run.Config.Metadata[queuesKey], ",")
}

// ignore returns nil if err is the harmless one, and otherwise err.
func ignore(err, harmless error) error {
	if errors.Is(err, harmless) {
		return nil
	}
	return err
}
