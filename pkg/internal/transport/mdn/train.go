package mdn

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

const (
	batchRows  = 48
	components = 5
	firstRate  = 0.01
	decay      = 0.005
	// The rate is cut after this many checks without progress, and training ends at the last cut.
	patience, cuts = 4, 3
	// More validation rows than this would not change when training stops.
	maxValidationRows = 2400
)

// Rows are points whose last coordinate is modelled given the others.
type Rows struct {
	Points [][]float64
	// Widths[i][j] is the width of the interval around Points[i][j] in which
	// the unrounded value lies. Each visit draws a value from it afresh.
	Widths [][]float64
}

func (r Rows) draw(dst []float64, i int, rng *rand.Rand) []float64 {
	for j, width := range r.Widths[i] {
		dst[j] = r.Points[i][j]
		if width > 0 {
			dst[j] += width * (rng.Float64() - 0.5)
		}
	}
	return dst
}

// Effort sizes a network and its training.
type Effort struct {
	// Width is that of both hidden layers. Multiples of 24 suit the matrix kernel.
	Width    int `json:"width"`
	MaxSteps int `json:"max_steps"`
}

// Train fits an expert by maximum likelihood, and returns it as it was when it
// did best on the validation rows. It reports whether it stopped improving
// before its steps ran out. Neither set of rows may be empty.
func Train(ctx context.Context, training, validation Rows, effort Effort, rng *rand.Rand) (Expert, bool, error) {
	linear, err := Gaussian(training.drawAll(len(training.Points), rng))
	if err != nil {
		return Expert{}, false, err
	}
	t := newTrainer(linear[len(linear)-1], training, effort.Width, rng)
	held := validation.drawAll(maxValidationRows, rng)
	interval := max(50, 4*len(held)/batchRows)
	best, leastLoss := slices.Clone(t.average), t.loss(held)
	misses, rateCuts := 0, 0
	for t.steps < effort.MaxSteps && rateCuts < cuts {
		if err := ctx.Err(); err != nil {
			return Expert{}, false, err
		}
		// The rate also falls toward the end, for a fit that is still improving then.
		rate := firstRate * min(math.Pow(0.3, float64(rateCuts)), 2*(1-float64(t.steps)/float64(effort.MaxSteps)))
		for range interval {
			t.step(rate)
		}
		if loss := t.loss(held); loss < leastLoss {
			leastLoss, misses = loss, 0
			copy(best, t.average)
		} else if misses++; misses >= max(patience, t.steps/interval/7) {
			misses, rateCuts = 0, rateCuts+1
		}
	}
	t.expert.Network = shapeNetwork(best, t.widths).stored()
	return t.expert, rateCuts == cuts, nil
}

// drawAll returns one draw of each row, or of limit rows at even intervals.
func (r Rows) drawAll(limit int, rng *rand.Rand) [][]float64 {
	points := kernel.New(min(limit, len(r.Points)), len(r.Points[0])).AllRows()
	for i, point := range points {
		r.draw(point, i*len(r.Points)/len(points), rng)
	}
	return points
}

// trainer runs Adam with decoupled weight decay (Loshchilov and Hutter, 2019).
// Its result is a moving average of the parameters, which is far less noisy.
type trainer struct {
	expert Expert
	rows   Rows
	rng    *rand.Rand
	widths []int
	steps  int
	// order lists the rows, of which the first unseen have yet to come in this epoch.
	order  []int
	unseen int

	parameters, average, gradient, momentum, squares []float64
	typicalNorm                                      float64

	pass             *pass
	point, residuals []float64
	mixture          mixture
}

func newTrainer(linear Expert, rows Rows, width int, rng *rand.Rand) *trainer {
	inputs := len(linear.Slopes)
	t := &trainer{expert: linear, rows: rows, rng: rng, widths: []int{inputs, width, width, 3 * components}, order: rng.Perm(len(rows.Points))}
	if inputs == 0 {
		t.widths = []int{0, 3 * components}
	}
	// Something that none of n rows showed may still have a chance near 1/n.
	t.expert.Fallback = 0.1 / float64(len(rows.Points))
	size := 0
	for l, width := range t.widths[1:] {
		size += (t.widths[l] + 1) * width
	}
	for _, vector := range []*[]float64{&t.parameters, &t.average, &t.gradient, &t.momentum, &t.squares} {
		*vector = make([]float64, size)
	}
	net := shapeNetwork(t.parameters, t.widths)
	for _, matrix := range net[:len(net)-1] {
		for k := range matrix.Data {
			matrix.Data[k] = rng.NormFloat64() / math.Sqrt(float64(matrix.Rows))
		}
	}
	// The components start side by side, and sum to nearly a standard normal.
	last := net[len(net)-1]
	for k, biases := 0, last.Row(last.Rows-1); k < components; k++ {
		biases[3*k+1], biases[3*k+2] = 2*(float64(k)+0.5)/float64(components)-1, math.Log(0.82)
	}
	copy(t.average, t.parameters)
	t.pass, t.point, t.residuals = newPass(net, batchRows), make([]float64, inputs+1), make([]float64, batchRows)
	return t
}

func (t *trainer) load(i int, point []float64) {
	t.pass.setInput(i, point)
	t.residuals[i] = (point[len(point)-1] - t.expert.mean(point)) / t.expert.Scale
}

// loss returns the averaged network's negative log-likelihood, up to constants.
func (t *trainer) loss(points [][]float64) float64 {
	net := shapeNetwork(t.average, t.widths)
	var loss float64
	for part := range slices.Chunk(points, batchRows) {
		for i, point := range part {
			t.load(i, point)
		}
		t.pass.forward(net)
		for i := range part {
			loss -= math.Log(t.differentiate(t.pass.output(i), t.residuals[i]))
		}
	}
	return loss
}

// differentiate returns a residual's density times √(2π), and replaces the
// outputs by the derivatives of minus its log.
func (t *trainer) differentiate(outputs []float64, residual float64) float64 {
	t.mixture = t.mixture[:0].appendOutputs(outputs, t.expert.Fallback)
	var explained float64
	for k, c := range t.mixture[:components] {
		precision := 1 / c.scale
		z := (residual - c.mean) * precision
		share := c.weight * precision * math.Exp(-z*z/2)
		explained += share
		outputs[3*k], outputs[3*k+1], outputs[3*k+2] = -share, -share*z*precision, share*(1-z*z)
	}
	// A residual beyond even the fallback's reach has no say.
	density := explained + max(underflow, t.expert.Fallback/fallbackScale*math.Exp(-residual*residual/(2*fallbackScale*fallbackScale)))
	for k, c := range t.mixture[:components] {
		outputs[3*k] += explained * c.weight / (1 - t.expert.Fallback)
	}
	floats.Scale(1/density, outputs)
	return density
}

func (t *trainer) step(rate float64) {
	for i := range batchRows {
		if t.unseen == 0 {
			t.unseen = len(t.order)
		}
		pick := t.rng.IntN(t.unseen)
		t.unseen--
		t.order[pick], t.order[t.unseen] = t.order[t.unseen], t.order[pick]
		t.load(i, t.rows.draw(t.point, t.order[t.unseen], t.rng))
	}
	net := shapeNetwork(t.parameters, t.widths)
	t.pass.forward(net)
	for i, residual := range t.residuals {
		t.differentiate(t.pass.output(i), residual)
	}
	clear(t.gradient)
	t.pass.backward(net, shapeNetwork(t.gradient, t.widths))
	t.update(rate)
}

func (t *trainer) update(rate float64) {
	const forgetMomentum, forgetSquares, forgetNorm = 0.1, 0.01, 0.05
	t.steps++
	steps := float64(t.steps)
	// One row under a narrow component can give a gradient that would undo much training.
	norm, clip := math.Sqrt(floats.Dot(t.gradient, t.gradient)), 1.0
	if t.steps > 1 && norm > 2*t.typicalNorm {
		clip = 2 * t.typicalNorm / norm
	}
	t.typicalNorm += max(forgetNorm, 1/steps) * (clip*norm - t.typicalNorm)
	forget, forgetAverage := max(forgetSquares, 1/steps), 10/(steps+10)
	keep := 1 - rate*decay
	for k, g := range t.gradient {
		g *= clip
		momentum := t.momentum[k] + forgetMomentum*(g-t.momentum[k])
		squares := t.squares[k] + forget*(g*g-t.squares[k])
		parameter := keep*t.parameters[k] - rate*momentum/(math.Sqrt(squares)+1e-6)
		t.momentum[k], t.squares[k], t.parameters[k] = momentum, squares, parameter
		t.average[k] += forgetAverage * (parameter - t.average[k])
	}
}
