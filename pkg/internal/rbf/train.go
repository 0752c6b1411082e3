package rbf

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/kernel"
)

// Data is a training set. Its first rows alone choose the settings, so they
// should be a fair sample.
type Data struct {
	Inputs  kernel.Matrix `json:"inputs"`
	Outputs kernel.Matrix `json:"outputs"`
	// Focus, from 0 to 1, says how much the error at each row matters.
	Focus []float64 `json:"focus"`
	// Curvature, if it has rows, comes from an earlier training on such inputs.
	Curvature kernel.Matrix `json:"curvature"`
	// Bowl adds a quadratic trend, which suits a single output that is a log-density.
	Bowl bool `json:"bowl,omitempty"`
}

// Trained is a model with the means to judge it.
type Trained struct {
	// Model is nil if no interpolant could be found.
	Model *Model `json:"model"`
	// LeftOut holds, for each row, the outputs of the model trained without it.
	LeftOut   kernel.Matrix `json:"left_out"`
	Curvature kernel.Matrix `json:"curvature"`
}

// Train fits a model, with the settings that give the least leave-one-out error.
func Train(d Data) (Trained, error) {
	n, dim := d.Inputs.Rows, d.Inputs.Cols
	if n < 2 || dim == 0 || d.Outputs.Rows != n || d.Outputs.Cols == 0 || len(d.Focus) != n || d.Bowl && d.Outputs.Cols > 1 ||
		d.Curvature.Rows != 0 && (d.Curvature.Rows != dim || d.Curvature.Cols != dim) {
		return Trained{}, errors.New("rbf: the parts of a training set do not fit together")
	}
	mean := d.Inputs.ColumnMeans()
	centred := d.Inputs.Clone().Centre(mean)
	w, ok := newWhitening(centred)
	if !ok {
		return Trained{}, nil
	}
	white := kernel.Mul(centred, w.forward)
	trial := min(n, 200+14*dim)
	start := settings{metric: w.axisMetric(), shape: 1, nugget: 1e-8}
	if d.Bowl {
		trial, start.bowlVariance = min(n, trial+dim*dim/2), 100
	}
	s := search{white: white.View(0, 0, trial, dim), outputs: d.Outputs.View(0, 0, trial, d.Outputs.Cols), focus: d.Focus}
	s.run(start, w, d.Curvature)

	fit := s.best
	for chosen := fit.settings; fit.residuals.Rows != n && chosen.nugget < 1; chosen.nugget *= 100 {
		fit = solve(white, d.Outputs, d.Focus, chosen)
	}
	if math.IsInf(fit.loss, 1) {
		return Trained{}, nil
	}
	leftOut := d.Outputs.Clone()
	floats.Sub(leftOut.Data, fit.residuals.Data)
	if d.Bowl {
		fit.bowl = kernel.Mul(w.forward, kernel.Mul(fit.bowl, w.forward.T()))
	}
	return Trained{
		LeftOut: leftOut, Curvature: kernel.Mul(w.forward, kernel.Mul(fit.curvature(d.Focus), w.forward.T())),
		Model: &Model{
			Mean: mean, Projection: kernel.Mul(w.forward, fit.metric), Centres: fit.centres, Shape: fit.shape,
			Weights: fit.weights, Trend: kernel.Mul(w.forward, fit.trend), Offset: fit.offset, Bowl: fit.bowl,
		},
	}, nil
}

// whitening takes centred rows to unit covariance by forward, and back by backward.
type whitening struct {
	forward, backward kernel.Matrix
	scales            []float64
}

func newWhitening(centred kernel.Matrix) (whitening, bool) {
	covariance := kernel.Gram(centred.T())
	floats.Scale(1/float64(centred.Rows), covariance.Data)
	w := whitening{scales: make([]float64, centred.Cols)}
	for j := range w.scales {
		covariance.Set(j, j, covariance.At(j, j)*(1+1e-12)+1e-300)
		w.scales[j] = math.Sqrt(covariance.At(j, j))
	}
	inverse := covariance.Clone()
	if !kernel.InvertCholesky(inverse) {
		return w, false
	}
	w.forward, w.backward = inverse.T().Clone(), kernel.Mul(inverse, covariance)
	return w, true
}

// axisMetric measures distance in each input's own standard deviations.
func (w whitening) axisMetric() kernel.Matrix {
	metric := w.backward.Clone()
	for i := range metric.Rows {
		floats.Div(metric.Row(i), w.scales)
	}
	floats.Scale(1/floats.Norm(metric.Data, 2), metric.Data)
	return metric
}

// search improves one setting at a time.
type search struct {
	white, outputs kernel.Matrix
	focus          []float64
	best           solution
}

func (s *search) run(start settings, w whitening, earlier kernel.Matrix) {
	s.best = solve(s.white, s.outputs, s.focus, start)
	if earlier.Rows > 0 {
		s.tryMetric(kernel.Mul(w.backward, kernel.Mul(earlier, w.backward.T())), 0.6)
	}
	s.descend(func(t *settings) { t.nugget *= 300 }, func(t *settings) { t.nugget = max(t.nugget/300, 1e-11) })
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
