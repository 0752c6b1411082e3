package queue

import (
	"context"
	"errors"
	"fmt"
	"math"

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
}

// Evaluate implements task.Evaluator.
func (r *Run) Evaluate(ctx context.Context, batch task.Batch, keep func([]artifact.Result) error) (err error) {
	d := r.dispatchers[RoleLikelihood]
	if d == nil {
		return errors.New("queue: a run with no model cannot evaluate")
	}
	ctx, span := tracer().Start(ctx, "evaluations", trace.WithAttributes(attribute.Int("round", batch.Round), attribute.Int("points", len(batch.Points))))
	defer func() { endSpan(span, err) }()
	return d.dispatch(ctx, encodePoints(batch), func(outcomes []outcome) (err error) {
		results := make([]artifact.Result, len(outcomes))
		for i, o := range outcomes {
			results[i].Index = batch.Indices[o.place]
			if results[i].Evaluation, err = decodeEvaluation(o.data); err != nil {
				return fmt.Errorf("a likelihood worker's reply: %w", err)
			}
		}
		r.evaluations.Add(int64(len(results)))
		return keep(results)
	})
}

func encodePoints(batch task.Batch) []entry {
	inputs := make([]entry, len(batch.Points))
	for i, x := range batch.Points {
		data := appendFloats(make([]byte, 0, 8*len(x)), x...)
		inputs[i] = entry{key: key{index: uint32(batch.Indices[i]), digest: xxhash.Sum64(data)}, data: data}
	}
	return inputs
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
	return serve(ctx, service, likelihoodJob(model))
}

func likelihoodJob(model Model) job {
	return job{
		role: RoleLikelihood, serves: model.Name, span: "evaluate chunk", slots: model.Slots,
		queue:   fixedQueue(queueName(RoleLikelihood, model.Fingerprint)),
		newSlot: func() slot { return &modelSlot{open: model.Open} },
	}
}

type modelSlot struct {
	open      func() (Evaluator, error)
	evaluator Evaluator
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
	evaluation, err := s.evaluator.Evaluate(ctx, x)
	if evaluation.Failure != "" {
		// It may quote the simulator's output, and ends up in the results.
		evaluation.Failure = program.Safe(evaluation.Failure)
	}
	return encodeEvaluation(evaluation), err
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
