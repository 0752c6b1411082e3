package queue

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// ErrOwned means that another coordinator is working on the same run.
var ErrOwned = errors.New("another coordinator owns this run")

const leaseKey = "owner"

// lease is a coordinator's claim to a run: a key in a bucket of its own, whose
// entries expire. Its value is the process's name, a space and a random text.
type lease struct {
	link   *link
	config jetstream.KeyValueConfig
	holder string

	mu sync.Mutex
	// ttl is that of the bucket, which an earlier coordinator may have made.
	ttl time.Duration
}

// ownedError describes another's claim.
type ownedError struct {
	holder   string
	revision uint64
}

func (e *ownedError) Error() string {
	name, _, _ := strings.Cut(e.holder, " ")
	return fmt.Sprintf("%v (%q); stop that one, or choose another seed or store", ErrOwned, name)
}

func (*ownedError) Unwrap() error { return ErrOwned }

func newLease(l *link, s *streams, ttl time.Duration) *lease {
	return &lease{
		link:   l,
		config: jetstream.KeyValueConfig{Bucket: leaseBucketPrefix + s.run, TTL: ttl, Storage: s.storage},
		holder: processName() + " " + rand.Text(),
	}
}

// acquire takes the lease. It waits for another's to lapse, and fails as soon as
// that one is renewed.
func (l *lease) acquire(ctx context.Context) error {
	var first *ownedError
	for {
		err := l.link.persist(ctx, l.claim)
		owned, ok := errors.AsType[*ownedError](err)
		switch {
		case !ok || first != nil && *owned != *first:
			return err
		case first == nil:
			first = owned
			slog.InfoContext(ctx, "waiting for the lease of this run's last coordinator to lapse", "within", l.period())
		}
		if err := pause(ctx, l.period()/50); err != nil {
			return err
		}
	}
}

// claim takes or renews the lease, or returns an *ownedError. It also serves
// after the lease has lapsed or NATS has lost it, if nobody else came meanwhile.
func (l *lease) claim(ctx context.Context) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	bucket, err := l.link.js.KeyValue(ctx, l.config.Bucket)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		err = l.link.place(ctx, leaseBytes, func(p placement) (err error) {
			config := l.config
			config.Replicas, config.MaxBytes = p.replicas, p.maxBytes
			bucket, err = l.link.js.CreateKeyValue(ctx, config)
			return err
		})
	}
	if err != nil {
		return err
	}
	status, err := bucket.Status(ctx)
	if err != nil {
		return err
	}
	if status.Config().Replicas > 1 {
		l.link.replicated.Store(true)
	}
	l.ttl = max(status.TTL(), minPatience)
	switch current, err := bucket.Get(ctx, leaseKey); {
	case errors.Is(err, jetstream.ErrKeyNotFound):
		_, err = bucket.Create(ctx, leaseKey, []byte(l.holder))
		return err
	case err != nil:
		return err
	case string(current.Value()) != l.holder:
		return &ownedError{holder: string(current.Value()), revision: current.Revision()}
	default:
		_, err = bucket.Update(ctx, leaseKey, []byte(l.holder), current.Revision())
		return err
	}
}

func (l *lease) period() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.ttl
}

// hold renews the lease until ctx ends or another coordinator has it.
func (l *lease) hold(ctx context.Context) error {
	for {
		if err := pause(ctx, l.period()/5); err != nil {
			return err
		}
		// Other faults are the dispatchers' to report, as they meet them too.
		if err := l.link.attempt(ctx, l.claim); errors.Is(err, ErrOwned) {
			return err
		}
	}
}

func (l *lease) release(ctx context.Context) error {
	return ignore(l.link.js.DeleteKeyValue(ctx, l.config.Bucket), jetstream.ErrBucketNotFound)
}
