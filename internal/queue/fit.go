package queue

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"sync"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"
	"golang.org/x/sync/errgroup"

	"github.com/knothe-maps/knothe/internal/fitcache"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

// fitRequest names a fit's input, and where its outcome goes.
type fitRequest struct {
	Kind    string `json:"kind"`
	Spec    []byte `json:"spec"`
	Input   string `json:"input"`
	Outcome string `json:"outcome"`
}

// fitReply has the key of the outcome and the solver's status, or else an error.
type fitReply struct {
	Outcome string `json:"outcome,omitempty"`
	Status  string `json:"status,omitempty"`
	Error   string `json:"error,omitempty"`
}

// fitInputs remembers the inputs of the last call of Fit, which are still in the store.
type fitInputs struct {
	mu   sync.Mutex
	keys []string
}

// Fit implements task.Fitter. A fit whose outcome is in the store is not done
// again. Concurrent calls take turns.
func (r *Run) Fit(ctx context.Context, fits []task.Fit) (fitted []task.Fitted, err error) {
	if r.dispatchers[RoleFit] == nil {
		return nil, errors.New("queue: a run with no store cannot fit")
	}
	r.inputs.mu.Lock()
	defer r.inputs.mu.Unlock()
	ctx, span := tracer().Start(ctx, "fits", trace.WithAttributes(attribute.Int("fits", len(fits))))
	defer func() { endSpan(span, err) }()

	keys := r.fitCache().Keys(fits)
	fitted, missing, err := r.fitCache().Recall(ctx, keys)
	if err != nil || len(missing) == 0 {
		return fitted, err
	}
	// Only replies to this call count. The store has the outcomes of earlier ones,
	// and an earlier error may have been mended.
	call := rand.Uint64()
	inputs, data := make([]entry, len(missing)), map[string][]byte{}
	for i, place := range missing {
		request := fitRequest{Kind: fits[place].Kind, Spec: fits[place].Spec, Input: keys[place].Input, Outcome: keys[place].Outcome}
		inputs[i] = entry{key: key{index: uint32(place), digest: call}, data: toJSON(request)}
		data[request.Input] = fits[place].Data
	}
	if err := r.replaceInputs(ctx, data); err != nil {
		return nil, err
	}
	save := func(outcomes []outcome) error {
		r.fits.Add(int64(len(outcomes)))
		return inParallel(ctx, outcomes, func(ctx context.Context, o outcome) (err error) {
			place := missing[o.place]
			fitted[place], err = r.collect(ctx, fits[place].Kind, o.data)
			return err
		})
	}
	done := make(chan error, 1)
	r.dispatchers[RoleFit].submit(ctx, &submission{inputs: inputs, save: save, report: func(err error) { done <- err }})
	return fitted, <-done
}

func (r *Run) fitCache() fitcache.Cache {
	return fitcache.Cache{Store: r.config.Store, Prefix: r.config.Prefix}
}

// collect reads the outcome that a reply names. The reply of an abandoned fit is nil.
func (r *Run) collect(ctx context.Context, kind string, data []byte) (task.Fitted, error) {
	var reply fitReply
	if data == nil {
		reply.Error = fmt.Sprintf("%d workers died or went silent while they had it; they may need more memory", abandonAfter)
	} else if err := json.Unmarshal(data, &reply); err != nil {
		return task.Fitted{}, fmt.Errorf("a fit worker's reply: %w", err)
	}
	if reply.Error != "" {
		return task.Fitted{}, fmt.Errorf("the fit %s failed: %s", kind, reply.Error)
	}
	return r.fitCache().Read(ctx, reply.Outcome)
}

// replaceInputs stores the given inputs, and removes the others of the last call.
func (r *Run) replaceInputs(ctx context.Context, wanted map[string][]byte) error {
	var changes, keys []string
	for key := range wanted {
		if keys = append(keys, key); !slices.Contains(r.inputs.keys, key) {
			changes = append(changes, key)
		}
	}
	changes = append(changes, slices.DeleteFunc(r.inputs.keys, func(key string) bool { return slices.Contains(keys, key) })...)
	r.inputs.keys = nil
	err := inParallel(ctx, changes, func(ctx context.Context, key string) error {
		if data, ok := wanted[key]; ok {
			return r.config.Store.PutScratch(ctx, key, artifact.EncodeFitData(data))
		}
		return r.config.Store.Delete(ctx, key)
	})
	if err == nil {
		r.inputs.keys = keys
	}
	return err
}

// removeInputs also removes those that killed coordinators left.
func (r *Run) removeInputs(ctx context.Context) error {
	if r.config.Store == nil {
		return nil
	}
	keys, err := r.config.Store.List(ctx, path.Join(r.config.Prefix, fitcache.InputFolder)+"/")
	if err != nil {
		return err
	}
	return inParallel(ctx, keys, r.config.Store.Delete)
}

func inParallel[T any](ctx context.Context, values []T, do func(context.Context, T) error) error {
	if len(values) == 1 {
		return do(ctx, values[0])
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(fitcache.StoreCalls)
	for _, value := range values {
		group.Go(func() error { return do(ctx, value) })
	}
	return group.Wait()
}
