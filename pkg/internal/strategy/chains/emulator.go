package chains

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/codec"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/rbf"
	"github.com/knothe-maps/knothe/pkg/internal/model/flat"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/optimise/marquardt"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/run/job"
	"github.com/knothe-maps/knothe/pkg/internal/sample/metropolis"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

var (
	trainJob = job.Job[rbf.Data, struct{}, rbf.Trained]{Kind: "infer/ridge", Do: func(_ context.Context, data rbf.Data, _ struct{}) (rbf.Trained, string, error) {
		trained, err := rbf.Train(data)
		return trained, "", err
	}}
	// Handlers do the trainings.
	Handlers = []job.Handler{trainJob.Handler()}
)

// emulator interpolates the predictions in flat coordinates.
type emulator struct {
	target.Target
	axes flat.Axes
	// inputs are the coordinates that change the predictions.
	inputs  []int
	model   *rbf.Model
	codec   codec.Codec
	horizon float64
	// heldOutError is that of the log-likelihood.
	heldOutError float64
}

// memory is where the next training starts.
type memory struct {
	IsLogarithmic bool          `json:"logarithmic,omitempty"`
	Curvature     kernel.Matrix `json:"curvature"`
}

// train returns nil if the points are too poor. Now and then the other scale for the predictions challenges the one in use.
func (t turn) train(ctx context.Context) (best *emulator, err error) {
	points := t.trainingSet()
	if len(points) < t.Dim+8 {
		return nil, nil
	}
	if err := t.putLeastFirst(ctx, points); err != nil {
		return nil, err
	}
	scales, set := []bool{t.Memory.IsLogarithmic}, emulate.Set{Points: points, Threshold: t.lowestTypical()}
	if t.Cycles%4 == 0 {
		scales = append(scales, !scales[0])
	}
	emulators, tasks := make([]emulator, len(scales)), make([]rbf.Data, len(scales))
	for k, isLogarithmic := range scales {
		e := &emulators[k]
		*e = emulator{Target: t.Target, axes: t.axes, inputs: t.Inputs, horizon: t.Horizon()}
		tasks[k] = rbf.Data{Inputs: kernel.FromRows(e.inputsAt(t.placesOf(points))), Focus: set.Focus(1, 0.05), Curvature: t.Memory.Curvature}
		if e.codec, err = codec.Of(ctx, t.History, points, isLogarithmic, emulate.MostCodes); err != nil {
			return nil, err
		}
		if tasks[k].Outputs, err = e.codec.EncodePoints(ctx, t.History, points); err != nil {
			return nil, err
		}
	}
	trained, err := trainJob.Run(ctx, t.Maps.Fitter, tasks, struct{}{})
	for k, fit := range trained {
		e := &emulators[k]
		if e.model = fit.Model; e.model == nil {
			continue
		}
		e.heldOutError = set.Error(e.codec.Decode(fit.LeftOut, func(i int, predictions []float64) float64 { return t.LogLikelihood(points[i].X, predictions) }))
		if best == nil || e.heldOutError < best.heldOutError {
			best, t.Memory = e, memory{IsLogarithmic: scales[k], Curvature: fit.Curvature}
		}
	}
	return best, err
}

// putLeastFirst chooses the typical point that the codec is made for. Where a parameter scales
// the predictions they span decades, and a logarithmic codec resolves only those above its point's.
func (t turn) putLeastFirst(ctx context.Context, points []history.Point) error {
	sizes, lowest := make([]float64, len(points)), min(t.lowestTypical(), slices.Max(history.Values(points)))
	err := t.VisitPredictions(ctx, points, func(places []int, predictions [][]float64) {
		for i, place := range places {
			if sizes[place] = floats.Norm(predictions[i], 1); points[place].LogLikelihood < lowest {
				sizes[place] = math.Inf(1)
			}
		}
	})
	least := floats.MinIdx(sizes)
	points[0], points[least] = points[least], points[0]
	return err
}

// trainingSet has the points that the emulator of the last round misjudged most, and others
// that fill the space. Its tails then have as many as its middle.
func (t turn) trainingSet() []history.Point {
	const mostCandidates, deepest = 8000, 300
	size, lowest := min(400+100*t.Dim, 2000), t.lowestTypical()
	isUsable := t.HasPredictions()
	above := func(points []history.Point, least float64) []history.Point {
		return list.Filter(points, func(p history.Point) bool { return p.LogLikelihood > least && isUsable(p) })
	}
	chosen := above(list.Pick(t.Points, t.Misjudged), lowest-deepest)
	candidates := above(t.Points, lowest-float64(10+t.Dim))
	if len(candidates) < size/2 {
		candidates = above(t.Points, lowest-deepest)
	}
	list.Shuffle(candidates, t.Rand)
	chosen = fillSpace(chosen, list.First(candidates, mostCandidates), size, t.placesOf)
	list.Shuffle(chosen, t.Rand)
	return chosen
}

// fillSpace adds the candidate that is farthest from those chosen, until there are enough or the rest are all but copies.
func fillSpace(chosen, candidates []history.Point, size int, placesOf func([]history.Point) [][]float64) []history.Point {
	const copied = 1e-7
	places, gaps := placesOf(candidates), slices.Repeat([]float64{math.MaxFloat64}, len(candidates))
	add := func(place []float64) {
		for i, other := range places {
			var square float64
			for k, v := range other {
				square += (v - place[k]) * (v - place[k])
			}
			gaps[i] = min(gaps[i], square)
		}
	}
	for _, place := range placesOf(chosen) {
		add(place)
	}
	for len(chosen) < size && len(candidates) > 0 {
		farthest := floats.MaxIdx(gaps)
		if gaps[farthest] < copied {
			break
		}
		chosen = append(chosen, candidates[farthest])
		add(places[farthest])
	}
	return chosen
}

func (e *emulator) inputsAt(places [][]float64) [][]float64 {
	return list.Map(places, func(v []float64) []float64 { return list.Pick(v, e.inputs) })
}

// logDensities returns the log of the tempered posterior's density in flat coordinates.
func (e *emulator) logDensities(beta float64, places [][]float64) []float64 {
	values := slices.Repeat([]float64{math.Inf(-1)}, len(places))
	within := list.Filter(order.Natural(len(places)), func(i int) bool { return e.axes.Holds(places[i]) && floats.Norm(places[i], math.Inf(1)) < e.horizon })
	kernel.InChunks(len(within), 128, func(from, to int) {
		at := list.Pick(places, within[from:to])
		normal := list.Map(at, e.axes.ToNormal)
		parameters := e.Parameters(normal)
		for i, value := range e.codec.Decode(e.model.Predict(e.inputsAt(at)), func(i int, predictions []float64) float64 { return e.LogLikelihood(parameters[i], predictions) }) {
			values[within[from+i]] = beta*value + proposal.LogReference(normal[i]) - e.axes.LogJacobian(normal[i])
		}
	})
	return values
}

// metricAt returns the shape of the emulator's posterior at a place.
func (e *emulator) metricAt(place []float64) metropolis.Metric {
	o := marquardt.Objective{Target: e.Target, Axes: e.axes}
	axes, curvatures := o.CurvatureOf(place, func(places [][]float64) (all [][]float64) {
		e.codec.Decode(e.model.Predict(e.inputsAt(places)), func(_ int, predictions []float64) float64 {
			all = append(all, slices.Clone(predictions))
			return 0
		})
		return all
	})
	return metropolis.NewMetric(place, axes, curvatures)
}
