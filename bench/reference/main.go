// Command reference writes bench/cases/references, by Hamiltonian Monte Carlo with each
// model's own adjoint. It shares no numerical code with the engine.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/bench/cases"
)

const (
	stages, perStage, draws, batches = 8, 45, 6000, 60
	pathLength                       = 12
)

func main() {
	for _, f := range cases.NonlinearFields() {
		text, err := json.Marshal(reference(f))
		if err == nil {
			err = os.WriteFile("bench/cases/references/"+f.Name+".json", append(text, '\n'), 0o666)
		}
		if err != nil {
			log.Fatal(err)
		}
	}
}

// chain moves in the field itself. Its mass matrix is the Gauss–Newton curvature.
type chain struct {
	cases.Field
	data            []float64
	precision, mass mat.SymDense
	inverseMass     mat.SymDense
	root            mat.TriDense
	x               []float64
	step            float64
	rng             *rand.Rand
}

func apply(m mat.Matrix, v []float64) []float64 {
	var product mat.VecDense
	product.MulVec(m, mat.NewVecDense(len(v), v))
	return product.RawVector().Data
}

func invert(dst, m *mat.SymDense) (factor mat.Cholesky) {
	if !factor.Factorize(m) || factor.InverseTo(dst) != nil {
		log.Fatal("a matrix is not positive definite")
	}
	return factor
}

func (c *chain) energy(x []float64) (float64, []float64) {
	residuals, adjoint := c.Simulate(x)
	floats.Sub(residuals, c.data)
	gradient := apply(&c.precision, x)
	energy := (floats.Dot(x, gradient) + floats.Dot(residuals, residuals)/(c.Noise*c.Noise)) / 2
	floats.AddScaled(gradient, 1/(c.Noise*c.Noise), adjoint(residuals))
	return energy, gradient
}

// adapt sets the mass from the mean curvature at some points.
func (c *chain) adapt(points [][]float64) {
	c.mass.CopySym(&c.precision)
	for _, x := range points {
		_, adjoint := c.Simulate(x)
		for k := range c.data {
			unit := make([]float64, len(c.data))
			unit[k] = 1 / c.Noise
			c.mass.SymRankOne(&c.mass, 1/float64(len(points)), mat.NewVecDense(len(x), adjoint(unit)))
		}
	}
	factor := invert(&c.inverseMass, &c.mass)
	factor.LTo(&c.root)
}

func (c *chain) move() (isAccepted bool) {
	momentum, x, step := make([]float64, len(c.x)), slices.Clone(c.x), c.step*(0.5+c.rng.Float64())
	for i := range momentum {
		momentum[i] = c.rng.NormFloat64()
	}
	energy, gradient := c.energy(x)
	threshold := energy + floats.Dot(momentum, momentum)/2 + c.rng.ExpFloat64()
	momentum = apply(&c.root, momentum)
	for range min(1+int(pathLength/c.step), 40) {
		floats.AddScaled(momentum, -step/2, gradient)
		floats.AddScaled(x, step, apply(&c.inverseMass, momentum))
		energy, gradient = c.energy(x)
		floats.AddScaled(momentum, -step/2, gradient)
	}
	if isAccepted = energy+floats.Dot(momentum, apply(&c.inverseMass, momentum))/2 < threshold; isAccepted {
		c.x = x
	}
	return isAccepted
}

type document struct {
	Method     string                   `json:"method"`
	Parameters map[string]cases.Moments `json:"parameters"`
}

func reference(f cases.Field) document {
	n := len(f.Points)
	c := &chain{Field: f, data: f.Data(), mass: *mat.NewSymDense(n, nil), x: make([]float64, n), step: 0.1, rng: rand.New(rand.NewPCG(1, 1))}
	for i := range n {
		for j := range i + 1 {
			c.mass.SetSym(i, j, f.Covariance(i, j))
		}
	}
	invert(&c.precision, &c.mass)
	for seen, stage := [][]float64{c.x}, 0; stage < stages; stage++ {
		c.adapt(seen)
		seen = nil
		for i := range perStage {
			if c.step *= 0.96; c.move() {
				c.step *= 1.055
			}
			if i%5 == 4 {
				seen = append(seen, c.x)
			}
		}
	}
	all := mat.NewDense(draws, n, nil)
	for i := range draws {
		c.move()
		all.SetRow(i, c.x)
	}
	d, leastESS := document{Parameters: map[string]cases.Moments{}}, math.Inf(1)
	for j := range n {
		values, means := mat.Col(nil, j, all), []float64{}
		for batch := range slices.Chunk(values, draws/batches) {
			means = append(means, stat.Mean(batch, nil))
		}
		mean, sd := stat.MeanStdDev(values, nil)
		d.Parameters[fmt.Sprintf("m[%d]", j+1)] = cases.Moments{Mean: math.Round(1e4*mean) / 1e4, SD: math.Round(1e4*sd) / 1e4}
		leastESS = min(leastESS, batches*sd*sd/stat.Variance(means, nil))
	}
	d.Method = fmt.Sprintf("Hamiltonian Monte Carlo with adjoint gradients, %d draws; least ESS by batch means %.0f", draws, leastESS)
	return d
}
