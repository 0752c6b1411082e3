package queue

import (
	"context"
	"errors"
	"log/slog"

	"github.com/nats-io/nats.go/jetstream"
)

// A server that fails to write a stream's files goes on listing the stream, but never again
// answers a message for it. That befalls a stream that is made while its namesake is being
// deleted, as the server removes the folder last. In a cluster another node takes over.
var errStalled = errors.New("a stream takes no messages, and does not say why; the server's log will")

// streamMark is how far a stream has come.
type streamMark struct {
	created int64
	last    uint64
}

func markOf(info *jetstream.StreamInfo) streamMark {
	return streamMark{created: info.Created.UnixNano(), last: info.State.LastSeq}
}

// discardIfStalled is for a stream that has left a message unanswered since the mark. If it has stored
// none, it is deleted for the next repair to make anew, and the error is errStalled.
func (l *link) discardIfStalled(ctx context.Context, info *jetstream.StreamInfo, before streamMark) error {
	if markOf(info) != before || l.conn.ConnectedClusterName() != "" {
		return nil
	}
	slog.WarnContext(ctx, "NATS stores nothing in a stream, which is therefore made anew", "server", l.address, "stream", info.Config.Name)
	if err := l.js.DeleteStream(ctx, info.Config.Name); err != nil {
		return err
	}
	return errStalled
}

// checkReplies follows an audit whose marker got no answer. Replies that have yet to be stored are not given up.
func (l *link) checkReplies(ctx context.Context, replies jetstream.Stream) error {
	before := markOf(replies.CachedInfo())
	info, err := replies.Info(ctx)
	if err != nil || info.State.Msgs > 0 {
		return err
	}
	return l.discardIfStalled(ctx, info, before)
}
