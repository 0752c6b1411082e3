package s3store

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

const (
	// A service that has never answered more likely has a misspelt address.
	firstPatience = time.Minute
	laterPatience = 30 * time.Minute
	// tryTimeout ends a transfer that has stalled on a live connection.
	tryTimeout = 10 * time.Minute

	shortestPause = 50 * time.Millisecond
	longestPause  = 2 * time.Second
)

// retrier repeats calls to one service while it is away, and logs each outage
// once, however many calls meet it.
type retrier struct {
	host     string
	patience time.Duration
	answered atomic.Bool
	// changes counts the service's goings and comings, so it is odd while the
	// service is away. A try that began before the last change has no news.
	changes atomic.Uint64
}

func (r *retrier) do(ctx context.Context, try func(context.Context) error) error {
	start := time.Now()
	for pause := shortestPause; ; pause = min(2*pause, longestPause) {
		changes := r.changes.Load()
		tryCtx, cancel := context.WithTimeout(ctx, tryTimeout)
		err := try(tryCtx)
		cancel()
		if err != nil && ctx.Err() != nil {
			return ctx.Err()
		}
		if !mayPass(err) {
			r.noteAnswer(ctx, changes)
			return err
		}
		patience := r.currentPatience()
		_, lacksKeys := errors.AsType[credentialError](err)
		switch isOver := time.Since(start) > patience; {
		case isOver && lacksKeys:
			return fmt.Errorf("no credentials have worked for %v: %w", patience, err)
		case isOver:
			return fmt.Errorf("S3 at %s has not answered for %v; check its address, and run the same command again when it is back: %w", r.host, patience, err)
		case lacksKeys && pause == shortestPause: // the next try has new ones, as a rule
		case changes%2 == 1 || !r.changes.CompareAndSwap(changes, changes+1):
		case lacksKeys:
			slog.WarnContext(ctx, "S3 needs new credentials; waiting for them", "host", r.host, "for", patience, "cause", err)
		default:
			slog.WarnContext(ctx, "S3 does not answer; trying again", "host", r.host, "for", patience, "cause", err)
		}
		select {
		case <-time.After(pause/2 + rand.N(pause/2)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (r *retrier) noteAnswer(ctx context.Context, changes uint64) {
	r.answered.Store(true)
	if changes%2 == 1 && r.changes.CompareAndSwap(changes, changes+1) {
		slog.InfoContext(ctx, "S3 answers again", "host", r.host)
	}
}

func (r *retrier) currentPatience() time.Duration {
	if r.answered.Load() {
		return cmp.Or(r.patience, laterPatience)
	}
	return cmp.Or(r.patience, firstPatience)
}

// mayPass reports whether err is of a kind that waiting can cure.
func mayPass(err error) bool {
	if err == nil || errors.Is(err, artifact.ErrExists) || errors.Is(err, artifact.ErrNotFound) {
		return false
	}
	if lack, ok := errors.AsType[credentialError](err); ok {
		return lack.mayPass
	}
	response, answered := errors.AsType[minio.ErrorResponse](err)
	if !answered {
		_, distrusted := errors.AsType[*tls.CertificateVerificationError](err)
		return !distrusted && !errors.Is(err, http.ErrSchemeMismatch)
	}
	switch response.StatusCode {
	case http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout,
		http.StatusRequestTimeout, http.StatusTooManyRequests:
		return true
	default:
		// The last means that the body was damaged on its way.
		return slices.Contains([]string{"RequestTimeout", "ConditionalRequestConflict", "XAmzContentSHA256Mismatch"}, response.Code)
	}
}

// code returns the S3 error code in err, if there is one.
func code(err error) string {
	response, _ := errors.AsType[minio.ErrorResponse](err)
	return response.Code
}

func isAbsent(err error) bool { return code(err) == minio.NoSuchKey || code(err) == minio.NoSuchBucket }
