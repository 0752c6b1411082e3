package archive

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/task"
)

const (
	// Outputs agree within the rounding of another processor, if the log-likelihood hardly feels it.
	exactTolerance, scoreTolerance = 1e-6, 1e-3
	// A table may give its points and outputs with four digits.
	roundedTolerance = 5e-3
	// outsideRounds marks a batch that is no part of the run.
	outsideRounds = -1
)

// A rechecker runs the simulator again where its output is known.
type rechecker struct {
	problem   *problem.Problem
	evaluator task.Evaluator
	calls     int
	// isSteady says that it has been seen to repeat itself exactly.
	isSteady bool
}

// A finding compares known outputs with those of today.
type finding struct {
	differs bool
	// at is the place in the sample of the run that detail is about.
	at     int
	detail string
	// failure is the simulator's last reason, if it gave one.
	failure         string
	failsEverywhere bool
}

func (c *rechecker) run(ctx context.Context, sample []infer.Point) ([]artifact.Evaluation, error) {
	// A reply is known by its index and point, and none from an earlier batch must pass for one to this.
	first, batch := 1<<29+rand.IntN(1<<29), task.Batch{Round: outsideRounds}
	for i, point := range sample {
		batch.Indices, batch.Points = append(batch.Indices, first+i), append(batch.Points, point.X)
	}
	c.calls += len(sample)
	outputs := make([]artifact.Evaluation, len(sample))
	err := c.evaluator.Evaluate(ctx, batch, func(results []artifact.Result) error {
		for _, result := range results {
			outputs[result.Index-first] = result.Evaluation
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("rechecking earlier runs, which --no-recheck would skip: %w", err)
	}
	return outputs, nil
}

// judge runs each point that disagrees once more, to tell a change from the simulator's own jitter.
func (c *rechecker) judge(ctx context.Context, sample []infer.Point, first []artifact.Evaluation, isRounded bool) (found finding, err error) {
	var doubted []int
	var again []infer.Point
	var before []artifact.Evaluation
	for i, point := range sample {
		if !c.agrees(point, first[i], isRounded) {
			doubted, again, before = append(doubted, i), append(again, point), append(before, first[i])
		}
	}
	if len(doubted) == 0 {
		return found, nil
	}
	second, err := c.repeat(ctx, again, before)
	if err != nil {
		return found, err
	}
	var failures, outliers int
	for k, i := range doubted {
		known, a, b := again[k], before[k], second[k]
		if a.Failure != "" && b.Failure != "" {
			failures, found = failures+1, finding{differs: true, at: i, detail: "it fails with: " + b.Failure, failure: b.Failure}
			continue
		} else if c.agrees(known, b, isRounded) {
			continue
		}
		if a.Failure != "" {
			a = b
		} else if b.Failure != "" {
			b = a
		}
		// Most points must lie beyond the jitter, or one far beyond it.
		excess := excessOverJitter(outputsOf(known.Evaluation), outputsOf(a), outputsOf(b))
		if outliers += oneIf(excess > 1); !found.differs && (excess > 100 || excess > 1 && 2*outliers > len(sample)) {
			found.differs, found.at, found.detail = true, i, difference(known.Evaluation, b)
		}
	}
	found.failsEverywhere = failures == len(sample)
	return found, nil
}

// repeat spares a steady simulator the calls.
func (c *rechecker) repeat(ctx context.Context, points []infer.Point, before []artifact.Evaluation) ([]artifact.Evaluation, error) {
	hasFailed := slices.ContainsFunc(before, func(e artifact.Evaluation) bool { return e.Failure != "" })
	if c.isSteady && !hasFailed {
		return before, nil
	}
	after, err := c.run(ctx, points)
	c.isSteady = !hasFailed && slices.EqualFunc(before, after, func(a, b artifact.Evaluation) bool { return slices.Equal(outputsOf(a), outputsOf(b)) })
	return after, err
}

func outputsOf(e artifact.Evaluation) []float64 {
	if len(e.Predictions) > 0 {
		return e.Predictions
	}
	return []float64{e.LogLikelihood}
}

func (c *rechecker) agrees(known infer.Point, now artifact.Evaluation, isRounded bool) bool {
	then, today := outputsOf(known.Evaluation), outputsOf(now)
	if now.Failure != "" || len(then) != len(today) {
		return false
	}
	// An output near zero is a difference of larger numbers, and has their rounding.
	tolerance, floor := exactTolerance, floats.Norm(then, math.Inf(1))/10
	if len(known.Predictions) == 0 {
		floor = 10
	}
	before, after := c.problem.Score(known.X, known.Evaluation), c.problem.Score(known.X, now)
	if isRounded {
		tolerance = roundedTolerance
	} else if math.Abs(before-after) > scoreTolerance+1e-9*math.Abs(before) {
		return false
	}
	for i, value := range then {
		if !problem.IsGap(value) && !(math.Abs(value-today[i]) <= tolerance*(math.Abs(value)+floor)) {
			return false
		}
	}
	return true
}

// excessOverJitter is above 1 for about one in fifty runs of an unchanged simulator, or fewer.
// Two runs tell the size of the jitter well if they have many outputs, and poorly if they have one.
func excessOverJitter(known, a, b []float64) float64 {
	if len(known) != len(a) || len(a) != len(b) || slices.Equal(a, b) {
		return math.Inf(1)
	}
	middle := floats.AddTo(make([]float64, len(a)), a, b)
	floats.Scale(0.5, middle)
	return floats.Distance(known, middle, 2) / floats.Distance(a, b, 2) / (3 + 27/float64(len(a)))
}

func difference(known, now artifact.Evaluation) string {
	if len(known.Predictions) != len(now.Predictions) {
		return fmt.Sprintf("it gives %d predictions in place of %d", len(now.Predictions), len(known.Predictions))
	} else if len(now.Predictions) == 0 {
		return fmt.Sprintf("it gives the log-likelihood %.8g in place of %.8g", now.LogLikelihood, known.LogLikelihood)
	}
	gaps := make([]float64, len(now.Predictions))
	for i, value := range known.Predictions {
		if !problem.IsGap(value) {
			gaps[i] = math.Abs(value - now.Predictions[i])
		}
	}
	worst := floats.MaxIdx(gaps)
	return fmt.Sprintf("its prediction %d is %.8g in place of %.8g", worst+1, now.Predictions[worst], known.Predictions[worst])
}
