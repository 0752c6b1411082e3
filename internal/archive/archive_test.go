package archive

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/task"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

const bell = "parameters:\n  a: normal(3, 2)\nlog_likelihood: -a^2\n"

func load(t *testing.T, text string) *problem.Problem {
	path := filepath.Join(t.TempDir(), "problem.yaml")
	must(t, os.WriteFile(path, []byte(text), 0o666))
	p, err := problem.Load(path)
	must(t, err)
	return p
}

// model returns the log-likelihood.
type model func(x float64) float64

func (m model) Evaluate(_ context.Context, batch task.Batch, keep func([]artifact.Result) error) error {
	results := make([]artifact.Result, len(batch.Points))
	for i, x := range batch.Points {
		results[i].Index, results[i].LogLikelihood = batch.Indices[i], m(x[0])
	}
	return keep(results)
}

func TestJitterIsToldFromChange(t *testing.T) {
	const trials = 400
	p, rng := load(t, bell), rand.New(rand.NewPCG(1, 2))
	for name, c := range map[string]struct {
		jitter       float64
		change       model
		fewest, most int
	}{
		"nothing":                   {0, func(float64) float64 { return 0 }, 0, 0},
		"rounding":                  {0, func(float64) float64 { return 1e-12 }, 0, 0},
		"jitter":                    {0.1, func(float64) float64 { return 0 }, 0, 4},
		"a small change":            {0, func(float64) float64 { return 1e-3 }, trials, trials},
		"a change at one point":     {1e-9, func(x float64) float64 { return max(0, x-2) }, trials, trials},
		"a change above its jitter": {1e-3, func(float64) float64 { return 0.3 }, trials, trials},
	} {
		alarms := 0
		for range trials {
			old := func(x float64) float64 { return -x*x + c.jitter*rng.NormFloat64() }
			var sample []infer.Point
			for _, x := range []float64{0.1, 1, 3} {
				sample = append(sample, infer.Point{X: []float64{x}, Evaluation: artifact.Evaluation{LogLikelihood: old(x)}})
			}
			r := rechecker{problem: p, evaluator: model(func(x float64) float64 { return old(x) + c.change(x) })}
			first, err := r.run(t.Context(), sample)
			must(t, err)
			found, err := r.judge(t.Context(), sample, first, false)
			must(t, err)
			alarms += oneIf(found.differs)
		}
		if alarms < c.fewest || alarms > c.most {
			t.Errorf("%s was taken for a change %d times in %d", name, alarms, trials)
		}
	}
}

func openIn(t *testing.T, dir string, p *problem.Problem) (*Run, error) {
	store, err := artifact.NewDirStore(dir)
	if err != nil {
		return nil, err
	}
	return Open(t.Context(), store, Request{Problem: p, Options: p.Options, Folder: "runs/same", Say: t.Logf})
}

func TestRivalsGetFoldersOfTheirOwn(t *testing.T) {
	dir, folders := t.TempDir(), make([]string, 6)
	var rivals sync.WaitGroup
	for i := range folders {
		p := load(t, strings.Replace(bell, "^2", fmt.Sprint("^2 + ", i), 1))
		rivals.Go(func() {
			if r, err := openIn(t, dir, p); err != nil {
				t.Error(err)
			} else {
				folders[i] = r.Folder
			}
		})
	}
	rivals.Wait()
	seen := map[string]bool{}
	for _, folder := range folders {
		seen[folder] = true
	}
	if len(seen) != len(folders) {
		t.Errorf("the folders are %q", folders)
	}
}

// The sample is the archive of bell, with one round.
func TestTheSampleOfVersion1OpensAndDamageIsNoticed(t *testing.T) {
	const manifest = "archive/manifests/runs/same/000001.json"
	for name, c := range map[string]struct {
		old, replacement string
		isReused         bool
		want             error
	}{
		"sound": {"", "", true, nil}, "damaged": {`"order":1`, `"order":3`, false, nil}, "newer": {`"version":1`, `"version":3`, false, artifact.ErrVersion},
	} {
		dir := t.TempDir()
		must(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
		text, err := os.ReadFile(filepath.Join(dir, manifest))
		must(t, err)
		must(t, os.WriteFile(filepath.Join(dir, manifest), []byte(strings.Replace(string(text), c.old, c.replacement, 1)), 0o666))
		store, err := artifact.NewDirStore(dir)
		must(t, err)
		p := load(t, strings.Replace(bell, "3, 2", "0, 1", 1))
		r, err := Open(t.Context(), store, Request{Problem: p, Options: p.Options, Folder: "runs/other", Say: t.Logf})
		if !errors.Is(err, c.want) || err == nil && (r.Options.Earlier.Store != nil) != c.isReused {
			t.Fatalf("a %s manifest gave %+v, %v", name, r, err)
		}
		if x := []float64{0}; c.isReused {
			if r.Options.Earlier.Prior.FromNormal(x, []float64{1}); x[0] != 5 || r.Options.Earlier.IsStale {
				t.Errorf("the old prior has %g at one sd, or its runs are stale", x[0])
			}
		}
	}
}
