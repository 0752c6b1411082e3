package dist

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/knothe-maps/knothe/pkg/internal/field"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
)

// Matern describes a normal field whose correlation falls with distance.
type Matern struct {
	// Points has the coordinates of each element.
	Points [][]float64
	// Smoothness is 0.5, 1.5, 2.5 or +Inf.
	Length, Smoothness float64
	// Mean and SD may use the values of all earlier parameters. They are 0 and 1 if nil.
	Mean func(i int, earlier []float64) float64
	SD   func(earlier []float64) float64
}

// Field returns the parameters name[1], name[2] and so on. Above 1,500 points the
// covariance is Vecchia's approximation, in which an element may depend on the
// normal coordinates of later ones.
func Field(name string, m Matern) Parameter {
	if m.Mean == nil {
		m.Mean = func(int, []float64) float64 { return 0 }
	}
	if m.SD == nil {
		m.SD = func([]float64) float64 { return 1 }
	}
	// A likelihood worker never needs the factor.
	factor := sync.OnceValue(func() field.Factor { return field.Matern{Length: m.Length, Smoothness: m.Smoothness}.Factor(m.Points) })
	return Parameter{name: name, names: elementNames(name, len(m.Points)), block: &correlated{factor, m.Mean, m.SD}, err: m.check()}
}

func (m Matern) check() error {
	switch {
	case !positive(m.Length):
		return fmt.Errorf("the length must be positive and finite, but is %g", m.Length)
	case !field.Matern{Smoothness: m.Smoothness}.HasFormula():
		return fmt.Errorf("the smoothness must be 0.5, 1.5, 2.5 or inf, but is %g", m.Smoothness)
	case slices.ContainsFunc(m.Points, func(p []float64) bool {
		return len(p) == 0 || len(p) != len(m.Points[0]) || slices.ContainsFunc(p, func(v float64) bool { return !(math.Abs(v) < 1e150) })
	}):
		return errors.New("each point needs the same number of finite coordinates")
	}
	return nil
}

// CorrelatedBlocks tells package infer where the fields, multivariate normals and correlated parameters are.
func (p *Prior) CorrelatedBlocks() (blocks []field.Block) {
	for i, b := range p.blocks {
		switch b := b.(type) {
		case *correlated:
			blocks = append(blocks, field.Block{Offset: p.offsets[i], Factor: b.factor()})
		case *varying:
			blocks = append(blocks, b.asBlock(p.offsets[i]))
		case *copula:
			blocks = slices.Concat(b.margins.CorrelatedBlocks(), b.runs)
			slices.SortFunc(blocks, func(a, b field.Block) int { return a.Offset - b.Offset })
		}
	}
	return blocks
}

// correlated is x = mean + sd·L·z.
type correlated struct {
	factor func() field.Factor
	mean   func(i int, earlier []float64) float64
	sd     func(earlier []float64) float64
}

// scale is NaN where the sd is impossible.
func (b *correlated) scale(earlier []float64) float64 {
	if sd := b.sd(earlier); positive(sd) {
		return sd
	}
	return math.NaN()
}

func (b *correlated) fromNormal(x, z []float64, at int) {
	l, sd := b.factor(), b.scale(x[:at])
	l.Apply(x[at:at+l.Size()], z[at:at+l.Size()])
	for i := range l.Size() {
		x[at+i] = b.mean(i, x[:at]) + sd*x[at+i]
		if math.IsInf(z[at+i], 0) { // the sum is NaN if an earlier z is infinite too
			x[at+i] = z[at+i]
		}
	}
}

func (b *correlated) toNormal(z, x []float64, at int) {
	l, sd := b.factor(), b.scale(x[:at])
	standard := make([]float64, l.Size())
	for i := range standard {
		standard[i] = (x[at+i] - b.mean(i, x[:at])) / sd
	}
	l.Solve(z[at:at+l.Size()], standard)
}

func (b *correlated) logProb(x []float64, at int) float64 {
	l, z := b.factor(), make([]float64, len(x))
	b.toNormal(z, x, at)
	sum := -l.LogDet() - float64(l.Size())*math.Log(b.scale(x[:at]))
	for _, v := range z[at : at+l.Size()] {
		sum += normal.LogProb(v)
	}
	return sum
}
