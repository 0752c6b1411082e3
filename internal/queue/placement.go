package queue

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// replicas is the fewest copies of a stream that survive the loss of a node.
	replicas = 3
	// An account may insist on a size for each stream, which NATS then reserves.
	// A stream asks for streamBytes, or a share of the account if that is less.
	streamBytes  = 256 << 20
	accountShare = 16
	leaseBytes   = 64 << 10
)

// Codes of JetStream's errors that its client has no names for.
const (
	codeUnavailable     jetstream.ErrorCode = 10008
	codeNotLeader       jetstream.ErrorCode = 10009
	codeNotClustered    jetstream.ErrorCode = 10074
	codeSizeRequired    jetstream.ErrorCode = 10113
	codeStreamOffline   jetstream.ErrorCode = 10118
	codeConsumerOffline jetstream.ErrorCode = 10119
)

func hasCode(err error, codes ...jetstream.ErrorCode) bool {
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	return ok && slices.Contains(codes, refusal.ErrorCode)
}

// placement is the part of a stream's settings that depends on the server.
type placement struct {
	replicas int
	// maxBytes is 0 for no limit.
	maxBytes int64
}

// place calls create with the best placement that the server allows: three
// replicas, and no limit in size, or else one of at most the given bytes.
func (l *link) place(ctx context.Context, bytes int64, create func(placement) error) error {
	try := func(replicas int) error {
		err := create(placement{replicas: replicas})
		if !hasCode(err, codeSizeRequired) {
			return err
		}
		account, err := l.js.AccountInfo(ctx)
		if err != nil {
			return err
		}
		return create(placement{replicas: replicas, maxBytes: min(bytes, roomForStream(account, replicas))})
	}
	err := try(replicas)
	if _, refused := errors.AsType[*jetstream.APIError](err); !refused || l.leaderless(err) || errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
		return err
	}
	if err := try(1); err != nil {
		return err
	}
	if l.conn.ConnectedClusterName() != "" && !hasCode(err, codeNotClustered) {
		l.unreplicated.Do(func() {
			slog.WarnContext(ctx, "NATS allows no three replicas, so the run needs the nodes that have its streams", "server", l.address, "cause", err)
		})
	}
	return nil
}

func roomForStream(account *jetstream.AccountInfo, replicas int) int64 {
	// An account without tiers is charged for each replica.
	tier, tiered := account.Tiers[fmt.Sprintf("R%d", replicas)]
	if !tiered {
		tier = account.Tier
		tier.Limits.MaxStore /= int64(replicas)
	}
	room := int64(streamBytes)
	for _, limit := range []int64{tier.Limits.StoreMaxStreamBytes, tier.Limits.MaxStore / accountShare} {
		if limit > 0 {
			room = min(room, limit)
		}
	}
	return room
}

// ensureStream returns a stream of tasks or replies, which it creates if need be.
func (l *link) ensureStream(ctx context.Context, config jetstream.StreamConfig) (jetstream.Stream, error) {
	stream, err := l.js.Stream(ctx, config.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		err = l.place(ctx, streamBytes, func(p placement) (err error) {
			// A full stream must refuse a message, and not drop an older one.
			config.Retention, config.Discard = jetstream.WorkQueuePolicy, jetstream.DiscardNew
			config.Replicas, config.MaxBytes = p.replicas, p.maxBytes
			stream, err = l.js.CreateStream(ctx, config)
			return err
		})
	}
	if errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
		stream, err = l.js.Stream(ctx, config.Name)
	}
	if err == nil && stream.CachedInfo().Config.Replicas > 1 {
		l.replicated.Store(true)
	}
	return stream, err
}

// leaderless reports whether err is what a cluster gives while it elects a leader
// or lacks a majority. That is an outage to wait out, like a lost connection.
func (l *link) leaderless(err error) bool {
	unanswered := errors.Is(err, context.DeadlineExceeded) || errors.Is(err, nats.ErrTimeout)
	unheard := errors.Is(err, nats.ErrNoResponders) || errors.Is(err, jetstream.ErrNoStreamResponse)
	return hasCode(err, codeUnavailable, codeNotLeader, codeStreamOffline, codeConsumerOffline) ||
		unanswered && l.conn.ConnectedClusterName() != "" || (unanswered || unheard) && l.replicated.Load()
}
