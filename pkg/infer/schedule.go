package infer

import (
	"errors"
	"fmt"
	"math"
)

const maxScheduleLayers = 10000

// ExponentialSchedule returns temperatures that each exceed the last by the
// factor ratio and end at 1 (section 4.1 of the paper).
func ExponentialSchedule(layers int, ratio float64) ([]float64, error) {
	if !(ratio > 1) {
		return nil, fmt.Errorf("the ratio of an exponential schedule must exceed 1, not %g", ratio)
	}
	return scheduleOf(layers, func(layer int) float64 { return math.Pow(ratio, float64(layer-layers)) })
}

// LogarithmicSchedule returns the temperatures β(ℓ/layers) with
// β(u) = 2·log(1 + (√Z - 1)·u)/log Z, for a guess Z at the evidence (section
// 4.1 of the paper).
func LogarithmicSchedule(layers int, logEvidenceGuess float64) ([]float64, error) {
	if math.IsNaN(logEvidenceGuess) || math.IsInf(logEvidenceGuess, 0) {
		return nil, fmt.Errorf("the log evidence guess of a logarithmic schedule must be finite, not %g", logEvidenceGuess)
	}
	half := logEvidenceGuess / 2
	return scheduleOf(layers, func(layer int) float64 {
		u := float64(layer) / float64(layers)
		switch {
		case layer == layers || half == 0:
			return u
		case half > 0: // the same formula, arranged so that √Z cannot overflow
			return 1 + math.Log1p(math.Expm1(-half)*(1-u))/half
		default:
			return math.Log1p(math.Expm1(half)*u) / half
		}
	})
}

func scheduleOf(layers int, temperature func(layer int) float64) ([]float64, error) {
	if layers < 1 || layers > maxScheduleLayers {
		return nil, fmt.Errorf("a schedule needs from 1 to %d layers, not %d", maxScheduleLayers, layers)
	}
	schedule := make([]float64, layers)
	for i := range schedule {
		schedule[i] = temperature(i + 1)
	}
	if err := checkSchedule(schedule); err != nil {
		return nil, err
	}
	return schedule, nil
}

func checkSchedule(schedule []float64) error {
	previous := 0.0
	for i, beta := range schedule {
		if !(beta > 0 && beta >= previous) {
			return fmt.Errorf("temperature %d of the schedule is %g, but temperatures must be positive and never fall", i+1, beta)
		}
		previous = beta
	}
	if len(schedule) > 0 && previous != 1 {
		return errors.New("the last temperature of a schedule must be 1")
	}
	return nil
}
