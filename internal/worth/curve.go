package worth

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// folds is the number of parts for cross-validation. A draw's copies all lie in one.
const folds = 5

// A curve is a broken line that predicts the quantity from a measurement. Its errors are mean squares.
type curve struct {
	fittedError, heldOutError float64
	heldOutMisses             []float64
}

// bestCurve works on the measurement's normal scores, on which no outlier has much pull.
func (s *sample) bestCurve(measured []float64) (best curve, isFitted bool) {
	const leastDrawsPerSegment = 25
	scores := normalScores(measured)
	for _, segments := range []int{1, 2, 4, 8, 16, 32} {
		if s.effective < float64(leastDrawsPerSegment*segments) {
			break
		}
		if c := s.fitCurve(scores, segments); !isFitted || c.heldOutError < best.heldOutError {
			best, isFitted = c, true
		}
	}
	return best, isFitted
}

// normalScores gives tied values the score of their middle rank.
func normalScores(values []float64) []float64 {
	order, scores := make([]int, len(values)), make([]float64, len(values))
	for j := range order {
		order[j] = j
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(values[a], values[b]) })
	for first, end := 0, 0; first < len(order); first = end {
		for end < len(order) && values[order[end]] == values[order[first]] {
			end++
		}
		score := math.Erfinv(float64(first+end)/float64(len(order)) - 1)
		for _, j := range order[first:end] {
			scores[j] = score
		}
	}
	return scores
}

func (s *sample) fitCurve(scores []float64, segments int) curve {
	lowest, highest := floats.Min(scores), floats.Max(scores)
	place := func(j int) float64 { return (scores[j] - lowest) / (highest - lowest) * float64(segments) }
	var parts [folds]normalEquations
	for f := range parts {
		parts[f] = make(normalEquations, segments+1)
	}
	for j, q := range s.quantity {
		parts[s.origins[j]%folds].add(place(j), q)
	}
	var without [folds]brokenLine
	for f := range parts {
		without[f] = solve(slices.Concat(parts[:f], parts[f+1:]))
	}
	whole, c := solve(parts[:]), curve{heldOutMisses: make([]float64, len(scores))}
	for j, q := range s.quantity {
		miss, heldOut := q-whole.at(place(j)), q-without[s.origins[j]%folds].at(place(j))
		c.fittedError += miss * miss / float64(len(scores))
		c.heldOutError += heldOut * heldOut / float64(len(scores))
		c.heldOutMisses[j] = heldOut
	}
	return c
}

// A brokenLine has its height at the places 0, 1, 2 and so on.
type brokenLine []float64

func (l brokenLine) at(place float64) float64 {
	k, t := segmentOf(place, len(l))
	return (1-t)*l[k] + t*l[k+1]
}

// segmentOf returns the knot before a place, and how far past it the place is.
func segmentOf(place float64, knots int) (k int, t float64) {
	k = min(int(place), knots-2)
	return k, place - float64(k)
}

// normalEquations are those of a broken line's least squares. They are tridiagonal, with a row for each knot.
type normalEquations []struct{ diagonal, next, right float64 }

func (e normalEquations) add(place, value float64) {
	k, t := segmentOf(place, len(e))
	e[k].diagonal += (1 - t) * (1 - t)
	e[k].next += (1 - t) * t
	e[k].right += (1 - t) * value
	e[k+1].diagonal += t * t
	e[k+1].right += t * value
}

// solve sums some equations. A slight penalty on each step bridges the segments that have no draws.
func solve(parts []normalEquations) brokenLine {
	const stiffness = 0.1
	e := make(normalEquations, len(parts[0]))
	for k := range e {
		for _, part := range parts {
			e[k].diagonal, e[k].next, e[k].right = e[k].diagonal+part[k].diagonal, e[k].next+part[k].next, e[k].right+part[k].right
		}
		if k > 0 {
			e[k-1].diagonal, e[k-1].next, e[k].diagonal = e[k-1].diagonal+stiffness, e[k-1].next-stiffness, e[k].diagonal+stiffness
			factor := e[k-1].next / e[k-1].diagonal
			e[k].diagonal, e[k].right = e[k].diagonal-factor*e[k-1].next, e[k].right-factor*e[k-1].right
		}
	}
	line, following := make(brokenLine, len(e)), 0.0
	for k := len(e) - 1; k >= 0; k-- {
		following = (e[k].right - e[k].next*following) / e[k].diagonal
		line[k] = following
	}
	return line
}
