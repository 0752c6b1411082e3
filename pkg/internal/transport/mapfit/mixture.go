package mapfit

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/layer"
)

const maxComponents = 48

// mixture is a set of components fitted to one cloud.
type mixture struct {
	components []component
	masses     []float64
	shares     shares
	// score is the mean log-likelihood less the components' charges.
	score float64
}

// fitMixture fits a component to each share of the cloud, and improves them by
// steps of expectation-maximisation.
func fitMixture(c cloud, start shares, hint frameHint, steps int) (mixture, error) {
	m := mixture{shares: start}
	for range steps {
		var next mixture
		for k, share := range m.shares {
			part, mass := c.part(share)
			var fit component
			var err error
			if m.components == nil {
				fit, err = fitComponent(part, hint)
			} else {
				fit, err = fitInFrame(part, m.components[k].frame, c.richness)
			}
			if err == nil {
				next.components, next.masses = append(next.components, fit), append(next.masses, mass)
			}
		}
		if len(next.components) == 0 {
			return mixture{}, errTooFewPoints
		}
		next.assign(c)
		next.prune(c)
		if m.components != nil && next.score < m.score {
			break
		}
		settled := len(m.shares) == 1 || m.components != nil && next.score < m.score+0.005
		if m = next; settled {
			break
		}
	}
	return m, nil
}

// assign shares the points out among the components, and scores the mixture.
func (m *mixture) assign(c cloud) {
	floats.Scale(1/floats.Sum(m.masses), m.masses)
	m.shares, m.score = make(shares, len(m.components)), 0
	for k, fit := range m.components {
		m.shares[k] = proposal.MapLogProb(fit.asMap(), c.points)
		floats.AddConst(math.Log(m.masses[k]), m.shares[k])
		m.score -= m.charge(k, c)
	}
	m.score += floats.Dot(c.weights, responsibilities(m.shares))
}

func (m *mixture) charge(k int, c cloud) float64 {
	// Choosing its own points lets a component flatter itself beyond its terms.
	const selfSelection = 1.3
	if len(m.components) == 1 {
		return m.components[k].cost + c.charge
	}
	// In more dimensions, pieces of one shape extrapolate much worse than the whole.
	return selfSelection*m.masses[k]*m.components[k].cost + float64(2+3*max(0, c.dim()-4))/c.count + c.charge
}

// prune removes components whose points the others explain about as well.
func (m *mixture) prune(c cloud) {
	for len(m.components) > 1 {
		worst, worstWorth := -1, 0.0
		for k, share := range m.shares {
			worth := math.Log1p(-m.masses[k]) - m.charge(k, c)
			for i, r := range share {
				if r > 1e-9 {
					worth -= c.weights[i] * math.Log1p(1e-15-r)
				}
			}
			// A component that shares none of its points is a mode, however light.
			if alone := floats.Dot(c.weights, floats.MulTo(make([]float64, len(share)), share, share)); alone > 0.95*floats.Dot(c.weights, share) {
				continue
			}
			if worth < worstWorth {
				worst, worstWorth = k, worth
			}
		}
		if worst < 0 {
			return
		}
		m.components, m.masses = slices.Delete(m.components, worst, worst+1), slices.Delete(m.masses, worst, worst+1)
		m.assign(c)
	}
}

// refine returns the shares with each one cut into the pieces that fit better apart.
func refine(c cloud, start shares, hint frameHint, rng *rand.Rand) shares {
	pending, refined := slices.Clone(start), shares{}
	for len(pending) > 0 {
		share := pending[0]
		pending = pending[1:]
		var pieces shares
		gain := 0.0
		if len(pending)+len(refined)+2 <= maxComponents {
			pieces, gain = split(c, share, hint, rng)
		}
		switch {
		case gain > 0.15:
			pending = append(pending, pieces...)
		case gain > 0:
			refined = append(refined, pieces...)
		default:
			refined = append(refined, share)
		}
	}
	return refined
}

// split cuts one share of the cloud in two, and says what that gains per point.
func split(c cloud, share []float64, hint frameHint, rng *rand.Rand) (shares, float64) {
	part, mass := c.part(share)
	if part.count < float64(4*c.dim()+8) {
		return nil, 0
	}
	// A light part may still hide two modes, which gain about log 2.
	part.charge = min(c.charge/mass, 0.2)
	part = part.thinned(300 + 60*c.dim())
	part.products = min(part.products, 50)
	halves := bisect(part, rng)
	if halves == nil || c.modesOnly && overlap(part, halves) > 0.01 {
		return nil, 0
	}
	whole, err := fitMixture(part, wholeOf(part), hint, 1)
	if err != nil {
		return nil, 0
	}
	if c.dim() > 4 {
		hint = frameHint{frame: whole.components[0].frame, binding: true}
	}
	two, err := fitMixture(part, halves, hint, 2)
	if err != nil || len(two.components) < 2 {
		return nil, 0
	}
	gain := two.score - whole.score
	two.assign(c)
	for _, piece := range two.shares {
		floats.Mul(piece, share)
	}
	return two.shares, gain
}

// overlap is the mean product of the points' two shares.
func overlap(c cloud, halves shares) float64 {
	return floats.Dot(c.weights, floats.MulTo(make([]float64, len(c.points)), halves[0], halves[1]))
}

func wholeOf(c cloud) shares { return shares{slices.Repeat([]float64{1}, len(c.points))} }

// sharesUnder divides points among the components of a fitted mixture, and
// returns its log-density at them too.
func sharesUnder(m *layer.Mixture, points [][]float64) (shares, []float64) {
	var terms shares
	for _, c := range m.Components() {
		term := proposal.MapLogProb(c.Map, points)
		floats.AddConst(math.Log(c.Weight), term)
		terms = append(terms, term)
	}
	return terms, responsibilities(terms)
}

func (m mixture) asLayers(c cloud) (*layer.Mixture, error) {
	components := make([]layer.Component, len(m.components))
	for k, fit := range m.components {
		components[k] = layer.Component{Weight: floats.Dot(c.weights, m.shares[k]) + 1e-9, Map: fit.asMap()}
	}
	return layer.NewMixture(components...)
}
