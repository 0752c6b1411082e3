// Package modes finds the modes that a map lacks: rules that pick the points to
// start from, and one local optimiser. All is in the prior's normal coordinates.
package modes

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

// Stage is what a Climb asks for next.
type Stage string

// A climb alternates between the first two stages until it is at a top.
const (
	// Fitting asks for a cloud around the centre, to which a quadratic is fitted.
	Fitting Stage = "fit"
	// Stepping asks for points along the steps that the quadratic suggests.
	Stepping Stage = "step"
	// Weighing asks for points at many distances from the top, which give the mode's mass and width.
	Weighing Stage = "weigh"
	// Arrived and Failed ask for nothing.
	Arrived Stage = "arrived"
	Failed  Stage = "failed"
)

const (
	// A quadratic that promises less than this many nats is at its top.
	negligibleGain = 0.5
	// A quadratic that leaves more of the spread unexplained was fitted to too wide a cloud.
	mostUnexplained = 0.1
	// A cloud's standard deviation is firstRadius at first. After that it is a share
	// of the latest quadratic's along each axis, up to mostRadius.
	firstRadius, cloudShare, mostRadius = 0.003, 0.1, 0.01
	// noHeight stands for minus infinity, which JSON lacks.
	noHeight = -math.MaxFloat64
)

// stepLengths are multiples of a suggested step.
var stepLengths = []float64{0.1, 0.3, 0.6, 1, 1.5, 2.5}

// Climb maximises a log-density by Newton's method, without derivatives. It
// asks for many points at a time, and its fields are all of its state.
type Climb struct {
	Stage  Stage     `json:"stage"`
	Centre []float64 `json:"centre"`
	// Height is the log-density at Centre, and Gain how much the latest steps added to it.
	Height float64 `json:"height"`
	Gain   float64 `json:"gain"`
	Fits   int     `json:"fits"`
	// Steps are the points of the stage Stepping.
	Steps [][]float64 `json:"steps,omitempty"`
	// Mode is Laplace's approximation from the latest quadratic.
	Mode *Mode `json:"mode,omitempty"`
}

// NewClimb starts at a point.
func NewClimb(start []float64) Climb { return Climb{Stage: Fitting, Centre: start, Height: noHeight} }

// ClimbFrom starts at a point whose height is known, and does not ask for it again.
func ClimbFrom(start []float64, height float64) Climb {
	return Climb{Stage: Fitting, Centre: start, Height: max(height, noHeight)}
}

// NewCautiousClimb first asks for its start alone, which may then prove not to be worth a cloud.
func NewCautiousClimb(start []float64) Climb {
	return Climb{Stage: Stepping, Centre: start, Height: noHeight, Steps: [][]float64{start}}
}

// NewSurvey is a cautious climb from a supposed mode, which also asks for a step along each of its axes.
func NewSurvey(m *Mode) Climb {
	const length = 2
	c := NewCautiousClimb(m.Centre)
	for _, axis := range m.Axes.AllRows() {
		c.Steps = append(c.Steps, floats.AddScaledTo(make([]float64, len(axis)), m.Centre, length, axis))
	}
	return c
}

// CloudSize is the number of points in the stage Fitting.
func CloudSize(dim int) int { return quadraticTerms(dim) + dim + 2 }

// IsOver says that the climb asks for nothing more.
func (c *Climb) IsOver() bool { return c.Stage == Arrived || c.Stage == Failed }

// Ask returns the points at which the climb needs the log-density.
func (c *Climb) Ask(rng *rand.Rand) [][]float64 {
	switch c.Stage {
	case Fitting:
		return c.cloud(rng)
	case Stepping:
		return c.Steps
	case Weighing:
		return c.Mode.rays(rng)
	}
	return nil
}

func (c *Climb) cloud(rng *rand.Rand) [][]float64 {
	dim := len(c.Centre)
	axes := kernel.Identity(dim)
	if floats.Scale(firstRadius, axes.Data); c.Mode != nil {
		for k, axis := range c.Mode.Axes.AllRows() {
			floats.ScaleTo(axes.Row(k), min(cloudShare, mostRadius/floats.Norm(axis, 2)), axis)
		}
	}
	cloud := kernel.Mul(kernel.FromRows(proposal.MapOf(dim).Sample(CloudSize(dim), rng)), axes).AllRows()
	if c.Height == noHeight {
		clear(cloud[0])
	}
	for _, z := range cloud {
		floats.Add(z, c.Centre)
	}
	return cloud
}

// Tell takes the log-density at those points. The best is the highest that is known anywhere.
func (c *Climb) Tell(t target.Target, points [][]float64, heights []float64, best float64) {
	switch c.Stage {
	case Fitting:
		c.fit(t, points, heights, best)
	case Stepping:
		c.move(points, heights)
	default:
		if c.Stage = Arrived; !c.Mode.weigh(heights) {
			c.Stage = Failed
		}
	}
}

func (c *Climb) fit(t target.Target, points [][]float64, heights []float64, best float64) {
	if c.Fits++; c.Height == noHeight {
		c.Height = max(heights[0], noHeight)
	}
	possible := list.Filter(order.Natural(len(points)), func(i int) bool { return heights[i] > target.Impossible })
	points, heights = list.Pick(points, possible), list.Pick(heights, possible)
	q, ok := fitQuadratic(c.Centre, points, heights)
	if !ok {
		c.Stage = Failed
		return
	}
	c.Mode = laplace(c.Centre, c.Height, q)
	safe := q.step(atLeastPriors)
	if q.unexplained < mostUnexplained && floats.Dot(safe, q.gradient)/2 < negligibleGain && slices.Min(q.curvatures) > 0 {
		c.Stage = Weighing
		return
	}
	// If the mode were normal, round and as high as the best, its top would lie at the end of this step.
	uphill := floats.ScaleTo(make([]float64, t.Dim), 2*max(best-c.Height, 1)/floats.Dot(q.gradient, q.gradient), q.gradient)
	c.Stage, c.Steps = Stepping, nil
	c.addSteps(c.Centre, uphill, slices.Clone)
	c.addSteps(c.Centre, q.newton(), slices.Clone)
	if slices.Min(q.curvatures) < 0 {
		c.addSteps(c.Centre, safe, slices.Clone)
	}
	// A mode may be normal in the parameters instead.
	for i, z := range points {
		heights[i] -= proposal.LogReference(z)
	}
	x := t.Parameters([][]float64{c.Centre})[0]
	if q, ok := fitQuadratic(x, t.Parameters(points), heights); ok {
		c.addSteps(x, q.newton(), func(x []float64) []float64 {
			z, _ := t.Invert(x) // A step beyond the prior ends too far out to be kept.
			return z
		})
	}
	if len(c.Steps) == 0 {
		c.Stage = Failed
	}
}

func (c *Climb) addSteps(from, step []float64, toNormal func([]float64) []float64) {
	// A wild step must not lead the model where the prior never would.
	farthest := max(5, floats.Norm(c.Centre, math.Inf(1))+1)
	for _, length := range stepLengths {
		z := toNormal(floats.AddScaledTo(make([]float64, len(from)), from, length, step))
		if floats.Norm(z, math.Inf(1)) < farthest && !floats.HasNaN(z) {
			c.Steps = append(c.Steps, z)
		}
	}
}

func (c *Climb) move(points [][]float64, heights []float64) {
	top := floats.MaxIdx(heights)
	c.Stage, c.Steps, c.Gain = Fitting, nil, max(0, min(heights[top]-c.Height, -target.Impossible))
	if c.Gain > 0 {
		c.Centre, c.Height = points[top], heights[top]
	}
}

// Settle ends a climb that no longer rises, on a ridge or an edge, as if it were at a top.
func (c *Climb) Settle() {
	if c.Stage = Failed; c.Mode != nil {
		c.Stage, c.Mode.Centre = Weighing, c.Centre
	}
}
