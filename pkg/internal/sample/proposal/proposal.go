// Package proposal holds the densities that points are drawn from. All live in
// the prior's normal coordinates.
package proposal

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/model/flat"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// Proposal is a density to draw from: a mixture of maps, each with a reference
// that is a mixture of normals of several widths. The weights sum to 1.
type Proposal []Part

// Part is one map of a Proposal.
type Part struct {
	Weight float64    `json:"weight"`
	Map    *layer.Map `json:"map"`
	Widths []Width    `json:"widths"`
	// Flat, if set, gives the map's coordinates. LogProb takes normal ones all the same,
	// but draws are in these, and may lie beyond the prior's bounds.
	Flat flat.Axes `json:"flat,omitempty"`
}

// Widened returns the mixture with the given references, or with its own if
// none is given. Its weights are raised to a power: below 1, light modes gain.
func Widened(m *layer.Mixture, power float64, widths ...Width) Proposal {
	if len(widths) == 0 {
		widths = unchanged
	}
	var p Proposal
	for _, c := range m.Components() {
		p = append(p, Part{Weight: math.Pow(c.Weight, power), Map: c.Map, Widths: widths})
	}
	return p.scaledTo(1)
}

// With returns the proposal that draws from other with probability share.
func (p Proposal) With(share float64, other Proposal) Proposal {
	if len(other) == 0 || share <= 0 {
		return p
	}
	return slices.Concat(p.scaledTo(1-share), other.scaledTo(share))
}

func (p Proposal) scaledTo(total float64) Proposal {
	var sum float64
	for _, part := range p {
		sum += part.Weight
	}
	scaled := slices.Clone(p)
	for k := range scaled {
		scaled[k].Weight *= total / sum
	}
	return scaled
}

// LogProb returns the log-density at each point.
func (p Proposal) LogProb(points [][]float64) []float64 {
	logProbs, _ := p.locate(points, nil)
	return logProbs
}

// place is a point's preimage under one part and width of a proposal.
type place struct {
	part      int
	width     Width
	reference []float64
}

// locate returns the log-density at each point. Given a random source, it also
// draws the place from which each point may have come.
func (p Proposal) locate(points [][]float64, rng *rand.Rand) ([]float64, []place) {
	logProbs := slices.Repeat([]float64{math.Inf(-1)}, len(points))
	places := make([]place, len(points))
	for k, part := range p {
		reference, logDet := part.pullback(points)
		logPeaks, terms := make([]float64, len(part.Widths)), make([]float64, len(part.Widths))
		for w, width := range part.Widths {
			logPeaks[w] = math.Log(part.Weight*width.Share) + width.logPeak(part.Map.Dim())
		}
		for i, xi := range reference {
			squares, largest := squaredNorm(xi), math.Inf(-1)
			for w, width := range part.Widths {
				if terms[w] = logPeaks[w] + logDet[i] - width.energy(xi, squares); terms[w] > largest {
					largest = terms[w]
				}
			}
			if places[i].reference == nil {
				places[i] = place{part: k, width: part.Widths[0], reference: xi}
			}
			if !(largest > logProbs[i]-30) {
				continue
			}
			for w, term := range terms {
				terms[w] = math.Exp(term - largest)
			}
			logPart := largest + math.Log(floats.Sum(terms))
			logProbs[i] = weights.LogAdd(logProbs[i], logPart)
			if rng != nil && rng.Float64() < math.Exp(logPart-logProbs[i]) {
				places[i] = place{part: k, width: part.Widths[weights.Resample(terms, 1, rng)[0]], reference: xi}
			}
		}
	}
	return logProbs, places
}

// Draw turns standard normal points into draws, in random order. Each part
// gets its share of them to within one, as a consecutive run, so that
// quasi-random points stay evenly spread.
func (p Proposal) Draw(normals [][]float64, rng *rand.Rand) [][]float64 {
	places := p.allocate(len(normals), rng)
	for i := range places {
		places[i].reference = slices.Clone(normals[i])
		for j := range normals[i] {
			places[i].reference[j] *= places[i].width.scaleOf(j)
		}
	}
	rng.Shuffle(len(places), func(i, j int) { places[i], places[j] = places[j], places[i] })
	return p.push(places)
}

// Sample returns n pseudo-random draws.
func (p Proposal) Sample(n int, rng *rand.Rand) [][]float64 {
	return p.Draw(MapOf(p[0].Map.Dim()).Sample(n, rng), rng)
}

func (p Proposal) allocate(n int, rng *rand.Rand) []place {
	var odds []float64
	var options []place
	for k, part := range p {
		for _, width := range part.Widths {
			odds, options = append(odds, part.Weight*width.Share), append(options, place{part: k, width: width})
		}
	}
	places := make([]place, n)
	for i, option := range weights.Resample(odds, n, rng) {
		places[i] = options[option]
	}
	return places
}

func (p Proposal) push(places []place) [][]float64 {
	members, references := make([][]int, len(p)), make([][][]float64, len(p))
	for i, at := range places {
		members[at.part], references[at.part] = append(members[at.part], i), append(references[at.part], at.reference)
	}
	points := make([][]float64, len(places))
	for k, part := range p {
		pushed, _ := Transport(part.Map.Pushforward, references[k])
		for j, i := range members[k] {
			points[i] = pushed[j]
		}
	}
	return points
}

// Move proposes a new place for each point by a Crank–Nicolson step in the
// reference of a part that may have made it, and returns the log-density at the
// old points too. Steps scatter about the given size, and one of 1 or more is a
// fresh draw. The move is reversible for the proposal, so Metropolis–Hastings
// accepts by the ratio of importance weights.
func (p Proposal) Move(points [][]float64, size float64, rng *rand.Rand) (moved [][]float64, logProbs []float64) {
	const freshShare = 0.1
	logProbs, places := p.locate(points, rng)
	fresh := p.allocate(len(points), rng)
	rng.Shuffle(len(fresh), func(i, j int) { fresh[i], fresh[j] = fresh[j], fresh[i] })
	for i, at := range places {
		step := size * math.Exp(0.6*rng.NormFloat64())
		if step >= 1 || rng.Float64() < freshShare {
			step, at.part, at.width = 1, fresh[i].part, fresh[i].width
		}
		memory, next := math.Sqrt(1-step*step), make([]float64, len(at.reference))
		for j, v := range at.reference {
			next[j] = memory*v + step*at.width.scaleOf(j)*rng.NormFloat64()
		}
		places[i] = place{part: at.part, reference: next}
	}
	return p.push(places), logProbs
}
