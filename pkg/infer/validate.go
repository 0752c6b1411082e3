package infer

import (
	"errors"
	"fmt"
	"math"
)

func (p Problem) check(hasEvaluator bool) error {
	switch {
	case p.Prior == nil || len(p.Prior.Names()) == 0:
		return errors.New("a problem needs a prior with at least one parameter")
	case p.LogLikelihood != nil && p.Predict != nil:
		return errors.New("a problem takes LogLikelihood or Predict, not both")
	case p.Predict != nil && p.Observe == nil:
		return errors.New("a problem with Predict needs Observe")
	case p.LogLikelihood == nil && p.Predict == nil && !hasEvaluator:
		return errors.New("a problem needs LogLikelihood, or Predict and Observe")
	}
	return nil
}

func (o Options) check() error {
	for _, count := range []struct {
		name  string
		value int
	}{{"ESS", o.ESS}, {"MaxEvaluations", o.MaxEvaluations}, {"Batch", o.Batch}, {"Degree", o.Degree}, {"SamplesPerLayer", o.SamplesPerLayer}} {
		if count.value < 0 {
			return fmt.Errorf("%s is %d, but cannot be negative", count.name, count.value)
		}
	}
	if !(o.Accuracy >= 0) || math.IsInf(o.Accuracy, 1) {
		return fmt.Errorf("the accuracy is %g, but must be positive and finite", o.Accuracy)
	}
	if o.Alpha != nil && (math.IsNaN(*o.Alpha) || math.IsInf(*o.Alpha, 0)) {
		return fmt.Errorf("α is %g, but must be finite", *o.Alpha)
	}
	return checkSchedule(o.Schedule)
}

func validate(p Problem, o Options) error {
	return errors.Join(p.check(o.Evaluator != nil || o.Interim), o.check())
}
