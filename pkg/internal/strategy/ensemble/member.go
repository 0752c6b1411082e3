package ensemble

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/linear"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// mostRuns is what one member may take before it is given up.
const mostRuns = 10

// member is a draw from the prior that moves along the model's axes until it fits the data.
type member struct {
	// Points are its runs so far.
	Points []int `json:"points"`
	// Seed decides what it aims at, and IsMirrored gives it the opposite of another member's aim.
	Seed       uint64 `json:"seed"`
	IsMirrored bool   `json:"mirrored,omitempty"`
	// Distance is its progress's when that was last worked out, and IsSettled says that it needs no further run.
	Distance  float64 `json:"distance,omitempty"`
	IsSettled bool    `json:"settled,omitempty"`
}

func (m member) hasStarted() bool { return m.Distance < math.MaxFloat64 }

// aim is the place and the residuals that a member is pulled toward. Random ones give randomised maximum
// likelihood (Oliver, He and Reynolds, 1996), and zeros the mode given all other coordinates.
type aim struct{ place, residuals []float64 }

func (m member) aim(rank int) aim {
	both := make([]float64, 2*rank)
	if m.Seed != 0 {
		both = kernel.Normal(2, rank, rand.New(rand.NewPCG(m.Seed, 0))).Data
	}
	if m.IsMirrored {
		floats.Scale(-1, both)
	}
	return aim{both[:rank], both[rank:]}
}

// start returns where the linear model expects a member, from a prior draw.
func start(m *linear.Model, a aim, z []float64) []float64 {
	step, place := m.Mean(1), m.Place(z)
	for j, gain := range m.Gains {
		step[j] += (a.place[j]+gain*a.residuals[j])/(1+gain*gain) - place[j]
	}
	return m.Moved(z, step)
}

// progress is where a member stands.
type progress struct {
	// best is its run that is nearest its aim, with that run's place and residuals.
	best             history.Point
	place, residuals []float64
	// jacobian has a row for each axis.
	jacobian kernel.Matrix
	// step leads to the next run, and distance is the square of a full one in posterior standard deviations.
	step     []float64
	distance float64
}

// hasStarted says that one of its runs has worked.
func (p progress) hasStarted() bool { return p.residuals != nil }

// follow replays a member's runs. Each improves its own Jacobian by Broyden's update, and a bad one shortens the next step.
func follow(ctx context.Context, h *history.History, m *linear.Model, own member) (progress, error) {
	if len(own.Points) == 0 || slices.Min(own.Points) < 0 {
		return progress{}, history.ErrForeign
	}
	points := list.Pick(h.Points, list.Filter(own.Points, func(i int) bool { return i < len(h.Points) }))
	worked := list.Filter(points, history.Point.IsPossible)
	predictions, err := h.Predictions(ctx, worked)
	if err != nil {
		return progress{}, err
	}
	a, p, least, share := own.aim(len(m.Gains)), progress{distance: math.Inf(1)}, math.Inf(1), 1.0
	for _, point := range points {
		var residuals []float64
		if point.IsPossible() {
			residuals, predictions = m.Residuals(point.Z, predictions[0]), predictions[1:]
		}
		if residuals == nil {
			share *= 0.8 // A model that crashes at random should cost no more than that run.
			continue
		}
		place := m.Place(point.Z)
		p.learn(m.Gains, place, residuals)
		cost := math.Hypot(floats.Distance(place, a.place, 2), floats.Norm(a.miss(residuals), 2))
		if share = max(share*share*0.8, share/3); cost < least {
			p.best, p.place, p.residuals, least, share = point, place, residuals, cost, 1
		}
	}
	if p.hasStarted() {
		p.step, p.distance, _ = p.newton(a)
		floats.Scale(share, p.step)
	}
	return p, nil
}

func (a aim) miss(residuals []float64) []float64 {
	miss := slices.Clone(residuals)
	floats.Sub(miss[:len(a.residuals)], a.residuals)
	return miss
}

// learn makes the least change to the Jacobian that explains a run. Rows with a high gain change most.
func (p *progress) learn(gains, place, residuals []float64) {
	if !p.hasStarted() {
		p.jacobian = kernel.New(len(gains), len(residuals))
		for j, gain := range gains {
			p.jacobian.Set(j, j, gain)
		}
		return
	}
	step := floats.SubTo(make([]float64, len(place)), place, p.place)
	surprise, shares := floats.SubTo(make([]float64, len(residuals)), residuals, p.residuals), make([]float64, len(step))
	var size float64
	for j, v := range step {
		floats.AddScaled(surprise, -v, p.jacobian.Row(j))
		shares[j], size = v*math.Hypot(1, gains[j]), size+v*v*(1+gains[j]*gains[j])
	}
	// A step within the noise tells more of a simulator's rounding than of its slope.
	if total := floats.Dot(shares, step); size > 1 {
		for j, share := range shares {
			floats.AddScaled(p.jacobian.Row(j), share/total, surprise)
		}
	}
}

// newton returns the Gauss–Newton step toward an aim, its squared length in posterior standard deviations,
// and the inverse Cholesky factor of the curvature.
func (p progress) newton(a aim) (step []float64, distance float64, root kernel.Matrix) {
	miss, gradient := a.miss(p.residuals), floats.SubTo(make([]float64, len(p.place)), p.place, a.place)
	root = kernel.Gram(p.jacobian)
	for j, row := range p.jacobian.AllRows() {
		gradient[j] += floats.Dot(row, miss)
		root.Set(j, j, root.At(j, j)+1)
	}
	if !kernel.InvertCholesky(root) {
		return make([]float64, len(gradient)), math.Inf(1), kernel.Identity(len(gradient))
	}
	white := kernel.Mul(kernel.Wrap(1, len(gradient), gradient), root.T())
	step = kernel.Mul(white, root).Data
	floats.Scale(-1, step)
	return step, floats.Dot(white.Data, white.Data), root
}

// round gathers the points of the next one.
type round struct {
	strategy.Situation
	normal [][]float64
}

// ask adds a point, and returns the index that it will have.
func (r *round) ask(z []float64) int {
	r.normal = append(r.normal, z)
	return len(r.Points) + r.Pending + len(r.normal) - 1
}

func (r *round) plan() *strategy.Plan {
	d := history.Design{Phase: string(stage.Ensemble), Aim: r.Goal(), Map: proposal.Identity(r.Dim), Origin: history.Chosen, Unfinished: true}
	return &strategy.Plan{Design: d, Normal: r.normal}
}
