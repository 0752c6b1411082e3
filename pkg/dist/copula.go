package dist

import (
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/knothe-maps/knothe/pkg/internal/field"
)

// Correlation ties some of a prior's parameters together. It has either Rows or Draws.
type Correlation struct {
	// Members are places among the prior's Names. Each depends on the normal coordinates of those before it here.
	Members []int
	// Rows has each member's row of the correlation matrix. A row ends at the diagonal, and may leave out the zeros at its start.
	// Correlations that are given the same slice share its factor.
	Rows [][]float64
	// Draws has each member's values in an ensemble. With no more draws than members the correlation is singular,
	// and the prior has no density.
	Draws [][]float64
}

// Correlated returns the prior in which each parameter keeps its distribution, and the
// normal scores of the members are correlated: a Gaussian copula. The result keeps no argument's numbers.
func (p *Prior) Correlated(correlations ...Correlation) (*Prior, error) {
	c, isTaken := &copula{margins: p}, make([]bool, len(p.names))
	factored := map[*[]float64]*correlationRoot{}
	for _, correlation := range correlations {
		for _, k := range correlation.Members {
			if k < 0 || k >= len(isTaken) || isTaken[k] {
				return nil, fmt.Errorf("a correlation needs parameters that are in no other, each once, but has the place %d", k)
			}
			isTaken[k] = true
		}
		root, err := correlation.root(p.names, factored)
		if err != nil {
			return nil, err
		}
		c.roots = append(c.roots, root)
	}
	slices.SortFunc(c.roots, func(a, b *correlationRoot) int { return a.from - b.from })
	if err := c.divide(); err != nil {
		return nil, err
	}
	c.scores.New = func() any { return new(make([]float64, len(p.names))) }
	return &Prior{names: p.names, blocks: []block{c}, offsets: []int{0}}, nil
}

// copula gives the margins the scores L·z in place of z.
type copula struct {
	margins *Prior
	roots   []*correlationRoot
	// runs are the roots as the engine sees them.
	runs   []field.Block
	scores sync.Pool
}

// divide finds the runs of adjacent coordinates that hold the roots. Roots whose members are interleaved share a run.
func (c *copula) divide() error {
	// The engine's work on each run touches every coordinate, so many roots are joined where they can be.
	const mostApart = 16
	var runs []*copulaRun
	for _, root := range c.roots {
		from, to := root.from, root.to
		if n := len(runs); n == 0 || from > runs[n-1].to || from == runs[n-1].to && len(c.roots) <= mostApart {
			runs = append(runs, &copulaRun{from: from})
		}
		last := runs[len(runs)-1]
		last.to, last.roots = max(last.to, to), append(last.roots, root)
	}
	ends := append(slices.Clone(c.margins.offsets[1:]), len(c.margins.names))
	for i, b := range c.margins.blocks {
		switch names, at := c.margins.names, c.margins.offsets[i]; b.(type) {
		case *correlated, *copula, *varying:
			if k := slices.IndexFunc(runs, func(r *copulaRun) bool { return at < r.to && r.from < ends[i] }); k >= 0 {
				return fmt.Errorf("%s has a correlation of its own, and cannot stand among the correlated parameters from %s to %s",
					names[max(at, runs[k].from)], names[runs[k].from], names[runs[k].to-1])
			}
		}
	}
	for _, run := range runs {
		c.runs = append(c.runs, field.Block{Offset: run.from, Factor: run})
	}
	return nil
}

func (c *copula) fromNormal(x, z []float64, _ int) {
	kept := c.scores.Get().(*[]float64)
	defer c.scores.Put(kept)
	scores := *kept
	copy(scores, z)
	for _, root := range c.roots {
		root.apply(scores, z, 0)
		for _, k := range root.members {
			if math.IsInf(z[k], 0) { // The sum is NaN if another z is infinite too.
				scores[k] = z[k]
			}
		}
	}
	c.margins.FromNormal(x, scores)
}

func (c *copula) toNormal(z, x []float64, _ int) {
	c.margins.ToNormal(z, x)
	for _, root := range c.roots {
		root.solve(z, 0)
	}
}

func (c *copula) logProb(x []float64, _ int) float64 {
	sum := c.margins.LogProb(x)
	if math.IsInf(sum, -1) {
		return sum
	}
	scores := make([]float64, len(c.margins.names))
	c.margins.ToNormal(scores, x)
	z := slices.Clone(scores)
	for _, root := range c.roots {
		root.solve(z, 0)
		for _, k := range root.members {
			if math.IsInf(scores[k], 0) {
				return math.Inf(-1)
			}
			sum += (scores[k]*scores[k] - z[k]*z[k]) / 2
		}
		sum -= root.logDet()
	}
	return sum
}

// copulaRun is the field.Factor of the coordinates from one place up to another. Those in no root are left as they are.
type copulaRun struct {
	from, to int
	roots    []*correlationRoot
}

func (r *copulaRun) Size() int { return r.to - r.from }

func (r *copulaRun) Apply(x, z []float64) {
	copy(x, z)
	for _, root := range r.roots {
		root.apply(x, z, r.from)
	}
}

func (r *copulaRun) Solve(z, x []float64) {
	copy(z, x)
	for _, root := range r.roots {
		root.solve(z, r.from)
	}
}

func (r *copulaRun) ApplyTransposed(z, x []float64) {
	copy(z, x)
	for _, root := range r.roots {
		root.applyTransposed(z, x, r.from)
	}
}

func (r *copulaRun) LogDet() (sum float64) {
	for _, root := range r.roots {
		sum += root.logDet()
	}
	return sum
}
