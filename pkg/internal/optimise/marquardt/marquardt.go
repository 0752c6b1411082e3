// Package marquardt is the Levenberg–Marquardt method for any observation model. It
// makes the predictions linear, and maximises the exact likelihood of those within a
// trust region. The caller runs the model, so that many climbs can share a round.
package marquardt

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
)

const (
	firstRadius, mostRadius, leastRadius = 0.3, 2, 1e-4
	// A model whose output is rounded or noisy needs wider differences than the first.
	firstSpacing, noisySpacing, mostSpacing = 1e-5, 1e-3, 0.02
)

// Climb is one ascent. Each iteration has up to three rounds: differences, steps of
// several lengths, and corrections that bring those steps back onto a bent ridge.
type Climb struct {
	// Place is the best so far, in flat coordinates, and Heights has its height after each iteration.
	Place   []float64 `json:"place"`
	Heights []float64 `json:"heights,omitempty"`
	Radius  float64   `json:"radius"`
	Spacing float64   `json:"spacing"`
	IsNoisy bool      `json:"noisy,omitempty"`
	// Observational lists the coordinates that act on the observation model alone, such as a noise's scale.
	Observational []int `json:"observational,omitempty"`
	// IsLogarithmic says that the predictions' logarithms have been the better to make linear.
	IsLogarithmic bool `json:"logarithmic,omitempty"`
	// Steps are those of this iteration.
	Steps  []Step `json:"steps,omitempty"`
	IsOver bool   `json:"over,omitempty"`
}

// Step is a try at a higher place.
type Step struct {
	Radius        float64 `json:"radius"`
	IsLogarithmic bool    `json:"logarithmic,omitempty"`
	IsCorrection  bool    `json:"correction,omitempty"`
	// Promise is the height that the linear predictions gave it.
	Promise float64 `json:"promise"`
}

// Run is a point that a climb asked for. Its predictions are nil if the model failed.
type Run struct{ Place, Predictions []float64 }

// Start returns a climb from a place, and the points of its first iteration.
func (o Objective) Start(place []float64) (Climb, [][]float64) {
	c := Climb{Place: o.clamped(place), Radius: firstRadius, Spacing: firstSpacing}
	return c, c.stencil()
}

// Height is the best so far.
func (c Climb) Height() float64 {
	if len(c.Heights) == 0 {
		return target.Impossible
	}
	return c.Heights[len(c.Heights)-1]
}

// varied lists the coordinates that need a run of the model for their slopes.
func (c Climb) varied() []int {
	return list.Filter(order.Natural(len(c.Place)), func(k int) bool { return !slices.Contains(c.Observational, k) })
}

// stencil is the place, and a neighbour toward the prior's middle for each varied coordinate.
func (c Climb) stencil() [][]float64 {
	return append([][]float64{c.Place}, list.Map(c.varied(), func(k int) []float64 {
		neighbour := slices.Clone(c.Place)
		neighbour[k] -= math.Copysign(c.Spacing, neighbour[k])
		return neighbour
	})...)
}

// Size is the number of runs that the present iteration has asked for.
func (c Climb) Size() int { return 1 + len(c.varied()) + len(c.Steps) }

// Advance is told all the runs of the present iteration, and returns the next points.
// If it has no Steps afterwards, they begin a new iteration.
func (o Objective) Advance(c *Climb, runs []Run) [][]float64 {
	if runs[0].Predictions == nil {
		c.IsOver = true
		return nil
	}
	slopes, tried := c.slopes(runs), runs[len(runs)-len(c.Steps):]
	observational := o.observational(c.Place, runs[0].Predictions, slopes)
	about := func(r Run, isLogarithmic bool) *surface {
		place, _ := o.profiled(r.Place, r.Predictions, observational)
		return &surface{Objective: o, place: place, predictions: r.Predictions, slopes: slopes, isLogarithmic: isLogarithmic}
	}
	var points [][]float64
	if len(c.Steps) == 0 {
		points = c.step(runs[0], about)
	} else if !c.Steps[len(c.Steps)-1].IsCorrection {
		points = c.correct(runs[0], tried, about)
	}
	if len(points) > 0 {
		return points
	}
	c.Observational = observational
	if c.move(o, runs[0], tried); c.IsOver {
		return nil
	}
	return c.stencil()
}

// slopes has zeros where the model failed.
func (c Climb) slopes(runs []Run) kernel.Matrix {
	slopes := kernel.New(len(c.Place), len(runs[0].Predictions))
	for i, k := range c.varied() {
		if neighbour := runs[1+i]; neighbour.Predictions != nil && runs[0].Predictions != nil {
			floats.Scale(1/(neighbour.Place[k]-runs[0].Place[k]), floats.SubTo(slopes.Row(k), neighbour.Predictions, runs[0].Predictions))
		}
	}
	return slopes
}

func (o Objective) observational(place, predictions []float64, slopes kernel.Matrix) []int {
	return list.Filter(order.Natural(len(place)), func(k int) bool {
		moved := slices.Clone(place)
		moved[k] -= math.Copysign(1, moved[k])
		return floats.Norm(slopes.Row(k), 1) == 0 && o.logLikelihood(moved, predictions) != o.logLikelihood(place, predictions)
	})
}

func newAscent(s *surface) *ascent {
	rough, _ := s.expand(s.place, roughQuadratic(len(s.place)))
	return &ascent{surface: s, quadratic: rough, v: s.place}
}

// step tries three radii, and one in the form that is not in favour.
func (c *Climb) step(from Run, about func(Run, bool) *surface) (points [][]float64) {
	try := func(a *ascent, radius float64, iterations int) {
		point := a.within(radius, iterations)
		isNew := !slices.ContainsFunc(append(slices.Clip(points), a.place), func(other []float64) bool { return floats.Distance(point, other, 2) < 1e-3*radius })
		if isNew {
			radius = min(radius, 2*floats.Distance(point, a.place, 2))
			points, c.Steps = append(points, point), append(c.Steps, Step{Radius: radius, IsLogarithmic: a.isLogarithmic, Promise: a.at(point)})
		}
	}
	favoured := newAscent(about(from, c.IsLogarithmic))
	rival := &ascent{surface: about(from, !c.IsLogarithmic), quadratic: favoured.quadratic, v: favoured.v}
	try(favoured, c.Radius/4, 1)
	try(favoured, c.Radius, 2)
	try(favoured, min(2.5*c.Radius, mostRadius), 1)
	try(rival, c.Radius, 3)
	return points
}

// correct takes a short second step from each that fell well short of its promise, with the same slopes.
func (c *Climb) correct(from Run, tried []Run, about func(Run, bool) *surface) (points [][]float64) {
	heightOf := func(s *surface) float64 { return s.height(s.place, s.predictions) }
	start := about(from, c.IsLogarithmic)
	surfaces, best := make([]*surface, len(tried)), heightOf(start)
	for i, r := range tried {
		surfaces[i] = about(r, c.Steps[i].IsLogarithmic)
		best = max(best, heightOf(surfaces[i]))
	}
	var shared quadratic
	for i, s := range surfaces {
		step := c.Steps[i]
		if s.predictions == nil || step.Promise-best < 0.2*(best-heightOf(start)) {
			continue
		}
		if shared.axes.Rows == 0 {
			shared = newAscent(start).quadratic
		}
		a := ascent{surface: s, quadratic: shared, v: s.place}
		if point := a.within(step.Radius/4, 2); s.at(point) > best {
			step.IsCorrection, step.Promise = true, s.at(point)
			points, c.Steps = append(points, point), append(c.Steps, step)
		}
	}
	return points
}

// move ends an iteration at its highest run.
func (c *Climb) move(o Objective, from Run, tried []Run) {
	place, height := o.profiled(from.Place, from.Predictions, c.Observational)
	radius, hasMoved := c.Radius/12, false
	for i, r := range tried {
		if p, h := o.profiled(r.Place, r.Predictions, c.Observational); h > height {
			place, height, radius, c.IsLogarithmic, hasMoved = p, h, c.Steps[i].Radius, c.Steps[i].IsLogarithmic, true
		}
	}
	// A climb that cannot get going may have noise for slopes.
	spacing := min(mostSpacing, max(firstSpacing, spacingFor(from.Predictions)))
	if c.IsNoisy = c.IsNoisy || !hasMoved && len(c.Heights) < 2; c.IsNoisy {
		spacing = max(spacing, noisySpacing)
	}
	if spacing > 3*c.Spacing {
		radius = max(radius, c.Radius)
	}
	c.Spacing = spacing
	c.Place, c.Radius, c.Steps, c.Heights = place, radius, nil, append(c.Heights, max(height, target.Impossible))
	c.IsOver = c.Radius < leastRadius || !(height > target.Impossible)
}

// spacingFor suits predictions that were printed with few digits.
func spacingFor(predictions []float64) float64 {
	digits := 0
	for _, value := range list.Thin(predictions, 16) {
		mantissa, _, _ := strings.Cut(strconv.FormatFloat(math.Abs(value), 'e', -1, 64), "e")
		digits = max(digits, len(mantissa)-1)
	}
	return math.Pow(10, -float64(digits)/2) / 2
}
