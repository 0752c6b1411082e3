package learn

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

// fitsVersion changes whenever stored fits would no longer suit a resumed run.
const fitsVersion = 1

// job is a fit with a name that is unique within its run.
type job struct {
	name string
	// build is called only if the outcome is not stored, and beside other jobs' builds.
	build func() (task.Fit, error)
}

func newFit[Spec any](kind string, data []byte, spec Spec) (task.Fit, error) {
	encoded, err := json.Marshal(spec)
	return task.Fit{Kind: kind, Data: data, Spec: encoded}, err
}

// fitter does each job once, and keeps its outcome if there is a store.
type fitter struct {
	task.Backend
	prefix string
}

// storePrefix covers all that decides the fits, so that a changed table or
// setting never meets old ones.
func storePrefix(d *dataset, opts Options) string {
	digest := sha256.New()
	fmt.Fprintln(digest, fitsVersion, d.given, opts.Seed, opts.Preconditioner, opts.Diffusion)
	digest.Write(encodeRows(d.rows))
	return fmt.Sprintf("learn/%x/", digest.Sum(nil)[:12])
}

func (f *fitter) do(ctx context.Context, jobs []job) ([]task.Fitted, error) {
	outcomes := make([]task.Fitted, len(jobs))
	var places []int
	var pending []job
	for i, j := range jobs {
		found, err := f.load(ctx, j.name, &outcomes[i])
		if err != nil {
			return nil, err
		}
		if !found {
			places, pending = append(places, i), append(pending, j)
		}
	}
	if len(pending) == 0 {
		return outcomes, ctx.Err()
	}
	fresh, err := f.fit(ctx, pending)
	if err != nil {
		return nil, err
	}
	for k, i := range places {
		outcomes[i] = fresh[k]
		if f.Store == nil {
			continue
		}
		// A key that is taken holds a damaged object, and the fit will be repeated next time too.
		err := f.Store.Put(ctx, f.prefix+jobs[i].name, artifact.EncodeFitted(fresh[k].Payload, fresh[k].Status))
		if err != nil && !errors.Is(err, artifact.ErrExists) {
			return nil, err
		}
	}
	return outcomes, nil
}

func (f *fitter) load(ctx context.Context, name string, outcome *task.Fitted) (found bool, err error) {
	if f.Store == nil {
		return false, nil
	}
	data, err := f.Store.Get(ctx, f.prefix+name)
	if err == nil {
		outcome.Payload, outcome.Status, err = artifact.DecodeFitted(data)
	}
	if errors.Is(err, artifact.ErrNotFound) || errors.Is(err, artifact.ErrDamaged) {
		return false, nil
	}
	return err == nil, err
}

func (f *fitter) fit(ctx context.Context, jobs []job) ([]task.Fitted, error) {
	fits, outcomes := make([]task.Fit, len(jobs)), make([]task.Fitted, len(jobs))
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(cmp.Or(max(f.Slots, 0), runtime.GOMAXPROCS(0)))
	for i, j := range jobs {
		group.Go(func() (err error) {
			if fits[i], err = j.build(); err == nil && f.Fitter == nil {
				outcomes[i], err = Fit(groupCtx, fits[i])
			}
			return err
		})
	}
	if err := group.Wait(); err != nil || f.Fitter == nil {
		return outcomes, err
	}
	return f.Fitter.Fit(ctx, fits)
}
