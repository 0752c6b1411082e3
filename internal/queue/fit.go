package queue

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"path"
	"slices"
	"sync"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"
	"golang.org/x/sync/errgroup"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

const (
	// Below a run's prefix, both kinds of object are named by a digest of what
	// decides their content.
	inputFolder  = "fits/inputs"
	fittedFolder = "fits/outcomes"
	// storeCalls is the number of calls at once, which hides S3's latency.
	storeCalls = 16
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

	requests := r.describe(fits)
	fitted = make([]task.Fitted, len(fits))
	missing, err := r.recall(ctx, requests, fitted)
	if err != nil || len(missing) == 0 {
		return fitted, err
	}
	// Only replies to this call count. The store has the outcomes of earlier ones,
	// and an earlier error may have been mended.
	call := rand.Uint64()
	inputs, data := make([]entry, len(missing)), map[string][]byte{}
	for i, place := range missing {
		inputs[i] = entry{key: key{index: uint32(place), digest: call}, data: toJSON(requests[place])}
		data[requests[place].Input] = fits[place].Data
	}
	if err := r.replaceInputs(ctx, data); err != nil {
		return nil, err
	}
	return fitted, r.dispatchers[RoleFit].dispatch(ctx, inputs, func(outcomes []outcome) error {
		r.fits.Add(int64(len(outcomes)))
		return inParallel(ctx, outcomes, func(ctx context.Context, o outcome) (err error) {
			place := missing[o.place]
			fitted[place], err = r.collect(ctx, fits[place].Kind, o.data)
			return err
		})
	})
}

func (r *Run) describe(fits []task.Fit) []fitRequest {
	requests := make([]fitRequest, len(fits))
	var input [sha256.Size]byte
	for i, fit := range fits {
		if i == 0 || !sameSlice(fit.Data, fits[i-1].Data) {
			input = sha256.Sum256(fit.Data)
		}
		whole := sha256.Sum256(slices.Concat(input[:], appendBytes(nil, []byte(fit.Kind)), fit.Spec))
		requests[i] = fitRequest{
			Kind: fit.Kind, Spec: fit.Spec,
			Input:   path.Join(r.config.Prefix, inputFolder, fmt.Sprintf("%x.data", input[:16])),
			Outcome: path.Join(r.config.Prefix, fittedFolder, fmt.Sprintf("%x.fitted", whole[:16])),
		}
	}
	return requests
}

func sameSlice(a, b []byte) bool { return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0]) }

// recall fills in the outcomes that the store has, and returns the places of the others.
func (r *Run) recall(ctx context.Context, requests []fitRequest, fitted []task.Fitted) ([]int, error) {
	places, found := make([]int, len(requests)), make([]bool, len(requests))
	for i := range places {
		places[i] = i
	}
	err := inParallel(ctx, places, func(ctx context.Context, i int) (err error) {
		fitted[i], err = r.readFitted(ctx, requests[i].Outcome)
		if found[i] = err == nil; errors.Is(err, artifact.ErrDamaged) {
			slog.WarnContext(ctx, "a stored fit is lost, so it is done again", "cause", err)
			return nil
		}
		return ignore(err, artifact.ErrNotFound)
	})
	return slices.DeleteFunc(places, func(i int) bool { return found[i] }), err
}

func (r *Run) readFitted(ctx context.Context, key string) (fitted task.Fitted, err error) {
	data, err := r.config.Store.Get(ctx, key)
	if err != nil {
		return fitted, err
	}
	if fitted.Payload, fitted.Status, err = artifact.DecodeFitted(data); err != nil {
		err = fmt.Errorf("stored object %s: %w", key, err)
	}
	return fitted, err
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
	return r.readFitted(ctx, reply.Outcome)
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
	keys, err := r.config.Store.List(ctx, path.Join(r.config.Prefix, inputFolder)+"/")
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
	group.SetLimit(storeCalls)
	for _, value := range values {
		group.Go(func() error { return do(ctx, value) })
	}
	return group.Wait()
}
