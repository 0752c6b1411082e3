package queue

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// A reply of up to smallReply bytes goes out at once.
	smallReply = 1 << 10
	// The bytes on their way to NATS start at firstWindow, and stay in these bounds.
	firstWindow    = 16 << 10
	smallestWindow = 2 << 10
	largestWindow  = 16 << 20
	// longestDelay is the most that they should take to arrive.
	longestDelay = time.Second
)

// uplink limits the bytes of replies that are on their way to NATS to what the
// network carries in a moment. A worker's signs of life wait behind those bytes,
// and each fragment has a time limit.
type uplink struct {
	// turn admits senders in the order in which they came, and freed wakes the first.
	turn, freed chan struct{}

	mu               sync.Mutex
	window, inFlight int
}

func newUplink() *uplink {
	return &uplink{turn: make(chan struct{}, 1), freed: make(chan struct{}, 1), window: firstWindow}
}

// send calls publish with as many of the wanted bytes as should arrive in the time allowed.
func (u *uplink) send(ctx context.Context, wanted int, allowed time.Duration, publish func(size int) error) error {
	granted, inFlight, err := u.reserve(ctx, wanted)
	if err != nil {
		return err
	}
	started := time.Now()
	err = publish(granted)
	u.release(granted, inFlight, float64(time.Since(started))/float64(allowed), err == nil)
	return err
}

// reserve waits for room for some of the wanted bytes. It returns their number,
// and that of all the bytes on their way.
func (u *uplink) reserve(ctx context.Context, wanted int) (granted, inFlight int, err error) {
	select {
	case u.turn <- struct{}{}:
		defer func() { <-u.turn }()
	case <-ctx.Done():
		return 0, 0, ctx.Err()
	}
	for {
		u.mu.Lock()
		if room := u.window - u.inFlight; room >= min(wanted, u.window/2) {
			defer u.mu.Unlock()
			granted = min(wanted, room)
			u.inFlight += granted
			return granted, u.inFlight, nil
		}
		u.mu.Unlock()
		select {
		case <-u.freed:
		case <-ctx.Done():
			return 0, 0, ctx.Err()
		}
	}
}

// release takes back granted bytes, and learns from the time that they took behind
// the others in flight, as a share of the time allowed.
func (u *uplink) release(granted, inFlight int, share float64, arrived bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.inFlight -= granted
	switch {
	case !arrived:
		u.window = max(u.window/4, smallestWindow)
	case share > 1:
		u.window = max(min(u.window, int(float64(inFlight)/share)), smallestWindow)
	case share < 0.5:
		u.window = min(max(u.window, 2*inFlight), largestWindow)
	}
	trySend(u.freed, struct{}{})
}

// publishReply returns when NATS has the reply. ackWait is how long NATS bears the
// sender's silence.
func (l *link) publishReply(ctx context.Context, r route, reply replyMessage, ackWait time.Duration) error {
	publish := func(fragment []byte) error {
		_, err := l.js.Publish(ctx, r.replySubject(), fragment, jetstream.WithRetryAttempts(0))
		return err
	}
	f := fragmenter{id: rand.Uint64(), rest: reply.encode()}
	limit := max(int(l.conn.MaxPayload()), headerRoom) - fragmentOverhead
	if len(f.rest) <= min(smallReply, limit) {
		return publish(f.next(limit))
	}
	var err error
	for err == nil && len(f.rest) > 0 {
		err = l.uplink.send(ctx, min(len(f.rest), limit), min(ackWait/4, longestDelay), func(size int) error { return publish(f.next(size)) })
	}
	if err != nil && f.place > 0 {
		l.announce(r.replySubject(), f.abandon())
	}
	return err
}
