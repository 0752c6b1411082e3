package queue

import (
	"context"
	"errors"
	"fmt"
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

var errTooLarge = errors.New("the replies under way do not fit in the stream that the NATS account allows")

// inbox reads the replies from one queue's workers during one session.
type inbox struct {
	replies chan received
	session context.Context
	// reading ends with the session, or when replies may have been missed, as at a
	// change of leader. Its cause may be errTooLarge.
	reading context.Context
	stop    context.CancelCauseFunc

	parts assembler[jetstream.Msg]
	// partial counts the bytes in parts, and room is the size of the stream, if it has one.
	partial, room int64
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
func openInbox(ctx, session context.Context, stream jetstream.Stream, r route) (*inbox, error) {
	if err := stream.DeleteConsumer(ctx, r.queue); ignore(err, jetstream.ErrConsumerNotFound) != nil {
		return nil, err
	}
	consumer, err := stream.CreateConsumer(ctx, jetstream.ConsumerConfig{
		Durable: r.queue, FilterSubject: r.replySubject(),
		AckPolicy: jetstream.AckExplicitPolicy, AckWait: replyAckWait, MaxAckPending: -1,
	})
	if err != nil {
		return nil, err
	}
	in := &inbox{replies: make(chan received, 256), session: session, parts: assembler[jetstream.Msg]{}, room: stream.CachedInfo().Config.MaxBytes}
	in.reading, in.stop = context.WithCancelCause(session)
	var size jetstream.PullConsumeOpt = jetstream.PullMaxBytes(inboxBytes)
	if most := consumer.CachedInfo().Config.MaxRequestBatch; most > 0 {
		size = jetstream.PullMaxMessagesWithBytesLimit(most, inboxBytes)
	}
	consuming, err := consumer.Consume(in.take, size, jetstream.ConsumeErrHandler(func(_ jetstream.ConsumeContext, err error) { in.stop(err) }))
	if err != nil {
		in.stop(err)
		return nil, err
	}
	context.AfterFunc(in.reading, consuming.Stop)
	return in, nil
}

func (in *inbox) take(m jetstream.Msg) {
	if reply, ok := in.read(m); ok {
		select {
		case in.replies <- reply:
		case <-in.reading.Done():
		}
	}
	// Fragments leave the stream only when their reply is whole, which none can now become.
	if in.room > 0 && in.partial > in.room/4*3 {
		for _, parts := range in.parts {
			receipt{session: in.session, messages: parts.messages}.acknowledge()
		}
		in.stop(fmt.Errorf("%w, which is %d bytes; raise its limits, or use fewer slots or predictions", errTooLarge, in.room))
	}
}

// read returns the reply that m completes, if any.
func (in *inbox) read(m jetstream.Msg) (received, bool) {
	data, messages, err := in.parts.add(m.Data(), m)
	in.partial += int64(len(m.Data()))
	for _, part := range messages {
		in.partial -= int64(len(part.Data()))
	}
	if messages == nil {
		return received{}, false
	}
	reply := received{receipt: receipt{session: in.session, messages: messages}}
	if err == nil {
		reply.replyMessage, err = decodeReply(data)
	}
	if ignore(err, errAbandoned) != nil {
		slog.Warn("a worker's reply is dropped", "cause", err)
	}
	if err != nil {
		reply.acknowledge()
	}
	return reply, err == nil
}
