package mapfit

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// Sample is what maps are fitted to. It travels to workers as JSON.
type Sample struct {
	Points kernel.Matrix `json:"points"`
	// Logs has two rows, each up to a constant: the log of the target's density
	// at each point, and of the density from which the points were drawn.
	Logs kernel.Matrix `json:"logs"`
	// Clip is the rank at which importance weights are capped.
	Clip int `json:"clip"`
	// Worth is the number of independent draws that one point stands for.
	Worth float64 `json:"worth"`
	// Rough asks for a quick fit with few components, for a map that only leads the way.
	Rough bool `json:"rough,omitempty"`
	// Start is the mixture so far, for recipes that build on it.
	Start *layer.Mixture `json:"start,omitempty"`
	// Informed, if it has rows, is an orthonormal basis ordered from the
	// direction that the data inform least to the one they inform most.
	Informed kernel.Matrix `json:"informed"`
}

// NewSample returns independent points with the two log-densities of Sample.Logs.
func NewSample(points [][]float64, logTarget, logSampling []float64, clip int) Sample {
	return Sample{Points: kernel.FromRows(points), Logs: kernel.FromRows([][]float64{logTarget, logSampling}), Clip: clip, Worth: 1}
}

// Weights returns the points' clipped importance weights, which sum to 1.
func (s Sample) Weights() []float64 {
	logWeights := make([]float64, s.Points.Rows)
	for i, logTarget := range s.Logs.Row(0) {
		logWeights[i] = weights.LogRatio(logTarget, s.Logs.At(1, i))
	}
	return weights.Normalize(weights.Clip(logWeights, s.Clip))
}

func (s Sample) cloud() cloud {
	w := s.Weights()
	c := cloud{points: s.Points.AllRows(), weights: w, count: s.Worth * weights.PlainESS(w), effort: carefulEffort(s.Points.Cols)}
	if s.Rough {
		c.effort = roughEffort(s.Points.Cols)
	}
	return c
}

func (s Sample) check() error {
	if s.Points.Rows == 0 || s.Points.Cols == 0 || s.Logs.Rows != 2 || s.Logs.Cols != s.Points.Rows || s.Clip < 1 ||
		s.Start != nil && s.Start.Dim() != s.Points.Cols ||
		s.Informed.Rows != 0 && (s.Informed.Rows != s.Points.Cols || s.Informed.Cols != s.Points.Cols) {
		return errors.New("mapfit: the parts of a sample do not fit together")
	}
	return nil
}

// Recipe is a way to divide a sample among components.
type Recipe string

// The recipes compete: each makes one candidate, and the best score wins.
const (
	// Single fits one map.
	Single Recipe = "single"
	// Keep refits the components of Sample.Start.
	Keep Recipe = "keep"
	// Split is Keep, with components cut up where that pays.
	Split Recipe = "split"
)

// Fitted is a candidate map. Scores of one function on one Sample are comparable.
type Fitted struct {
	// Mixture is nil if the sample was too poor to fit.
	Mixture *layer.Mixture `json:"mixture"`
	Score   float64        `json:"score"`
	// Status is how the solver's last fit ended, where one was used.
	Status string `json:"status,omitempty"`
}

// Fit fits a mixture of triangular maps.
func Fit(s Sample, recipe Recipe, rng *rand.Rand) (Fitted, error) {
	if err := s.check(); err != nil {
		return Fitted{}, err
	}
	c := s.cloud()
	c, _ = c.part(wholeOf(c)[0])
	if c.count < leastCount {
		return Fitted{}, nil
	}
	c = c.thinned(c.mostPoints)
	start := wholeOf(c)
	if s.Start != nil && (recipe == Keep || recipe == Split) {
		start, _ = sharesUnder(s.Start, c.points)
	}
	hint := frameHint{frame: frame(s.Informed)}
	if s.Start != nil && c.inherits && recipe != Single {
		hint = inheritedFrame(s.Start, hint)
	}
	switch recipe {
	case Single, Keep:
	case Split:
		start = refine(c, start, hint, rng)
	default:
		return Fitted{}, fmt.Errorf("mapfit: there is no recipe %q", recipe)
	}
	m, err := fitMixture(c, start, hint, c.steps)
	if errors.Is(err, errTooFewPoints) || math.IsNaN(m.score) || math.IsInf(m.score, 0) {
		return Fitted{}, nil
	}
	fitted := Fitted{Score: m.score}
	fitted.Mixture, err = m.asLayers(c)
	return fitted, err
}
