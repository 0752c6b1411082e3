//go:build !race

package hamiltonian_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distmv"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/hamiltonian"
)

const points, readings, length = 72, 24, 0.2

// survey reads every third point of a field. Its mean is 0.5·h[0], its sd e^(0.4·h[1]), and the
// noise's 0.1·e^(0.5·h[2]), where h are standard normal if they are unknown, and otherwise 0.
type survey struct {
	isUnknown   bool
	correlation float64
}

var data = list.Map(order.Natural(readings), func(k int) float64 { return 0.7 + math.Sin(0.4*float64(k)) + 0.15*math.Cos(float64(k*k)) })

func (s survey) moments(h []float64) (mean, sd, noise float64) {
	if !s.isUnknown {
		return 0, 1, 0.1
	}
	return 0.5 * h[0], math.Exp(0.4 * h[1]), 0.1 * math.Exp(0.5*h[2])
}

func (s survey) problem(t *testing.T) enginetest.Problem {
	prior, err := dist.NewPrior(dist.Vector("h", 3, dist.Normal(0, 1)), dist.Field("m", dist.Matern{
		Points: list.Map(order.Natural(points), func(i int) []float64 { return []float64{float64(i) / points} }), Length: length, Smoothness: 1.5,
		Mean: func(_ int, h []float64) float64 { mean, _, _ := s.moments(h); return mean },
		SD:   func(h []float64) float64 { _, sd, _ := s.moments(h); return sd },
	}))
	if err != nil {
		t.Fatal(err)
	}
	observe := func(x, predictions []float64) float64 {
		_, _, noise := s.moments(x)
		r := floats.SubTo(make([]float64, readings), data, predictions)
		sum := -readings*math.Log(noise) - r[0]*r[0]/(2*noise*noise)
		for k := 1; k < readings; k++ {
			innovation := r[k] - s.correlation*r[k-1]
			sum -= innovation * innovation / (2 * noise * noise * (1 - s.correlation*s.correlation))
		}
		return sum
	}
	return enginetest.Problem{Target: target.New(prior, target.Tempering{}, observe), Model: func(x []float64) artifact.Evaluation {
		predictions := list.Map(order.Natural(readings), func(k int) float64 { return x[3+3*k] })
		return artifact.Evaluation{Predictions: predictions, LogLikelihood: observe(x, predictions)}
	}}
}

// given returns the data's log-density at h, and the first two moments of h and of the field's point 31.
func (s survey) given(h []float64) (logDensity float64, moments []float64) {
	mean, sd, noise := s.moments(h)
	covariance := func(i, j int) float64 {
		r := math.Sqrt(3) * math.Abs(float64(i-j)) / points / length
		return sd * sd * (1 + r) * math.Exp(-r)
	}
	total, cross, centred := mat.NewSymDense(readings, nil), mat.NewVecDense(readings, nil), make([]float64, readings)
	for k := range readings {
		cross.SetVec(k, covariance(3*k, 31))
		centred[k] = data[k] - mean
		for l := range k + 1 {
			total.SetSym(k, l, covariance(3*k, 3*l)+noise*noise*math.Pow(s.correlation, float64(k-l)))
		}
	}
	var factor mat.Cholesky
	var gain mat.VecDense
	if !factor.Factorize(total) || factor.SolveVecTo(&gain, cross) != nil {
		panic("the covariance is singular")
	}
	kriged := mean + floats.Dot(gain.RawVector().Data, centred)
	return distmv.NormalLogProb(centred, make([]float64, readings), &factor) - floats.Dot(h, h)/2,
		[]float64{h[0], h[0] * h[0], h[1], h[1] * h[1], h[2], h[2] * h[2], kriged, kriged*kriged + sd*sd - mat.Dot(&gain, cross)}
}

// exact integrates over h on a grid.
func (s survey) exact() (moments []float64, logEvidence float64) {
	const side = 21
	var logDensities []float64
	var all [][]float64
	for i := range side * side * side {
		logDensity, moments := s.given([]float64{0.4*float64(i%side) - 4, 0.4*float64(i/side%side) - 4, 0.4*float64(i/side/side) - 4})
		logDensities, all = append(logDensities, logDensity), append(all, moments)
	}
	sum := make([]float64, len(all[0]))
	for i, w := range weights.Normalize(logDensities) {
		floats.AddScaled(sum, w, all[i])
	}
	// The problem's likelihood lacks the constants of the normal density.
	lacking := readings*normal.LogSqrt2Pi + (readings-1)*math.Log(1-s.correlation*s.correlation)/2
	return sum, floats.LogSumExp(logDensities) + 3*(math.Log(0.4)-normal.LogSqrt2Pi) + lacking
}

func TestAFieldMatchesItsClosedForm(t *testing.T) {
	for name, s := range map[string]survey{"unknown mean, sd and noise": {isUnknown: true}, "correlated noise": {correlation: 0.7}} {
		t.Run(name, func(t *testing.T) {
			config := s.problem(t).Config(t, 600, strategy.Named("hamiltonian", &hamiltonian.Strategy{}))
			config.Checks, config.Wanted.MaxEvaluations = append(config.Checks, check.Mixing), 4000
			o := enginetest.Run(t, config)
			exact, logEvidence := s.exact()
			if enginetest.ExpectEvidence(t, o, logEvidence); !(o.Sample.RHat() < check.MostRHat) || o.Scatter(o.Last()) > 0.2 {
				t.Fatalf("%+v after %d points, with log weights that scatter by %g", o.Verdict, len(o.Points), o.Scatter(o.Last()))
			}
			for k, index := range []int{0, 1, 2, 3 + 31} {
				mean, sd := stat.PopMeanStdDev(list.Map(o.Sample.Points, func(p history.Point) float64 { return p.X[index] }), weights.Normalize(o.Sample.LogWeights))
				if want := math.Sqrt(exact[2*k+1] - exact[2*k]*exact[2*k]); math.Abs(mean-exact[2*k]) > 0.15*want || math.Abs(sd/want-1) > 0.12 {
					t.Errorf("parameter %d is %g ± %g, want %g ± %g", index+1, mean, sd, exact[2*k], want)
				}
			}
		})
	}
}
