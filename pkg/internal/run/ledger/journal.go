package ledger

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

const (
	// A journal's prefix holds a digest of its round's points, so that results
	// can never be taken for those of other points.
	journalPrefix = "results/%06d-%x/"
	groupName     = "%09d.results"

	// parallelReads hides S3's latency: a slow model leaves an object a point.
	parallelReads = 16
	// grace is how long results may still be stored after a run is cancelled.
	grace = 5 * time.Second
)

// journal is a round's stored groups of results, numbered in order of arrival.
type journal struct {
	store  artifact.Store
	prefix string
	next   int
}

func newJournal(store artifact.Store, round int, points [][]float64) *journal {
	return &journal{store: store, prefix: fmt.Sprintf(journalPrefix, round, digest(points))}
}

// openJournal returns a round's journal, and adds its results to those held. It warns
// of damaged groups if some of the first limit points must be evaluated again.
func openJournal(ctx context.Context, store artifact.Store, round int, points [][]float64, held *answers, limit int) (*journal, error) {
	j := newJournal(store, round, points)
	var damage []error
	err := j.readGroups(ctx, func(g group) {
		held.mend(g.results)
		fresh, err := held.unknown(g.results)
		if err != nil {
			g.damage = fmt.Errorf("stored object %s: %w: %w", g.key, artifact.ErrDamaged, err)
		}
		if g.damage != nil {
			damage = append(damage, g.damage)
		}
		held.add(fresh)
	})
	if err != nil {
		return nil, err
	}
	if slices.Contains(held.known[:limit], false) {
		for _, cause := range damage {
			slog.WarnContext(ctx, "stored evaluations are lost, so their points are evaluated again", "cause", cause)
		}
	}
	return j, nil
}

// digest returns the first 8 bytes of the SHA-256 of the points' coordinates.
func digest(points [][]float64) []byte {
	hash := sha256.New()
	var row []byte
	for _, point := range points {
		row = appendFloats(row[:0], point)
		hash.Write(row)
	}
	return hash.Sum(nil)[:8]
}

func appendFloats(data []byte, values []float64) []byte {
	for _, v := range values {
		data = binary.LittleEndian.AppendUint64(data, math.Float64bits(v))
	}
	return data
}

type group struct {
	key     string
	results []artifact.Result
	damage  error
}

// readGroups visits them in order. It reads several at once, as long as they are small.
func (j *journal) readGroups(ctx context.Context, visit func(group)) error {
	const mostNumbers = 1 << 18
	keys, err := j.store.List(ctx, j.prefix)
	if err != nil {
		return err
	}
	keys = slices.DeleteFunc(keys, func(key string) bool {
		var number int
		if _, err := fmt.Sscanf(strings.TrimPrefix(key, j.prefix), "%d", &number); err != nil || key != j.key(number) {
			return true
		}
		j.next = max(j.next, number+1)
		return false
	})
	for atOnce, largest := 1, 1; len(keys) > 0; atOnce = max(1, min(parallelReads, mostNumbers/largest)) {
		groups := make([]group, min(atOnce, len(keys)))
		readers, ctx := errgroup.WithContext(ctx)
		for i := range groups {
			readers.Go(func() (err error) {
				g := &groups[i]
				g.key = keys[i]
				if g.results, err = read(ctx, j.store, g.key, artifact.DecodeResults); errors.Is(err, artifact.ErrDamaged) {
					g.damage, err = err, nil
				}
				return err
			})
		}
		if err := readers.Wait(); err != nil {
			return err
		}
		for _, g := range groups {
			if len(g.results) > 0 {
				largest = max(largest, len(g.results)*len(g.results[0].Predictions))
			}
			visit(g)
		}
		keys = keys[len(groups):]
	}
	return nil
}

func (j *journal) key(number int) string { return j.prefix + fmt.Sprintf(groupName, number) }

func (j *journal) append(ctx context.Context, results []artifact.Result) error {
	return j.put(ctx, artifact.EncodeResults(results))
}

func (j *journal) put(ctx context.Context, data []byte) error {
	for {
		err := j.store.Put(ctx, j.key(j.next), data)
		j.next++
		// A killed predecessor's last write may land after we listed the journal.
		if !errors.Is(err, artifact.ErrExists) {
			return err
		}
	}
}

// withGrace returns a context that outlasts ctx a little, so that an interrupt
// does not throw away evaluations that are already paid for.
func withGrace(ctx context.Context) (context.Context, context.CancelFunc) {
	lasting, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(grace, cancel) })
	return lasting, func() {
		stop()
		cancel()
	}
}
