package rbf

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

const thoroughGroups = 16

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
	// IsThorough spends ten times the work on the settings, for when points are dear.
	IsThorough bool `json:"thorough,omitempty"`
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
	s := search{whitening: w, white: white.View(0, 0, trial, dim), outputs: d.Outputs.View(0, 0, trial, d.Outputs.Cols), focus: d.Focus}
	if s.run(start, d.Curvature); math.IsInf(s.best.loss, 1) {
		return Trained{}, nil
	}
	mostGroups := 1
	if d.IsThorough {
		s.stretch()
		mostGroups = thoroughGroups
	}
	groups := s.split(mostGroups)
	trained := Trained{Model: &Model{}, LeftOut: kernel.New(n, d.Outputs.Cols), Curvature: kernel.New(dim, dim)}
	for _, g := range groups {
		fit, outputs := g.best, columnsOf(d.Outputs, g.columns)
		for chosen := fit.settings; fit.residuals.Rows != n && chosen.nugget <= mostNugget; chosen.nugget *= 100 {
			fit = solve(white, outputs, d.Focus, chosen)
		}
		if fit.residuals.Rows != n || math.IsInf(fit.loss, 1) {
			return Trained{}, nil
		}
		floats.Sub(outputs.Data, fit.residuals.Data)
		setColumns(trained.LeftOut, g.columns, outputs)
		floats.Add(trained.Curvature.Data, w.toInputs(fit.curvature(d.Focus)).Data)
		trained.Model.Groups = append(trained.Model.Groups, Group{Columns: g.columns, Model: fit.model(mean, w)})
	}
	if len(groups) == 1 {
		trained.Model = &trained.Model.Groups[0].Model
	}
	return trained, nil
}

func (s solution) model(mean []float64, w whitening) Model {
	if s.bowl.Rows > 0 {
		s.bowl = w.toInputs(s.bowl)
	}
	return Model{
		Mean: mean, Projection: kernel.Mul(w.forward, s.metric), Centres: s.centres, Shape: s.shape,
		Weights: s.weights, Trend: kernel.Mul(w.forward, s.trend), Offset: s.offset, Bowl: s.bowl,
	}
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

// toInputs carries a quadratic form over from whitened inputs.
func (w whitening) toInputs(form kernel.Matrix) kernel.Matrix {
	return kernel.Mul(w.forward, kernel.Mul(form, w.forward.T()))
}

// alongAxes returns a curvature for each input, in its own standard deviations.
func (w whitening) alongAxes(curvature kernel.Matrix) []float64 {
	inInputs, along := w.toInputs(curvature), make([]float64, len(w.scales))
	for k, scale := range w.scales {
		along[k] = max(0, inInputs.At(k, k)*scale*scale)
	}
	return along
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
