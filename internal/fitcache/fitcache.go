// Package fitcache keeps the outcomes of fits in a store, under a digest of all
// that decides them, so that a resumed run does no fit twice.
package fitcache

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"path"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

const (
	// InputFolder holds the inputs of fits in progress, below a run's prefix.
	InputFolder   = "fits/inputs"
	outcomeFolder = "fits/outcomes"
	// StoreCalls is the number of calls at once, which hides S3's latency.
	StoreCalls = 16
)

// Keys say where a fit's input and outcome are stored.
type Keys struct{ Input, Outcome string }

// Cache is a part of a store.
type Cache struct {
	Store  artifact.Store
	Prefix string
}

// Keys returns those of each fit.
func (c Cache) Keys(fits []task.Fit) []Keys {
	keys := make([]Keys, len(fits))
	var input [sha256.Size]byte
	for i, fit := range fits {
		if i == 0 || !sameSlice(fit.Data, fits[i-1].Data) {
			input = sha256.Sum256(fit.Data)
		}
		whole := sha256.Sum256(slices.Concat(input[:], binary.LittleEndian.AppendUint32(nil, uint32(len(fit.Kind))), []byte(fit.Kind), fit.Spec))
		keys[i] = Keys{
			Input:   path.Join(c.Prefix, InputFolder, fmt.Sprintf("%x.data", input[:16])),
			Outcome: path.Join(c.Prefix, outcomeFolder, fmt.Sprintf("%x.fitted", whole[:16])),
		}
	}
	return keys
}

func sameSlice(a, b []byte) bool { return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0]) }

// Recall returns the outcomes that the store has, and the places of the others.
func (c Cache) Recall(ctx context.Context, keys []Keys) (fitted []task.Fitted, missing []int, err error) {
	fitted, found := make([]task.Fitted, len(keys)), make([]bool, len(keys))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(StoreCalls)
	for i, key := range keys {
		group.Go(func() (err error) {
			fitted[i], err = c.Read(ctx, key.Outcome)
			if found[i] = err == nil; errors.Is(err, artifact.ErrDamaged) {
				slog.WarnContext(ctx, "a stored fit is lost, so it is done again", "cause", err)
			} else if !errors.Is(err, artifact.ErrNotFound) {
				return err
			}
			return nil
		})
	}
	err = group.Wait()
	for i, isFound := range found {
		if !isFound {
			missing = append(missing, i)
		}
	}
	return fitted, missing, err
}

// Read returns the outcome under a key.
func (c Cache) Read(ctx context.Context, key string) (fitted task.Fitted, err error) {
	data, err := c.Store.Get(ctx, key)
	if err != nil {
		return fitted, err
	}
	if fitted.Payload, fitted.Status, err = artifact.DecodeFitted(data); err != nil {
		err = fmt.Errorf("stored object %s: %w", key, err)
	}
	return fitted, err
}

// Fitter asks Inner for the fits that the cache lacks, and stores their outcomes.
// A cluster needs none, as its workers store them.
type Fitter struct {
	Cache
	Inner task.Fitter
}

// Fit implements task.Fitter.
func (f Fitter) Fit(ctx context.Context, fits []task.Fit) ([]task.Fitted, error) {
	keys := f.Keys(fits)
	fitted, missing, err := f.Recall(ctx, keys)
	if err != nil || len(missing) == 0 {
		return fitted, errors.Join(err, ctx.Err())
	}
	pending := make([]task.Fit, len(missing))
	for k, i := range missing {
		pending[k] = fits[i]
	}
	fresh, err := f.Inner.Fit(ctx, pending)
	if err != nil {
		return nil, err
	}
	for k, i := range missing {
		fitted[i] = fresh[k]
		// A key that is taken holds a damaged object, and the fit will be repeated next time too.
		err := f.Store.Put(ctx, keys[i].Outcome, artifact.EncodeFitted(fresh[k].Payload, fresh[k].Status))
		if err != nil && !errors.Is(err, artifact.ErrExists) {
			return nil, err
		}
	}
	return fitted, nil
}
