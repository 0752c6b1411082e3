package ode

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
)

// However dead the ball, and whether the floor lies at 0, above it or moves, rounding must not let the ball through.
func TestABallNeverFallsThroughTheFloor(t *testing.T) {
	rng, ended := rand.New(rand.NewPCG(1, 1)), 0
	const trials = 300
	for trial := range trials {
		restitution, level, swing := math.Pow(rng.Float64(), 2), float64(trial%3)*rng.Float64(), float64(trial%2)*0.3
		floor := func(t float64) float64 { return level + swing*math.Sin(3*t) }
		s := NewSolver(System{
			Names: []string{"height", "speed"},
			Func:  func(dydt []float64, _ float64, y []float64) { dydt[0], dydt[1] = y[1], -9.81 },
			Events: Events{
				Names:   []string{"bounce"},
				Margins: func(dst []float64, t float64, y []float64) { dst[0] = floor(t) - y[0] },
				Apply: func(_ int, t float64, y []float64) {
					y[1] = (1+restitution)*3*swing*math.Cos(3*t) - restitution*y[1]
				},
			},
		})
		var last [2]float64
		err := s.Solve(t.Context(), last[:], Course{End: 8, Initial: []float64{10, 0}, Times: []float64{8}})
		// On a floor at rest the flights make a geometric series.
		if atRest := math.Sqrt(2*(10-level)/9.81) * (1 + restitution) / (1 - restitution); swing == 0 && (atRest < 8) != (err != nil) {
			t.Errorf("a ball that comes to rest at t = %g gave %v", atRest, err)
		}
		if err != nil && strings.Contains(err.Error(), "without end") {
			ended++
		} else if err != nil || last[0] < floor(8)-1e-9 {
			t.Errorf("restitution %g, level %g, swing %g: the ball is at %g after %d bounces, %v", restitution, level, swing, last[0], s.watcher.count, err)
		}
	}
	if ended == 0 || ended == trials {
		t.Errorf("%d of %d balls bounced without end", ended, trials)
	}
}
