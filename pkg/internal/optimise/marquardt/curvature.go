package marquardt

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

// Curvature returns that of the log posterior near the runs that began an iteration: its principal axes, one a row, and its value along each.
func (o Objective) Curvature(runs []Run, observational []int) (axes kernel.Matrix, curvatures []float64) {
	slopes := Climb{Place: runs[0].Place, Observational: observational}.slopes(runs)
	a := newAscent(&surface{Objective: o, place: runs[0].Place, predictions: runs[0].Predictions, slopes: slopes})
	for range 3 {
		a.cross()
	}
	return a.axes, a.curvatures
}

// CurvatureOf is Curvature for a model that costs little, and so allows central differences at every step.
func (o Objective) CurvatureOf(place []float64, predict func(places [][]float64) [][]float64) (axes kernel.Matrix, curvatures []float64) {
	a := newAscent(o.linearised(o.clamped(place), predict))
	for range 4 {
		a.cross()
		a.surface = o.linearised(a.v, predict)
	}
	return a.axes, a.curvatures
}

func (o Objective) linearised(place []float64, predict func(places [][]float64) [][]float64) *surface {
	const spacing = 5e-4
	places := [][]float64{place}
	for k := range place {
		ahead, behind := slices.Clone(place), slices.Clone(place)
		ahead[k], behind[k] = place[k]+spacing, place[k]-spacing
		places = append(places, ahead, behind)
	}
	predictions := predict(places)
	slopes := kernel.New(len(place), len(predictions[0]))
	for k, row := range slopes.AllRows() {
		floats.Scale(0.5/spacing, floats.SubTo(row, predictions[1+2*k], predictions[2+2*k]))
	}
	return &surface{Objective: o, place: place, predictions: predictions[0], slopes: slopes, isCentral: true}
}

// cross takes a Newton step straight across a ridge, since beside its crest even a straight one seems to bend.
func (a *ascent) cross() {
	const leastStiff = 300
	a.quadratic, _ = a.expand(a.v, a.quadratic)
	step := make([]float64, len(a.v))
	for k, c := range a.curvatures {
		if c > leastStiff && a.gradient != nil {
			floats.AddScaled(step, floats.Dot(a.gradient, a.axes.Row(k))/c, a.axes.Row(k))
		}
	}
	a.v = a.clamped(floats.AddScaledTo(step, a.v, a.searchLine(step, firstRadius), step))
}
