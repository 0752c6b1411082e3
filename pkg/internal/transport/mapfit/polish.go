package mapfit

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/layer"
	"github.com/knothe-maps/knothe/pkg/sdp"
)

// Family describes the SoS layers that Polish tries.
type Family struct {
	// Rank is the dimension of a lazy layer; the sample's own gives full layers.
	Rank   int     `json:"rank"`
	Degree int     `json:"degree"`
	Alpha  float64 `json:"alpha"`
	// Most limits the layers added to each map.
	Most int `json:"most"`
}

const (
	// sampledMass lets the fit use the density's values as a regression would.
	sampledMass = 0.95
	// leastGain, in nats on held-out points, is what a layer must earn.
	leastGain = 0.0015
	// mostMisses is how many sets of directions in a row may fail to earn it.
	mostMisses = 4
	// mostPolishPoints bounds the cost of a layer.
	mostPolishPoints = 30000
	// usableGap is the optimality gap up to which an unfinished solve is still tried.
	usableGap = 0.5
)

// Polish adds SoS layers to each map of Sample.Start while they help on a
// held-out quarter of the points. The score is their gain there.
func Polish(s Sample, family Family) (Fitted, error) {
	if err := s.check(); err != nil || s.Start == nil {
		return Fitted{}, err
	}
	c := s.cloud()
	split, logMixture := sharesUnder(s.Start, c.points)
	components := s.Start.Components()
	var fitted Fitted
	for k, share := range split {
		if part, _ := c.part(share); part.count < 100 {
			continue
		}
		r := newResidual(s, c, share, logMixture, components[k].Map)
		layers, gain, status, err := r.polish(family)
		if err != nil {
			return Fitted{}, err
		}
		components[k].Map = proposal.MapOf(c.dim(), slices.Concat(components[k].Map.Layers(), layers)...)
		fitted.Score += components[k].Weight * gain
		fitted.Status = string(status)
	}
	var err error
	fitted.Mixture, err = layer.NewMixture(components...)
	return fitted, err
}

// residual is one component's part of the target, pulled back to its reference.
type residual struct {
	training, heldOut layer.Data
	// within, if it has rows, holds the directions on which layers may act. The points are then plain draws of the target.
	within kernel.Matrix
}

// sampled is the share of a layer's mass that is estimated on the points.
func (r *residual) sampled() float64 {
	if r.within.Rows > 0 {
		return 0
	}
	return sampledMass
}

func (r *residual) directions(rank, passed int, alongAxes bool) [][]float64 {
	if r.within.Rows == 0 {
		return skewedDirections(r.training, sampledMass, rank, passed, alongAxes)
	}
	projected := r.training
	projected.Points = kernel.Mul(kernel.FromRows(projected.Points), r.within.T()).AllRows()
	return kernel.Orthonormal(kernel.Mul(kernel.FromRows(skewedDirections(projected, 0, rank, passed, alongAxes)), r.within)).AllRows()
}

func newResidual(s Sample, c cloud, share, logMixture []float64, m *layer.Map) *residual {
	var r residual
	pulled, _ := proposal.Transport(m.Pullback, c.points)
	logDensities := floats.SubTo(make([]float64, len(share)), logMixture, s.Logs.Row(1))
	logDensities = weights.Clip(logDensities, s.Clip)
	typical := floats.LogSumExp(logDensities) - math.Log(float64(len(share)))
	kept := 0
	for i := len(share) - 1; i >= 0 && kept < mostPolishPoints; i-- {
		logWeight, logMass := math.Log(share[i])+logDensities[i], math.Log(share[i]*c.weights[i])
		if logWeight < typical-7 && logMass < -7-math.Log(float64(len(share))) || math.IsInf(logWeight, 0) || !(floats.Dot(pulled[i], pulled[i]) < 1e4) {
			continue
		}
		data := &r.training
		if kept++; kept%4 == 0 {
			data = &r.heldOut
		}
		data.Points = append(data.Points, pulled[i])
		data.LogWeights = append(data.LogWeights, logWeight)
		data.LogRatios = append(data.LogRatios, logMass-logWeight)
	}
	return &r
}

func (r *residual) polish(family Family) (layers []layer.Layer, gain float64, status sdp.Status, err error) {
	if len(r.heldOut.Points) == 0 {
		return nil, 0, "", nil
	}
	dim := len(r.training.Points[0])
	for misses := 0; len(layers) < family.Most && misses < mostMisses; {
		opts := layer.SoSOptions{
			Degree: family.Degree, Alpha: family.Alpha, SampledMass: r.sampled(), Floor: 0.02, Penalty: 0.3,
			Solver: sdp.Options{Tolerance: 1e-2, MaxIterations: 80},
		}
		if family.Rank < dim {
			opts.Directions = r.directions(family.Rank, misses/2, (len(layers)+misses)%2 == 0)
		}
		data := possibleFor(r.training, family.Alpha)
		if r.within.Rows > 0 {
			data = layer.Data{Points: data.Points}
		}
		candidate, report, err := layer.FitSoS(data, opts)
		if err != nil {
			return nil, 0, "", err
		}
		status = report.Status
		heldOut, earned := pullThrough(candidate, r.heldOut, r.sampled())
		if !(earned > leastGain) || report.Status != sdp.Solved && !(report.Gap < usableGap) {
			if misses++; opts.Directions == nil {
				break
			}
			continue
		}
		r.training, _ = pullThrough(candidate, r.training, r.sampled())
		r.heldOut, layers, gain, misses = heldOut, append(layers, candidate), gain+earned-leastGain, 0
	}
	return layers, gain, status, nil
}

// possibleFor lifts zero ratios where the divergence would be infinite at them.
func possibleFor(data layer.Data, alpha float64) layer.Data {
	if alpha <= 0 {
		floor := floats.Max(data.LogRatios) - 20
		data.LogRatios = slices.Clone(data.LogRatios)
		for i, v := range data.LogRatios {
			data.LogRatios[i] = max(v, floor)
		}
	}
	return data
}

// pullThrough returns the data behind a layer, and by how much the layer lowers
// their Kullback–Leibler divergence from the reference.
func pullThrough(l layer.Layer, data layer.Data, sampledMass float64) (pulled layer.Data, gain float64) {
	points, logDensity := proposal.Transport(proposal.MapOf(l.Dim(), l).Pullback, data.Points)
	for i, xi := range points {
		logDensity[i] += proposal.LogReference(xi) - proposal.LogReference(data.Points[i])
	}
	n := len(points)
	pulled = layer.Data{
		Points:     points,
		LogWeights: floats.AddTo(make([]float64, n), data.LogWeights, logDensity),
		LogRatios:  floats.SubTo(make([]float64, n), data.LogRatios, logDensity),
	}
	sampled := floats.LogSumExp(pulled.LogWeights) - floats.LogSumExp(data.LogWeights)
	return pulled, floats.Dot(targetWeights(data), logDensity) - sampledMass*sampled
}

func targetWeights(data layer.Data) []float64 {
	return weights.Normalize(floats.AddTo(make([]float64, len(data.Points)), data.LogWeights, data.LogRatios))
}

// skewedDirections returns the axes, or else the directions, that carry most of
// the difference between the target's and the reference's second to fourth moments.
// It passes over so many half sets of the leading ones, which have been tried.
func skewedDirections(data layer.Data, sampledMass float64, rank, passed int, alongAxes bool) [][]float64 {
	const mostAxes = 20
	dim := len(data.Points[0])
	excess := targetWeights(data)
	floats.AddScaled(excess, -sampledMass, weights.Normalize(data.LogWeights))
	// Bounded features keep a far point from deciding alone.
	columns := kernel.FromRows(data.Points).T().Clone()
	marginal := make([]float64, dim)
	for j := range dim {
		var second, third, fourth float64
		for i, column := 0, columns.Row(j); i < len(column); i++ {
			x := max(-3.5, min(3.5, column[i]))
			column[i] = x
			second += excess[i] * (x*x - 1)
			third += excess[i] * x * (x*x - 3)
			fourth += excess[i] * (x*x*(x*x-6) + 3)
		}
		marginal[j] = second*second/2 + third*third/6 + fourth*fourth/24
	}
	axes := order.Falling(marginal)[:min(dim, mostAxes)]
	energy := thirdMomentEnergy(columns, axes, excess)
	diagonal := make([]float64, len(axes))
	for a, j := range axes {
		energy.Set(a, a, energy.At(a, a)+marginal[j])
		diagonal[a] = energy.At(a, a)
	}
	_, vectors, ok := kernel.Eigen(energy)
	if alongAxes || !ok {
		vectors = kernel.Matrix(permutation(order.Falling(diagonal)))
	}
	directions := kernel.New(rank, dim)
	for r := range rank {
		for a, j := range axes {
			directions.Set(r, j, vectors.At((r+passed*(rank+1)/2)%len(axes), a))
		}
	}
	return directions.AllRows()
}

// thirdMomentEnergy returns T·Tᵀ/6 for the tensor T of weighted third moments,
// unfolded along one of the axes.
func thirdMomentEnergy(columns kernel.Matrix, axes []int, w []float64) kernel.Matrix {
	weighted, products := kernel.New(len(axes), len(w)), kernel.New(len(axes)*(len(axes)+1)/2, len(w))
	next := 0
	for a, j := range axes {
		floats.MulTo(weighted.Row(a), columns.Row(j), w)
		for _, l := range axes[:a+1] {
			floats.MulTo(products.Row(next), columns.Row(j), columns.Row(l))
			if l == j {
				floats.AddConst(-1, products.Row(next))
				floats.Scale(math.Sqrt(1.0/6), products.Row(next))
			} else {
				floats.Scale(math.Sqrt(2.0/6), products.Row(next))
			}
			next++
		}
	}
	return kernel.Gram(kernel.Mul(weighted, products.T()))
}
