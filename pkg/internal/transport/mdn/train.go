package mdn

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/perceptron"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
)

const (
	batchRows  = 48
	components = 5
	// paddedOutputs is three for each component, and one that is unused: the matrix kernel is fastest for multiples of 16.
	paddedOutputs = 3*components + 1
	firstRate     = 0.01
	decay         = 0.005
	// The rate is cut after this many checks without progress, and training ends at the last cut.
	patience, cuts = 4, 3
	// More validation rows than this would not change when training stops.
	maxValidationRows = 2400
	// negligible keeps gradients and their moments above the subnormal numbers, on which processors are slow.
	negligible = 1e-15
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
	// Width is that of both hidden layers.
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
	best, leastLoss := t.stored(), t.loss(held)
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
			best, leastLoss, misses = t.stored(), loss, 0
		} else if misses++; misses >= max(patience, t.steps/interval/7) {
			misses, rateCuts = 0, rateCuts+1
		}
	}
	t.expert.Network = best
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

// trainer's result is a moving average of the layers that it trains, which is far less noisy.
type trainer struct {
	expert Expert
	rows   Rows
	rng    *rand.Rand
	steps  int
	// order lists the rows, of which the first unseen have yet to come in this epoch.
	order  []int
	unseen int

	layers, average []single.Matrix
	network         *perceptron.Trainer
	averaged        *perceptron.Pass
	typicalNorm     float64

	inputs                    single.Matrix
	point, residuals, outputs []float64
	mixture                   mixture
}

func newTrainer(linear Expert, rows Rows, width int, rng *rand.Rand) *trainer {
	inputs := len(linear.Slopes)
	t := &trainer{expert: linear, rows: rows, rng: rng, order: rng.Perm(len(rows.Points)), layers: perceptron.New(inputs, width, width, paddedOutputs)}
	if inputs == 0 {
		t.layers = perceptron.New(0, paddedOutputs)
	}
	// Something that none of n rows showed may still have a chance near 1/n.
	t.expert.Fallback = 0.1 / float64(len(rows.Points))
	for _, layer := range t.layers[:len(t.layers)-1] {
		for k := range layer.Data {
			layer.Data[k] = float32(rng.NormFloat64() / math.Sqrt(float64(layer.Rows)))
		}
	}
	// The components start side by side, and sum to nearly a standard normal.
	for k, biases := 0, perceptron.Biases(t.layers[len(t.layers)-1]); k < components; k++ {
		biases[3*k+1], biases[3*k+2] = 2*(float32(k)+0.5)/components-1, float32(math.Log(0.82))
	}
	t.average = list.Map(t.layers, single.Matrix.Clone)
	t.network, t.averaged = perceptron.NewTrainer(t.layers, perceptron.Ramp, batchRows), perceptron.NewPass(t.average, perceptron.Ramp, batchRows)
	t.inputs, t.point, t.residuals, t.outputs = single.New(batchRows, inputs), make([]float64, inputs+1), make([]float64, batchRows), make([]float64, 3*components)
	return t
}

// stored copies the averaged layers by rows, without the unused output.
func (t *trainer) stored() [][][]float32 {
	stored := make([][][]float32, len(t.average))
	for l, layer := range t.average {
		width := layer.Cols
		if l == len(t.average)-1 {
			width = 3 * components
		}
		for i := range layer.Rows {
			stored[l] = append(stored[l], slices.Clone(layer.Row(i)[:width]))
		}
	}
	return stored
}

func (t *trainer) load(i int, point []float64) {
	for j, row := 0, t.inputs.Row(i); j < len(row); j++ {
		row[j] = float32(clamp(point[j], inputLimit))
	}
	t.residuals[i] = (point[len(point)-1] - t.expert.mean(point)) / t.expert.Scale
}

// loss returns the averaged network's negative log-likelihood, up to constants.
func (t *trainer) loss(points [][]float64) float64 {
	var loss float64
	for part := range slices.Chunk(points, batchRows) {
		for i, point := range part {
			t.load(i, point)
		}
		outputs := t.averaged.Forward(t.inputs)
		for i := range part {
			loss -= math.Log(t.differentiateRow(outputs.Row(i), t.residuals[i]))
		}
	}
	return loss
}

// differentiateRow is differentiate for a row of the network's outputs.
func (t *trainer) differentiateRow(row []float32, residual float64) float64 {
	for k := range t.outputs {
		t.outputs[k] = float64(row[k])
	}
	density := t.differentiate(t.outputs, residual)
	clear(row)
	for k, slope := range t.outputs {
		row[k] = float32(slope + negligible)
	}
	return density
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
	outputs := t.network.Forward(t.inputs)
	for i, residual := range t.residuals {
		t.differentiateRow(outputs.Row(i), residual)
	}
	t.network.Differentiate(t.inputs, outputs)
	t.update(rate)
}

func (t *trainer) update(rate float64) {
	const forgetMomentum, forgetSquares, forgetNorm = 0.1, 0.01, 0.05
	t.steps++
	steps := float64(t.steps)
	// One row under a narrow component can give a gradient that would undo much training.
	var squares float32
	for _, layer := range t.network.Optimisers {
		for k, g := range layer.Gradient.Data {
			g += negligible
			layer.Gradient.Data[k], squares = g, squares+g*g
		}
	}
	norm, clip := math.Sqrt(float64(squares)), 1.0
	if t.steps > 1 && norm > 2*t.typicalNorm {
		clip = 2 * t.typicalNorm / norm
	}
	t.typicalNorm += max(forgetNorm, 1/steps) * (clip*norm - t.typicalNorm)
	forget, forgetAverage := max(forgetSquares, 1/steps), float32(10/(steps+10))
	t.network.Step(&single.AdamStep{
		KeepFirst: 1 - forgetMomentum, GainFirst: float32(forgetMomentum * clip), KeepSecond: float32(1 - forget), GainSecond: float32(forget * clip * clip),
		Rate: float32(rate), Epsilon: 1e-6, KeepWeight: float32(1 - rate*decay),
	})
	for l, layer := range t.layers {
		average := t.average[l].Data[:len(layer.Data)]
		for k, weight := range layer.Data {
			average[k] += forgetAverage * (weight - average[k])
		}
	}
}
