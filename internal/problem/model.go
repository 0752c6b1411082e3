package problem

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"sync"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/simulator"
	"github.com/knothe-maps/knothe/internal/table"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Model evaluates a problem for one slot. It is not safe for concurrent use.
type Model struct {
	problem *Problem
	log     *slog.Logger
	// slot is nil if the problem has no model.
	slot simulator.Slot
}

// Slots returns how many of the slots wanted the model can keep busy.
func (p *Problem) Slots(wanted int) int {
	if p.concurrency > 0 {
		return min(wanted, p.concurrency)
	}
	return wanted
}

// Cores returns the number of processors that one run of the model takes.
func (p *Problem) Cores() int { return max(p.surroundings.cores, 1) }

// NewModel returns a model, which starts its simulator when first used. All of a
// problem's simulators write to the log of the first, or the default one if nil.
func (p *Problem) NewModel(log *slog.Logger) *Model {
	m := &Model{problem: p, log: cmp.Or(log, slog.Default())}
	if p.open != nil {
		p.opening.Do(func() {
			if p.shared, p.openErr = p.open(log); p.openErr != nil || p.Kind == "ode" {
				return
			}
			p.shared = simulator.Supervise(p.shared, m.log, func() error { return p.checkFiles(m.log) })
			if p.Kind != "umbridge" {
				p.shared = simulator.HeedSignals(p.shared)
			}
		})
		if p.openErr == nil {
			m.slot = p.shared.Slot()
		}
	}
	return m
}

// Evaluate runs the model at x. A failure at that point is part of the result. An
// error means that ctx has ended, or that the model cannot work at all.
func (m *Model) Evaluate(ctx context.Context, x []float64) (artifact.Evaluation, error) {
	p := m.problem
	if len(x) != len(p.Parameters.priors) {
		return artifact.Evaluation{}, fmt.Errorf("a point has %d values, but %s has %d parameters", len(x), p.Path, len(p.Parameters.priors))
	}
	if i := slices.IndexFunc(x, notFinite); i >= 0 {
		return failed("the prior of %s has impossible arguments here", p.Parameters.Names()[i]), nil
	}
	if !p.Parameters.Satisfies(x) {
		return artifact.Evaluation{LogLikelihood: math.Inf(-1)}, nil
	}
	if p.open == nil {
		return p.scored(x, nil), nil
	}
	out, err := m.simulate(ctx, x)
	switch {
	case errors.Is(err, table.ErrMismatch):
		return artifact.Evaluation{}, &input.Error{File: p.Path, Line: p.modelLine, Err: err}
	case err != nil:
		return artifact.Evaluation{}, err
	case out.Failure != "":
		return failed("%s", out.Failure), nil
	case out.Predictions != nil:
		return p.scored(x, out.Predictions), nil
	case p.includesPrior && finite(out.LogLikelihood):
		return p.withoutPrior(x, out.LogLikelihood), nil
	}
	return artifact.Evaluation{LogLikelihood: out.LogLikelihood}, nil
}

// simulate passes on a command's output only if its files were the fingerprint's
// both before and after.
func (m *Model) simulate(ctx context.Context, x []float64) (simulator.Output, error) {
	p := m.problem
	if p.openErr != nil {
		return simulator.Output{}, p.openErr
	}
	if err := p.checkFiles(m.log); err != nil {
		return simulator.Output{}, err
	}
	out, err := m.slot.Evaluate(ctx, x)
	return out, cmp.Or(p.checkFiles(m.log), err)
}

func (p *Problem) checkFiles(log *slog.Logger) error {
	if p.Kind == "ode" || p.Kind == "umbridge" {
		return nil
	}
	return p.files.check(log)
}

// Close stops the model's simulator.
func (m *Model) Close() error {
	if m.slot == nil {
		return nil
	}
	return m.slot.Close()
}

func notFinite(x float64) bool { return !finite(x) }

func failed(format string, args ...any) artifact.Evaluation {
	return artifact.Evaluation{LogLikelihood: math.Inf(-1), Failure: fmt.Sprintf(format, args...)}
}

func (p *Problem) scored(x, predictions []float64) artifact.Evaluation {
	if slices.ContainsFunc(predictions, notFinite) {
		if p.observations != nil {
			p.observations.excuse(predictions)
		}
		if i := slices.IndexFunc(predictions, notFinite); i >= 0 {
			return failed("the model's prediction %d is %g", i+1, predictions[i])
		}
	}
	score := p.scorer.score(x, predictions)
	if !(score < math.Inf(1)) {
		if reason := p.scorer.explain(x, predictions); reason != "" {
			return failed("%s", reason)
		}
		score = math.Inf(-1)
	}
	return artifact.Evaluation{LogLikelihood: score, Predictions: predictions}
}

func (p *Problem) withoutPrior(x []float64, logPosterior float64) artifact.Evaluation {
	logPrior := p.Parameters.LogProb(x)
	if !finite(logPrior) {
		return failed("the prior's log density is %g here, so it cannot be taken off the log posterior", logPrior)
	}
	return artifact.Evaluation{LogLikelihood: logPosterior - logPrior}
}

// Local returns the problem with functions that evaluate it in this process. stop
// ends the simulators that they have started.
func (p *Problem) Local(ctx context.Context, log *slog.Logger) (full infer.Problem, stop func()) {
	pool := &modelPool{problem: p, log: log}
	full = p.Infer()
	if p.predicts {
		full.Predict = func(x []float64) ([]float64, error) {
			evaluation, err := pool.evaluate(ctx, x)
			return evaluation.Predictions, err
		}
	} else {
		full.LogLikelihood = func(x []float64) (float64, error) {
			evaluation, err := pool.evaluate(ctx, x)
			return evaluation.LogLikelihood, err
		}
	}
	return full, pool.close
}

// modelPool has as many models as it has had callers at once.
type modelPool struct {
	problem *Problem
	log     *slog.Logger
	mutex   sync.Mutex
	idle    []*Model
}

func (pool *modelPool) evaluate(ctx context.Context, x []float64) (artifact.Evaluation, error) {
	m := pool.take()
	evaluation, err := m.Evaluate(ctx, x)
	pool.mutex.Lock()
	pool.idle = append(pool.idle, m)
	pool.mutex.Unlock()
	if evaluation.Failure != "" {
		err = errors.New(evaluation.Failure)
	}
	return evaluation, err
}

func (pool *modelPool) take() *Model {
	pool.mutex.Lock()
	defer pool.mutex.Unlock()
	if len(pool.idle) == 0 {
		return pool.problem.NewModel(pool.log)
	}
	m := pool.idle[len(pool.idle)-1]
	pool.idle = pool.idle[:len(pool.idle)-1]
	return m
}

func (pool *modelPool) close() {
	pool.mutex.Lock()
	defer pool.mutex.Unlock()
	for _, m := range pool.idle {
		_ = m.Close() // its results are in, so a simulator that ends badly harms nothing
	}
	pool.idle = nil
}
