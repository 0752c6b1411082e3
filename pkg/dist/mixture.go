package dist

import (
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
)

// Point returns the distribution that has all its mass at one value.
func Point(value float64) Distribution {
	if !finite(value) {
		return invalid(flaw("a point mass must lie at a finite value"), value)
	}
	return Distribution{family: point{}, args: args{a: value}}
}

type point struct{}

func (point) support(p args) (lo, hi float64)      { return p.a, p.a }
func (point) logProb(args, float64) float64        { return 0 }
func (point) fromNormal(p args, _ float64) float64 { return p.a }
func (point) toNormal(args, float64) float64       { return math.Inf(1) }
func (point) rand(p args, _ *rand.Rand) float64    { return p.a }

// Mixture returns the distribution of a value that comes from first with the probability share, and else from second.
// At a value that has a probability of its own, such as a Point, LogProb is the log of that, and no density adds to it.
// A mixture with such values cannot be truncated; truncate its parts.
func Mixture(share float64, first, second Distribution) Distribution {
	for _, part := range [2]*Distribution{&first, &second} {
		if _, flawed := part.family.(flaw); flawed || part.family == nil {
			return *part
		}
	}
	if !(share >= 0 && share <= 1) {
		return invalid(flaw("mixture's share must lie from 0 to 1"), share)
	}
	m := &mixture{parts: [2]Distribution{first, second}, logShares: [2]float64{math.Log(share), math.Log1p(-share)}}
	if first.discrete() || second.discrete() {
		return Distribution{family: lumpyMixture{m}, args: args{a: share}}
	}
	return Distribution{family: m, args: args{a: share}}
}

type mixture struct {
	parts     [2]Distribution
	logShares [2]float64
}

// lumpyMixture has values with a probability of their own.
type lumpyMixture struct{ *mixture }

func (m lumpyMixture) rand(p args, rng *rand.Rand) float64 {
	if rng.Float64() < p.a {
		return m.parts[0].Rand(rng)
	}
	return m.parts[1].Rand(rng)
}

func (m *mixture) support(args) (lo, hi float64) {
	lo, hi = m.parts[0].Support()
	otherLo, otherHi := m.parts[1].Support()
	return min(lo, otherLo), max(hi, otherHi)
}

func (m *mixture) logProb(_ args, x float64) float64 {
	logProb, _ := m.measure(x)
	return logProb
}

// measure also says whether x is a value with a probability. That does not depend on the
// shares, so that likelihoods at different parameters are of one kind.
func (m *mixture) measure(x float64) (logProb float64, isProbability bool) {
	logProb = math.Inf(-1)
	for k := range m.parts {
		var own float64
		var isOwnProbability bool
		if inner, isNested := m.parts[k].family.(lumpyMixture); isNested {
			own, isOwnProbability = inner.measure(x)
		} else {
			own = m.parts[k].LogProb(x)
			isOwnProbability = m.parts[k].discrete() && own > math.Inf(-1)
		}
		switch own += m.logShares[k]; {
		case isOwnProbability && !isProbability:
			logProb, isProbability = own, true
		case isOwnProbability == isProbability:
			logProb = logSum(logProb, own)
		}
	}
	return logProb, isProbability
}

func (m *mixture) toNormal(_ args, x float64) float64 {
	first, second := m.parts[0].ToNormal(x), m.parts[1].ToNormal(x)
	logTail := func(side float64) float64 {
		return logSum(m.logShares[0]+normal.LogCDF(side*first), m.logShares[1]+normal.LogCDF(side*second))
	}
	if below := logTail(1); below < -math.Ln2 {
		return normal.QuantileLog(below)
	}
	return -normal.QuantileLog(logTail(-1))
}

// fromNormal bisects the floats between the parts' quantiles, which finds a jump exactly.
func (m *mixture) fromNormal(p args, z float64) float64 {
	first, second := m.parts[0].FromNormal(z), m.parts[1].FromNormal(z)
	lo, hi := rankOf(min(first, second)), rankOf(max(first, second))
	for lo < hi {
		if middle := lo + (hi-lo)/2; m.toNormal(p, ofRank(middle)) >= z {
			hi = middle
		} else {
			lo = middle + 1
		}
	}
	return ofRank(lo) + 0 // -0 becomes 0
}

// rankOf numbers the floats in their order.
func rankOf(x float64) uint64 {
	if math.Signbit(x) {
		return ^math.Float64bits(x)
	}
	return math.Float64bits(x) | 1<<63
}

func ofRank(rank uint64) float64 {
	if rank < 1<<63 {
		return math.Float64frombits(^rank)
	}
	return math.Float64frombits(rank &^ (1 << 63))
}
