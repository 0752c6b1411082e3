package queue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Evaluator is one slot's copy of a model.
type Evaluator interface {
	// Evaluate reports a failure at x in the evaluation. An error means that the
	// model cannot work on this worker at all: the worker stops, and if it was the
	// last one the run fails.
	Evaluate(ctx context.Context, x []float64) (artifact.Evaluation, error)
	Close() error
}

// Model is what likelihood workers evaluate.
type Model struct {
	// Fingerprint covers all that decides the model's values.
	Fingerprint string
	// Name is the problem file, for messages.
	Name string
	// Open is called once for each slot, at its first task.
	Open func() (Evaluator, error)
	// Slots is the number of evaluations at once in this process.
	Slots int
	// Cores is the number of processors that one evaluation uses, if that is more than one.
	Cores int
}

// Evaluate implements task.Evaluator.
func (r *Run) Evaluate(ctx context.Context, batch task.Batch, keep func([]artifact.Result) error) error {
	return <-r.Submit(ctx, []task.Batch{batch}, func(_ int, results []artifact.Result) error { return keep(results) })
}

// Submit sends out batches, and returns at once. They go behind the points that
// wait, unless the first batch has fewer. The
// channel gets one value: nil once each of their points has had a result kept,
// or the error. Calls of keep never overlap, even those of different submissions.
// An error, or the end of ctx, ends all submissions, once what has arrived is kept.
//
// The first submission with a round that is not negative adopts the tasks and
// replies that an earlier coordinator left for its points, and drops the others.
func (r *Run) Submit(ctx context.Context, batches []task.Batch, keep func(round int, results []artifact.Result) error) <-chan error {
	done := make(chan error, 1)
	d := r.dispatchers[RoleLikelihood]
	if d == nil {
		done <- errors.New("queue: a run with no model cannot evaluate")
		return done
	}
	s := &submission{inputs: encodePoints(batches...), preliminary: true}
	ctx, span := tracer().Start(ctx, "evaluations", trace.WithAttributes(attribute.Int("points", len(s.inputs))))
	// The points of rounds[i] end before the place ends[i].
	rounds, ends, end := make([]int, len(batches)), make([]int, len(batches)), 0
	for i, batch := range batches {
		end += len(batch.Points)
		s.firstBatch = cmp.Or(s.firstBatch, end)
		rounds[i], ends[i] = batch.Round, end
		s.preliminary = s.preliminary && batch.Round < 0
		span.SetAttributes(attribute.Int("round", batch.Round))
	}
	s.save = func(outcomes []outcome) error {
		groups, err := decodeResults(outcomes, ends)
		for i, results := range groups {
			if err == nil && len(results) > 0 {
				r.evaluations.Add(int64(len(results)))
				err = keep(rounds[i], results)
			}
		}
		return err
	}
	s.report = func(err error) {
		endSpan(span, err)
		done <- err
	}
	d.submit(ctx, s)
	return done
}

// Slots counts the likelihood slots that serve the run now.
func (r *Run) Slots() int {
	d := r.dispatchers[RoleLikelihood]
	switch {
	case d == nil:
		return 0
	case r.embedded != nil:
		// This process's own worker may not have been heard yet.
		return max(d.roster.slots(), r.config.Model.Slots)
	}
	return d.roster.slots()
}

func encodePoints(batches ...task.Batch) []entry {
	var inputs []entry
	for _, batch := range batches {
		inputs = slices.Grow(inputs, len(batch.Points))
		for i, x := range batch.Points {
			data := appendFloats(make([]byte, 0, 8*len(x)), x...)
			inputs = append(inputs, entry{key: key{index: uint32(batch.Indices[i]), digest: xxhash.Sum64(data) + uint64(batch.Round)<<32}, data: data})
		}
	}
	return inputs
}

// decodeResults groups outcomes by their batches, which end at the given places.
func decodeResults(outcomes []outcome, ends []int) ([][]artifact.Result, error) {
	groups := make([][]artifact.Result, len(ends))
	for i, o := range outcomes {
		evaluation, err := decodeEvaluation(o.data)
		if err != nil {
			return nil, fmt.Errorf("a likelihood worker's reply: %w", err)
		}
		batch, _ := slices.BinarySearch(ends, int(o.place)+1)
		if groups[batch] == nil {
			groups[batch] = make([]artifact.Result, 0, len(outcomes)-i)
		}
		groups[batch] = append(groups[batch], artifact.Result{Index: int(o.key.index), Evaluation: evaluation, Seconds: o.elapsed.Seconds()})
	}
	return groups, nil
}

func encodeEvaluation(e artifact.Evaluation) []byte {
	b := appendFloats(make([]byte, 0, 12+len(e.Failure)+8*len(e.Predictions)), e.LogLikelihood)
	return appendFloats(appendBytes(b, []byte(e.Failure)), e.Predictions...)
}

// decodeEvaluation takes nil for the outcome of an abandoned point.
func decodeEvaluation(data []byte) (artifact.Evaluation, error) {
	if data == nil {
		return failure(fmt.Sprintf("%d workers died or went silent while they had this point", abandonAfter)), nil
	}
	r := reader{rest: data}
	e := artifact.Evaluation{LogLikelihood: r.float64(), Failure: string(r.bytes()), Predictions: r.floats()}
	if math.IsNaN(e.LogLikelihood) || math.IsInf(e.LogLikelihood, 1) {
		e = failure(fmt.Sprintf("the log-likelihood is %v", e.LogLikelihood))
	}
	return e, r.err
}

func failure(reason string) artifact.Evaluation {
	return artifact.Evaluation{LogLikelihood: math.Inf(-1), Failure: reason}
}

// ServeModel is a likelihood worker. It returns when it has drained, when ctx
// ends, or with the error of a model that cannot work.
func ServeModel(ctx context.Context, service Service, model Model) error {
	return serve(ctx, service, likelihoodJob(model, service.Drain))
}

// likelihoodJob takes a channel that is closed at this process's first signal.
func likelihoodJob(model Model, signalled <-chan struct{}) job {
	return job{
		role: RoleLikelihood, serves: model.Name, span: "evaluate chunk", slots: model.Slots, sendsNotes: true,
		queue:   fixedQueue(queueName(RoleLikelihood, model.Fingerprint)),
		newSlot: func() slot { return &modelSlot{open: model.Open, signalled: signalled} },
	}
}

type modelSlot struct {
	open      func() (Evaluator, error)
	evaluator Evaluator
	signalled <-chan struct{}
	// longest is the time of its longest evaluation.
	longest time.Duration
}

func (s *modelSlot) do(ctx context.Context, input []byte) ([]byte, error) {
	if s.evaluator == nil {
		evaluator, err := s.open()
		if err != nil {
			return nil, err
		}
		s.evaluator = evaluator
	}
	r := reader{rest: input}
	x := r.floats()
	if r.err != nil {
		return encodeEvaluation(failure("the point came in a " + r.err.Error())), nil
	}
	started := time.Now()
	evaluation, err := s.evaluator.Evaluate(ctx, x)
	s.longest = max(s.longest, time.Since(started))
	if err != nil && s.awaitSignal(ctx, time.Second) || evaluation.Failure != "" && s.awaitSignal(ctx, min(s.longest/20, time.Second/4)) {
		return nil, errSignalled
	}
	if evaluation.Failure != "" {
		// It may quote the simulator's output, and ends up in the results.
		evaluation.Failure = program.Safe(evaluation.Failure)
	}
	return encodeEvaluation(evaluation), err
}

// awaitSignal reports whether this process has had a signal, or gets one within a moment. A batch
// system signals every process of a job, and the simulator may be the quicker to answer.
func (s *modelSlot) awaitSignal(ctx context.Context, moment time.Duration) bool {
	// A timer would cost a quick model more than its evaluation does.
	if moment >= 5*time.Millisecond && s.signalled != nil {
		select {
		case <-s.signalled:
		case <-ctx.Done():
		case <-time.After(moment):
		}
	}
	select {
	case <-s.signalled:
		return true
	default:
		return false
	}
}

func (s *modelSlot) close() error {
	if s.evaluator == nil {
		return nil
	}
	return s.evaluator.Close()
}

func endSpan(span trace.Span, err error) {
	if err != nil {
		span.SetStatus(codes.Error, program.Safe(err.Error()))
	}
	span.End()
}
