package neural

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/network"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
)

// posterior is an emulator's, on the coordinates that it depends on. It travels to workers.
type posterior struct {
	Slopes      single.Matrix     `json:"slopes"`
	Offset      []float32         `json:"offset"`
	Networks    []network.Network `json:"networks"`
	Likelihood  likelihood        `json:"likelihood"`
	Hierarchies []hierarchy       `json:"hierarchies,omitempty"`
}

// pass evaluates a posterior at batches of one size.
type pass struct {
	posterior
	networks          []*network.Pass
	transposed        single.Matrix
	codes, curvatures single.Matrix
	direct            single.Matrix
}

func (p posterior) newPass(rows int) *pass {
	return &pass{
		posterior: p, networks: list.Map(p.Networks, func(n network.Network) *network.Pass { return n.NewPass(rows) }), transposed: p.Slopes.T(),
		codes: single.New(rows, p.Slopes.Cols), curvatures: single.New(rows, p.Slopes.Cols), direct: single.New(rows, p.Slopes.Rows),
	}
}

// forward sets the log-likelihoods, and leaves their gradients in codes and direct.
func (p *pass) forward(places single.Matrix, logLikelihoods []float64) {
	single.MulTo(p.codes, places, p.Slopes)
	for _, n := range p.networks {
		single.Add(p.codes.Data, 1/float32(len(p.networks)), n.Forward(places).Data)
	}
	clear(p.direct.Data)
	for i := range places.Rows {
		single.Add(p.codes.Row(i), 1, p.Offset)
		logLikelihoods[i] = p.Likelihood.at(places.Row(i), p.codes.Row(i), p.curvatures.Row(i), p.direct.Row(i))
	}
}

// backward turns a gradient by the codes into one by the places.
func (p *pass) backward(byCodes, gradient single.Matrix) {
	single.MulTo(gradient, byCodes, p.transposed)
	for _, n := range p.networks {
		byInputs := n.Backward(byCodes)
		for i := range gradient.Rows {
			single.Add(gradient.Row(i)[:byInputs.Cols], 1/float32(len(p.networks)), byInputs.Row(i))
		}
	}
}

// tempered is the posterior with its likelihood to a power, as an hmc.Density.
func (p *pass) tempered(beta float64) func(places single.Matrix, logDensity []float64, gradient single.Matrix) {
	scratch := make([]float32, p.Slopes.Rows)
	return func(places single.Matrix, logDensity []float64, gradient single.Matrix) {
		p.forward(places, logDensity)
		p.backward(p.codes, gradient)
		for i, v := range places.Data {
			gradient.Data[i] = float32(beta)*(gradient.Data[i]+p.direct.Data[i]) - v
		}
		for i := range places.Rows {
			logDensity[i] = beta*logDensity[i] - single.Dot(places.Row(i), places.Row(i))/2
			for _, h := range p.Hierarchies {
				logDensity[i] += h.correct(places.Row(i), gradient.Row(i), scratch)
			}
		}
	}
}

// probes returns rows whose mean outer product is the log-likelihood's mean curvature at the places, by Gauss and Newton.
func (p posterior) probes(places single.Matrix, rng *rand.Rand) kernel.Matrix {
	pass, gradient := p.newPass(places.Rows), single.New(places.Rows, places.Cols)
	pass.forward(places, make([]float64, places.Rows))
	var rows [][]float64
	for len(rows) < 8*places.Cols+1000 {
		for i, curvature := range pass.curvatures.Data {
			pass.codes.Data[i] = float32(math.Sqrt(math.Abs(float64(curvature))) * rng.NormFloat64())
		}
		pass.backward(pass.codes, gradient)
		for i := range gradient.Rows {
			single.Add(gradient.Row(i), float32(rng.NormFloat64()), pass.direct.Row(i))
		}
		rows = append(rows, gradient.Double()...)
	}
	return kernel.FromRows(slices.DeleteFunc(rows, func(row []float64) bool {
		return slices.ContainsFunc(row, func(v float64) bool { return math.IsNaN(v * 0) })
	}))
}

// addPriorPrecision adds the prior's mean curvature at the places.
func (p posterior) addPriorPrecision(to kernel.Matrix, places single.Matrix) {
	for j := range to.Rows {
		to.Set(j, j, to.At(j, j)+1)
	}
	add := func(i, j int, v float32) { to.Set(i, j, to.At(i, j)+float64(v)/float64(places.Rows)) }
	for _, h := range p.Hierarchies {
		for _, place := range rowsOf(places) {
			precision := exp(-2 * h.moments(place, make([]float32, len(h.Places))))
			for _, j := range h.Places {
				add(j, j, precision-1)
			}
			for _, a := range h.Hypers {
				_, f := a.at(0, place)
				_, g := a.at(1, place)
				for i, j := range h.Places {
					add(j, a.Coordinate, -precision*f*a.Shift[i])
					add(a.Coordinate, j, -precision*f*a.Shift[i])
				}
				for _, b := range h.Hypers {
					_, otherF := b.at(0, place)
					_, otherG := b.at(1, place)
					add(a.Coordinate, b.Coordinate, precision*f*otherF*float32(single.Dot(a.Shift, b.Shift))+2*float32(len(h.Places))*g*otherG)
				}
			}
		}
	}
}
