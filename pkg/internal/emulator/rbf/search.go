package rbf

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
)

const leastNugget, mostNugget = 1e-11, 1

// search improves one setting at a time.
type search struct {
	whitening
	white, outputs kernel.Matrix
	focus          []float64
	// onAxes is the best whose metric only scales each input.
	best, onAxes solution
}

func (s *search) run(start settings, earlier kernel.Matrix) {
	s.best = solve(s.white, s.outputs, s.focus, start)
	if earlier.Rows > 0 {
		s.tryMetric(kernel.Mul(s.backward, kernel.Mul(earlier, s.backward.T())), 0.6)
	}
	s.descend(func(t *settings) { t.nugget *= 300 }, func(t *settings) { t.nugget = max(t.nugget/300, leastNugget) })
	if math.IsInf(s.best.loss, 1) {
		return
	}
	if start.bowlVariance > 0 {
		s.descend(func(t *settings) { t.bowlVariance *= 100 }, func(t *settings) { t.bowlVariance /= 100 })
	}
	for pass := range 3 {
		curvature := s.best.curvature(s.focus)
		improved := s.tryMetric(curvature, 0.5)
		improved = s.tryMetric(curvature, 0.85) || improved
		if pass == 0 {
			s.descend(func(t *settings) { t.shape *= 2.2 }, func(t *settings) { t.shape /= 2.2 })
		}
		if !improved {
			break
		}
	}
	s.tryAxes()
}

// tryAxes scales each input by its own curvature. That takes far fewer points to learn than directions do.
func (s *search) tryAxes() {
	const power, floor = 0.75, 1e-5
	s.onAxes = solution{loss: math.Inf(1)}
	for range 2 {
		along, t := s.alongAxes(s.best.curvature(s.focus)), s.best.settings
		largest := floats.Max(along)
		t.metric = scaledColumns(s.axisMetric(), list.Map(along, func(v float64) float64 { return math.Pow(v/largest+floor, power/2) }))
		floats.Scale(1/floats.Norm(t.metric.Data, 2), t.metric.Data)
		fit := solve(s.white, s.outputs, s.focus, t)
		if fit.loss < s.onAxes.loss {
			s.onAxes = fit
		}
		if !(fit.loss < s.best.loss) {
			return
		}
		s.best = fit
	}
}

// descend repeats the first change while it helps, or else the second.
func (s *search) descend(changes ...func(*settings)) {
	for _, change := range changes {
		steps := 0
		for steps < 3 && s.try(change) {
			steps++
		}
		if steps > 0 {
			return
		}
	}
}

func (s *search) tryMetric(curvature kernel.Matrix, power float64) bool {
	metric, ok := metricOf(curvature, power)
	return ok && s.try(func(t *settings) { t.metric = metric })
}

// try keeps a change that lowers the loss, and says whether it did so clearly.
func (s *search) try(change func(*settings)) bool {
	changed, before := s.best.settings, s.best.loss
	change(&changed)
	if fit := solve(s.white, s.outputs, s.focus, changed); fit.loss < before {
		s.best = fit
	}
	return s.best.loss < 0.98*before
}
