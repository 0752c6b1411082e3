package mapfit

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// A fit with manyProducts is dense, and then pays at most denseCost for a term.
const manyProducts, denseCost = 40, 1.1

// design is a dictionary of monomials evaluated at weighted points, from which
// regress picks the few that explain a response.
type design struct {
	dictionary []monomial
	// features has a row for each monomial, times the roots of the weights.
	features kernel.Matrix
	roots    []float64
	gram     kernel.Matrix
	count    float64
}

// newDesign evaluates the dictionary on columns, which has a row for each coordinate.
func newDesign(dictionary []monomial, columns kernel.Matrix, w []float64, count float64, buffer *[]float64) *design {
	if size := len(dictionary) * len(w); cap(*buffer) < size {
		*buffer = make([]float64, 2*size)
	}
	d := &design{dictionary: dictionary, features: kernel.Wrap(len(dictionary), len(w), *buffer), count: count}
	d.roots = d.features.Row(0)
	copy(d.roots, w)
	kernel.Sqrt(d.roots)
	for j := 1; j < len(dictionary); j++ {
		m := dictionary[j]
		floats.MulTo(d.features.Row(j), d.features.Row(m.parent), columns.Row(m.factors[len(m.factors)-1]))
	}
	d.gram = kernel.Gram(d.features)
	return d
}

// regression is a sparse least-squares fit.
type regression struct {
	terms  []layer.Term
	fitted []float64
	// included marks the terms in the dictionary.
	included []bool
	// cost is the terms' charge against the log-likelihood, in nats.
	cost float64
}

// regress adds and drops terms while the log-likelihood less the terms' costs
// rises. The constant always stays. With linearFirst it starts from all linear
// terms, which finds those that matter only together.
func (d *design) regress(response []float64, linearFirst bool) regression {
	scaled := floats.MulTo(make([]float64, len(response)), response, d.roots)
	s := newSweeper(d.gram, d.features, scaled)
	s.sweep(0)
	most := max(1, int(d.count/2.5))
	for j := 1; linearFirst && j < len(d.dictionary) && len(d.dictionary[j].factors) == 1; j++ {
		if s.size < most && s.independent(j) {
			s.sweep(j)
		}
	}
	d.search(s, most, math.Inf(1))
	// Where many terms have proved real, the next ones are likely to be real too.
	if products := s.size - d.linearAmong(s.included); products >= manyProducts {
		d.search(s, most, denseCost)
	}
	fit := regression{included: s.included, fitted: make([]float64, len(response))}
	for j, m := range d.dictionary {
		if s.included[j] {
			fit.terms = append(fit.terms, layer.Term{Coefficient: s.coefficient(j), Factors: m.factors})
			fit.cost += m.cost
			floats.AddScaled(fit.fitted, s.coefficient(j), d.features.Row(j))
		}
	}
	floats.Div(fit.fitted, d.roots)
	return fit
}

func (d *design) search(s *sweeper, most int, highestCost float64) {
	for range 3 * len(d.dictionary) {
		j := d.bestMove(s, most, highestCost)
		if j == 0 {
			return
		}
		s.sweep(j)
	}
}

func (d *design) linearAmong(included []bool) (n int) {
	for j, m := range d.dictionary {
		if included[j] && len(m.factors) < 2 {
			n++
		}
	}
	return n
}

// bestMove returns the term whose entry or exit gains most, or 0 if none gains.
func (d *design) bestMove(s *sweeper, most int, highestCost float64) int {
	best, bestGain := 0, 1e-9
	freedom, residual := max(d.count-float64(s.size)-1, 0.5), s.residual()
	for j := 1; j < len(d.dictionary); j++ {
		cost := min(d.dictionary[j].cost, highestCost)
		if s.included[j] {
			cost = -cost
		} else if s.size >= most || !s.independent(j) {
			continue
		}
		if gain := 0.5*freedom*math.Log(residual/s.residualAfter(j)) - cost; gain > bestGain {
			best, bestGain = j, gain
		}
	}
	return best
}

// sweeper holds the normal equations under Goodnight's reversible sweep
// operator, with the response last.
type sweeper struct {
	table, gram kernel.Matrix
	included    []bool
	size        int
	// rounding is the residual sum of squares that rounding alone could leave.
	rounding float64
}

func newSweeper(gram, features kernel.Matrix, response []float64) *sweeper {
	p := gram.Rows
	s := &sweeper{table: kernel.New(p+1, p+1), gram: gram, included: make([]bool, p)}
	for j := range p {
		copy(s.table.Row(j), gram.Row(j))
		product := floats.Dot(features.Row(j), response)
		s.table.Set(j, p, product)
		s.table.Set(p, j, product)
	}
	s.table.Set(p, p, floats.Dot(response, response))
	s.rounding = 1e-14*s.table.At(p, p) + math.SmallestNonzeroFloat64
	return s
}

func (s *sweeper) sweep(j int) {
	pivotRow := s.table.Row(j)
	inverse := 1 / pivotRow[j]
	floats.Scale(inverse, pivotRow)
	for i := range s.table.Rows {
		if row := s.table.Row(i); i != j {
			factor := row[j]
			floats.AddScaled(row, -factor, pivotRow)
			row[j] = -factor * inverse
		}
	}
	pivotRow[j] = inverse
	if s.included[j] = !s.included[j]; s.included[j] {
		s.size++
	} else {
		s.size--
	}
}

func (s *sweeper) independent(j int) bool { return s.table.At(j, j) > 1e-11*s.gram.At(j, j) }

func (s *sweeper) coefficient(j int) float64 { return s.table.At(j, s.gram.Rows) }

func (s *sweeper) residual() float64 { return max(s.table.At(s.gram.Rows, s.gram.Rows), s.rounding) }

func (s *sweeper) residualAfter(j int) float64 {
	p := s.gram.Rows
	return max(s.table.At(p, p)-s.table.At(p, j)*s.table.At(j, p)/s.table.At(j, j), s.rounding)
}
