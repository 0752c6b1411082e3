package cases

import (
	"embed"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// references are written by go run ./bench/reference.
//
//go:embed references
var references embed.FS

// Field is an inverse problem for a normal field, with simulated data and normal noise.
type Field struct {
	Name string
	dist.Matern
	// MeanSD, if positive, is the sd of an unknown mean, which comes before the field among the parameters.
	SD, MeanSD float64
	Noise      float64
	// Simulate returns the predictions for a field, and the function that pulls a gradient by them back to the field.
	Simulate func(field []float64) (predictions []float64, adjoint func(byPredictions []float64) []float64)
}

// Covariance is the prior's between two elements, by the formula for a smoothness of 0.5 or 1.5.
func (f Field) Covariance(i, j int) float64 {
	s := math.Sqrt(2*f.Smoothness) * floats.Distance(f.Points[i], f.Points[j], 2) / f.Length
	return f.MeanSD*f.MeanSD + f.SD*f.SD*(1+(f.Smoothness-0.5)*s)*math.Exp(-s)
}

func (f Field) prior() *dist.Prior {
	f.Matern.SD = func([]float64) float64 { return f.SD }
	if f.MeanSD == 0 {
		return must(dist.NewPrior(dist.Field("m", f.Matern)))
	}
	f.Mean = func(_ int, earlier []float64) float64 { return earlier[0] }
	return must(dist.NewPrior(dist.Scalar("mean", dist.Normal(0, f.MeanSD)), dist.Field("m", f.Matern)))
}

// Data are the predictions for one draw from the prior, with noise.
func (f Field) Data() []float64 {
	prior, rng := f.prior(), rand.New(rand.NewPCG(5, 5))
	z, x := make([]float64, len(prior.Names())), make([]float64, len(prior.Names()))
	for i := range z {
		z[i] = rng.NormFloat64()
	}
	prior.FromNormal(x, z)
	data, _ := f.Simulate(x[len(x)-len(f.Points):])
	for i := range data {
		data[i] += f.Noise * rng.NormFloat64()
	}
	return data
}

func (f Field) asCase(truth func(data []float64) Truth) Case {
	data := sync.OnceValue(f.Data)
	return Case{Name: f.Name, Truth: sync.OnceValue(func() Truth { return truth(data()) }), Problem: infer.Problem{
		Prior: f.prior(),
		Predict: func(x []float64) ([]float64, error) {
			predictions, _ := f.Simulate(x[len(x)-len(f.Points):])
			return predictions, nil
		},
		Observe: func(_, predictions []float64) (sum float64) {
			for i, v := range data() {
				sum -= (v - predictions[i]) * (v - predictions[i])
			}
			return sum / (2 * f.Noise * f.Noise)
		},
	}}
}

// NonlinearFields have references from chains with the model's own adjoint.
func NonlinearFields() []Field { return []Field{tomography(), transientFlow()} }

// Fields are the large problems that need no simulator to be built.
func Fields() (all []Case) {
	for _, f := range NonlinearFields() {
		all = append(all, f.asCase(func([]float64) (truth Truth) {
			must(0, json.Unmarshal(must(references.ReadFile("references/"+f.Name+".json")), &truth))
			return truth
		}))
	}
	return append(all, Blurred(10), Blurred(32), Blurred(100))
}

func squareGrid(side int) (points [][]float64) {
	for i := range side * side {
		points = append(points, []float64{(float64(i%side) + 0.5) / float64(side), (float64(i/side) + 0.5) / float64(side)})
	}
	return points
}

// A footprint is a weighted sum over some cells.
type footprint struct {
	cells   []int
	weights []float64
}

func (f footprint) of(value func(cell int) float64) (sum float64) {
	for k, cell := range f.cells {
		sum += f.weights[k] * value(cell)
	}
	return sum
}

// Blurred observes 200 local averages of a field on a square grid, so its posterior is normal.
func Blurred(side int) Case {
	const observations, radius = 200, 0.1
	f := Field{Name: fmt.Sprint("linear-", side*side), Matern: dist.Matern{Points: squareGrid(side), Length: 0.2, Smoothness: 1.5}, SD: 1, Noise: 0.05}
	footprints, rng := make([]footprint, observations), rand.New(rand.NewPCG(3, 3))
	for k := range footprints {
		at, own := []float64{rng.Float64(), rng.Float64()}, &footprints[k]
		for i, p := range f.Points {
			if r := floats.Distance(p, at, 2) / radius; r < 1 {
				own.cells, own.weights = append(own.cells, i), append(own.weights, (1-r*r)*(1-r*r))
			}
		}
		floats.Scale(1/floats.Sum(own.weights), own.weights)
	}
	f.Simulate = func(field []float64) (predictions []float64, _ func([]float64) []float64) {
		for _, own := range footprints {
			predictions = append(predictions, own.of(func(cell int) float64 { return field[cell] }))
		}
		return predictions, nil
	}
	return f.asCase(func(data []float64) Truth { return f.kriged(footprints, data) })
}

// kriged is the closed form: the mean C·Aᵀ·S⁻¹·data and the covariance C - C·Aᵀ·S⁻¹·A·C, with S = A·C·Aᵀ + noise²·I.
func (f Field) kriged(footprints []footprint, data []float64) Truth {
	n := len(footprints)
	cross, total, row := mat.NewDense(n, len(f.Points), nil), mat.NewDense(n, n, nil), make([]float64, len(f.Points))
	for i := range f.Points {
		for j := range row {
			row[j] = f.Covariance(i, j)
		}
		for k, own := range footprints {
			cross.Set(k, i, own.of(func(cell int) float64 { return row[cell] }))
		}
	}
	for k, own := range footprints {
		for l := range n {
			total.Set(k, l, own.of(func(cell int) float64 { return cross.At(l, cell) }))
		}
		total.Set(k, k, total.At(k, k)+f.Noise*f.Noise)
	}
	var gain mat.Dense
	must(0, gain.Solve(total, cross))
	// The likelihood here lacks the noise's constant.
	var white mat.VecDense
	must(0, white.SolveVec(total, mat.NewVecDense(n, data)))
	logDet, _ := mat.LogDet(total)
	truth := Truth{Parameters: map[string]Moments{}, LogEvidence: float64(n)*math.Log(f.Noise) - (logDet+floats.Dot(data, white.RawVector().Data))/2, Tolerance: 0.5}
	for i := range f.Points {
		own := mat.Col(nil, i, &gain)
		truth.Parameters[fmt.Sprintf("m[%d]", i+1)] = Moments{Mean: floats.Dot(own, data), SD: math.Sqrt(f.Covariance(i, i) - floats.Dot(own, mat.Col(nil, i, cross)))}
	}
	return truth
}

// tomography has the times of straight rays between two boreholes, through a field of log slowness whose mean is unknown.
func tomography() Field {
	const side, depths, steps = 24, 12, 240
	var rays []footprint
	for k := range depths * depths {
		from, to := (float64(k/depths)+0.5)/depths, (float64(k%depths)+0.5)/depths
		var ray footprint
		for step := range steps {
			t := (float64(step) + 0.5) / steps
			if cell := int(side*(from+t*(to-from)))*side + int(side*t); !slices.Contains(ray.cells, cell) {
				ray.cells, ray.weights = append(ray.cells, cell), append(ray.weights, 0)
			}
			ray.weights[len(ray.weights)-1] += math.Hypot(1, to-from) / steps
		}
		rays = append(rays, ray)
	}
	return Field{
		Name: "tomography", Matern: dist.Matern{Points: squareGrid(side), Length: 0.2, Smoothness: 1.5}, SD: 0.4, MeanSD: 0.5, Noise: 0.02,
		Simulate: func(field []float64) (times []float64, _ func([]float64) []float64) {
			slowness := exponentials(field)
			for _, ray := range rays {
				times = append(times, ray.of(func(cell int) float64 { return slowness[cell] }))
			}
			return times, func(byTimes []float64) []float64 {
				gradient := make([]float64, len(field))
				for r, ray := range rays {
					for k, cell := range ray.cells {
						gradient[cell] += byTimes[r] * ray.weights[k] * slowness[cell]
					}
				}
				return gradient
			}
		},
	}
}

func exponentials(values []float64) []float64 {
	grown := make([]float64, len(values))
	for i, v := range values {
		grown[i] = math.Exp(v)
	}
	return grown
}
