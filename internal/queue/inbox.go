package queue

import (
	"context"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// inboxBytes bounds the replies that are on their way to the coordinator.
	inboxBytes = 16 << 20
	// A reply waits this long to be stored before NATS sends it again, which
	// would be harmless.
	replyAckWait = time.Hour
)

// inbox reads the replies from one queue's workers during one session.
type inbox struct {
	replies chan received
	session context.Context
	close   func()
}

// received is a reply, and the means to remove it from NATS once it is stored.
type received struct {
	replyMessage
	receipt
}

type receipt struct {
	session  context.Context
	messages []jetstream.Msg
}

func (r receipt) acknowledge() {
	// In another session the same sequence number may name another message.
	if r.session.Err() != nil {
		return
	}
	for _, m := range r.messages {
		_ = m.Ack() // a reply that stays is read again, or goes with its stream
	}
}

// openInbox starts at the oldest reply that is not acknowledged, even if an
// earlier inbox has read it.
func openInbox(ctx context.Context, l *link, r route) (*inbox, error) {
	session, stream := l.session(), runStreamPrefix+r.run
	if err := l.js.DeleteConsumer(ctx, stream, r.queue); ignore(err, jetstream.ErrConsumerNotFound) != nil {
		return nil, err
	}
	consumer, err := l.js.CreateConsumer(ctx, stream, jetstream.ConsumerConfig{
		Durable: r.queue, FilterSubject: r.replySubject(),
		AckPolicy: jetstream.AckExplicitPolicy, AckWait: replyAckWait, MaxAckPending: -1,
	})
	if err != nil {
		return nil, err
	}
	in := &inbox{replies: make(chan received, 256), session: session}
	closed, parts := make(chan struct{}), assembler[jetstream.Msg]{}
	consuming, err := consumer.Consume(func(m jetstream.Msg) {
		if reply, ok := in.read(parts, m); ok {
			select {
			case in.replies <- reply:
			case <-closed:
			}
		}
	}, jetstream.PullMaxBytes(inboxBytes))
	if err != nil {
		return nil, err
	}
	in.close = func() {
		close(closed)
		consuming.Stop()
	}
	return in, nil
}

// read returns the reply that m completes, if any.
func (in *inbox) read(parts assembler[jetstream.Msg], m jetstream.Msg) (received, bool) {
	data, messages, err := parts.add(m.Data(), m)
	if messages == nil {
		return received{}, false
	}
	reply := received{receipt: receipt{session: in.session, messages: messages}}
	if err == nil {
		reply.replyMessage, err = decodeReply(data)
	}
	if err != nil {
		slog.Warn("a worker's reply is dropped", "cause", err)
		reply.acknowledge()
	}
	return reply, err == nil
}
