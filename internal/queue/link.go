package queue

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// requestTimeout bounds one exchange with the server.
	requestTimeout = 10 * time.Second
	// electionTimeout is ample for a cluster to replace a leader.
	electionTimeout = 30 * time.Second
	// Three unanswered pings end a connection whose network has gone silent.
	pingEvery = 10 * time.Second
	// maxRefusals is how often a step may fail while the server is there.
	maxRefusals = 6
	// remindEvery is the time between messages that say what a program waits for.
	remindEvery = time.Minute
)

// link is a connection to NATS that comes back by itself.
type link struct {
	conn *nats.Conn
	js   jetstream.JetStream
	// address names the server in messages.
	address string
	uplink  *uplink
	// replicated is set once a stream is found to be on several nodes, and
	// unreplicated warns of the first that a cluster keeps on one.
	replicated   atomic.Bool
	unreplicated sync.Once

	mu         sync.Mutex
	current    context.Context
	endCurrent context.CancelFunc
}

// dial connects to the server that access names, and waits if it is not there.
func dial(ctx context.Context, access Access) (*link, error) {
	var reminded time.Time
	for attempt := 0; ; attempt++ {
		l, err := dialOnce(access)
		if err == nil || !isAbsence(err) {
			return l, err
		}
		if time.Since(reminded) > remindEvery {
			reminded = time.Now()
			slog.WarnContext(ctx, "waiting for NATS", "cause", err)
		}
		if err := pause(ctx, backoff(attempt)); err != nil {
			return nil, err
		}
	}
}

func dialOnce(access Access) (*link, error) {
	options, err := access.options()
	if err != nil {
		return nil, err
	}
	return connect(access.URL, access.String(), options...)
}

func connect(url, address string, options ...nats.Option) (*link, error) {
	l := &link{address: address, uplink: newUplink()}
	l.current, l.endCurrent = context.WithCancel(context.Background())
	var err error
	if l.conn, err = nats.Connect(url, append(l.options(), options...)...); err != nil {
		return nil, l.explain(err)
	}
	if l.js, err = jetstream.New(l.conn, jetstream.WithDefaultTimeout(requestTimeout)); err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}

func (l *link) options() []nats.Option {
	return []nats.Option{
		nats.Name("knothe " + processName()),
		nats.Timeout(requestTimeout),
		nats.PingInterval(pingEvery),
		nats.MaxReconnects(-1),
		nats.CustomReconnectDelay(backoff),
		// What was meant for the server before it went away must not reach its successor.
		nats.ReconnectBufSize(-1),
		nats.NoCallbacksAfterClientClose(),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			slog.Warn("NATS is away; waiting for it", "server", l.address, "cause", err)
			l.beginSession()
		}),
		nats.ReconnectHandler(func(*nats.Conn) {
			slog.Info("NATS is back", "server", l.address)
			l.beginSession()
		}),
		nats.ClosedHandler(func(*nats.Conn) { l.beginSession() }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			slog.Warn("NATS reports an error", "server", l.address, "cause", err)
		}),
	}
}

func (l *link) explain(err error) error {
	if text := strings.ToLower(err.Error()); strings.Contains(text, "authorization") || strings.Contains(text, "authentication") {
		return fmt.Errorf("NATS at %s refuses our credentials; check %s or --nats-creds: %w", l.address, tokenVariable, err)
	}
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return fmt.Errorf("NATS at %s has a certificate that is not trusted here; name its authority with --nats-ca: %w", l.address, err)
	}
	return fmt.Errorf("cannot connect to NATS at %s: %w", l.address, err)
}

// isAbsence tells a server that may yet come from one that refuses us.
func isAbsence(err error) bool {
	network, ok := errors.AsType[*net.OpError](err)
	_, unnamed := errors.AsType[*net.DNSError](err)
	return ok && network.Op != "remote error" || unnamed || errors.Is(err, nats.ErrNoServers) || errors.Is(err, io.EOF)
}

// session returns a context that ends when the connection is next lost or made.
// After that the server may have forgotten anything, or be another one.
func (l *link) session() context.Context {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.current
}

func (l *link) beginSession() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.endCurrent()
	l.current, l.endCurrent = context.WithCancel(context.Background())
}

// broken returns an error if the client has given up, as it does when its
// credentials are no longer accepted.
func (l *link) broken() error {
	if !l.conn.IsClosed() {
		return nil
	}
	if err := l.conn.LastError(); err != nil {
		return l.explain(err)
	}
	return l.explain(nats.ErrConnectionClosed)
}

// attempt runs step with a context that ends with the session. Each of its
// requests has a time limit of its own.
func (l *link) attempt(ctx context.Context, step func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(l.session(), cancel)()
	return step(ctx)
}

// persist repeats step until it succeeds: for as long as the server is away or
// has no leader, but only a few times while it is there.
func (l *link) persist(ctx context.Context, step func(context.Context) error) error {
	var reminded time.Time
	for refusals := 0; ; refusals++ {
		session := l.session()
		err := l.attempt(ctx, step)
		switch {
		case err == nil || errors.Is(err, ErrOwned):
			return err
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case l.conn.IsClosed():
			return l.broken()
		case session.Err() != nil || !l.conn.IsConnected():
			refusals = 0
		case l.leaderless(err):
			if refusals = min(refusals, maxRefusals/2); time.Since(reminded) > remindEvery {
				reminded = time.Now()
				slog.WarnContext(ctx, "waiting for NATS to elect a leader, which takes a majority of its nodes", "server", l.address, "cause", err)
			}
		case refusals == maxRefusals && errors.Is(err, nats.ErrNoResponders):
			return fmt.Errorf("NATS at %s has no JetStream; start the server with -js", l.address)
		case refusals == maxRefusals:
			return fmt.Errorf("NATS at %s: %w", l.address, err)
		}
		if err := pause(ctx, backoff(refusals)); err != nil {
			return err
		}
	}
}

// announce publishes a message that is repeated or can be done without.
func (l *link) announce(subject string, data []byte) { _ = l.conn.Publish(subject, data) }

// flush gives what was published a moment to reach the server.
func (l *link) flush() {
	if l.conn.IsConnected() {
		_ = l.conn.FlushTimeout(requestTimeout) // what does not arrive is made up for by deadlines
	}
}

func (l *link) close() { l.conn.Close() }

// backoff rises from 50 ms to a second. Its scatter keeps a thousand workers
// from returning at one instant.
func backoff(attempt int) time.Duration {
	longest := min(50*time.Millisecond<<min(attempt, 5), time.Second)
	return longest/2 + rand.N(longest/2)
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
