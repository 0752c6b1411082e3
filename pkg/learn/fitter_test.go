package learn_test

import (
	"bytes"
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/learn"
	"github.com/knothe-maps/knothe/pkg/task"
)

var errGone = errors.New("the workers are gone")

// workers does fits as a cluster would, and fails when a call would take it past its limit.
type workers struct {
	limit int
	done  []task.Fit
}

func (w *workers) Fit(ctx context.Context, fits []task.Fit) ([]task.Fitted, error) {
	if len(w.done)+len(fits) > w.limit {
		return nil, errGone
	}
	outcomes := make([]task.Fitted, len(fits))
	for i, fit := range slices.Backward(fits) {
		outcomes[i], w.done = must(learn.Fit(ctx, fit)), append(w.done, fit)
	}
	return outcomes, nil
}

// smallRun has both kinds of fit.
func smallRun(backend task.Backend) (learn.Table, learn.Options) {
	opts := quick()
	opts.SoSOnly, opts.Given, opts.Backend = false, []string{"a"}, backend
	return twoModes.table(60, 1), opts
}

func encode(model *learn.Model) []byte { return must(artifact.EncodeMap(must(model.Document()))) }

func TestResumingRepeatsNoFitAndChangesNoByte(t *testing.T) {
	run := func(backend task.Backend) []byte {
		table, opts := smallRun(backend)
		return encode(density(t, table, opts).Model)
	}
	whole, dir := &workers{limit: math.MaxInt}, t.TempDir()
	want, store := run(task.Backend{Fitter: whole}), must(artifact.NewDirStore(dir))
	if !bytes.Equal(run(task.Backend{Slots: 4}), want) {
		t.Error("fitting in this process gave another map")
	}

	first := &workers{limit: 3}
	table, opts := smallRun(task.Backend{Fitter: first, Store: store})
	if _, err := learn.Density(t.Context(), table, opts); !errors.Is(err, errGone) || len(first.done) == 0 {
		t.Fatalf("the interrupted run did %d fits and returned %v", len(first.done), err)
	}
	if !bytes.Equal(run(task.Backend{Fitter: &workers{limit: len(whole.done) - len(first.done)}, Store: store}), want) {
		t.Error("the resumed run gave another map")
	}

	if err := os.Truncate(must(filepath.Glob(filepath.Join(dir, "fits", "outcomes", "*")))[0], 30); err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(run(task.Backend{Fitter: &workers{limit: 1}, Store: store}), want) {
		t.Error("the run with a damaged fit gave another map")
	}
}

func TestNothingStaleIsReused(t *testing.T) {
	opts := quick()
	opts.Backend.Store = must(artifact.NewDirStore(t.TempDir()))
	density(t, chain.table(60, 1), opts)
	opts.Backend.Fitter = &workers{}
	density(t, chain.table(60, 1), opts)
	for name, change := range map[string]func(*learn.Table, *learn.Options){
		"a cell":    func(table *learn.Table, _ *learn.Options) { table.Rows[9][1] += 1e-9 },
		"the seed":  func(_ *learn.Table, o *learn.Options) { o.Seed++ },
		"the given": func(_ *learn.Table, o *learn.Options) { o.Given = []string{"a"} },
		"a setting": func(_ *learn.Table, o *learn.Options) { o.Diffusion.Rho = 3 },
	} {
		table, changed := chain.table(60, 1), opts
		change(&table, &changed)
		if _, err := learn.Density(t.Context(), table, changed); !errors.Is(err, errGone) {
			t.Errorf("after a change of %s, no fit was asked for: %v", name, err)
		}
	}
}

func TestCancellingEndsTheRun(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	opts := quick()
	opts.Progress = func(learn.Progress) { cancel() }
	if _, err := learn.Density(ctx, twoModes.table(200, 1), opts); !errors.Is(err, context.Canceled) {
		t.Errorf("the error is %v", err)
	}
}

func TestMalformedFitsAreErrors(t *testing.T) {
	w := &workers{limit: math.MaxInt}
	table, opts := smallRun(task.Backend{Fitter: w})
	density(t, table, opts)
	for _, good := range []task.Fit{w.done[0], w.done[len(w.done)-1]} {
		for name, damage := range map[string]func(*task.Fit){
			"another kind":  func(f *task.Fit) { f.Kind = "learn/other" },
			"no data":       func(f *task.Fit) { f.Data = nil },
			"cut-off data":  func(f *task.Fit) { f.Data = f.Data[:len(f.Data)-8] },
			"cut-off spec":  func(f *task.Fit) { f.Spec = f.Spec[:5] },
			"an empty spec": func(f *task.Fit) { f.Spec = []byte("{}") },
			"out of range":  func(f *task.Fit) { f.Spec = []byte(`{"column": 7, "rank": 7, "degree": 2, "effort": {"width": 24}}`) },
		} {
			fit := good
			damage(&fit)
			if _, err := learn.Fit(t.Context(), fit); err == nil {
				t.Errorf("%s with %s: no error", good.Kind, name)
			}
		}
	}
}
