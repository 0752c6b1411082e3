package layer

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/sdp"
	"github.com/knothe-maps/knothe/pkg/sos"
)

const (
	// leastFloor keeps a layer's slope bounded, and so its inverse accurate.
	leastFloor = 1e-4
	// No polynomial of a layer's size comes near a density ratio of e^±30, and
	// its powers could overflow.
	maxLogRatio = 30.0
	// negligible is a share of the objective too small to compute with.
	negligible = 1e-14
)

// Data is what a layer is fitted to. The points are in the layer's own
// coordinates: already pulled back through the layers before it.
type Data struct {
	Points [][]float64
	// LogWeights, up to a constant, make the points a sample of the standard
	// normal reference, or of the target if LogRatios is nil. Nil means equal weights.
	LogWeights []float64
	// LogRatios is the log of the target's density over the reference's, up to
	// a constant. Nil means that the points are samples of the target.
	LogRatios []float64
}

// SoSOptions describe a sum-of-squares layer and its fit.
type SoSOptions struct {
	// Directions are the orthonormal vectors on whose span a lazy layer acts.
	// Nil means a full layer.
	Directions [][]float64
	// Given makes a conditional layer, which leaves this many leading directions
	// (or coordinates) as they are, and fits the others' density given them.
	// It needs samples of the target.
	Given int
	// Degree is the basis's total degree.
	Degree int
	// Alpha selects the divergence, and SampledMass is as in sdp.Problem. A fit
	// to samples ignores both: it maximises the likelihood.
	Alpha, SampledMass float64
	// Floor is added to the density ratio, whose mean is about 1, to keep holes
	// out of it. It counts as 1e-4 if it is less; 0.02 suits importance sampling.
	Floor float64
	// Penalty adds Penalty·Σ degree(k)·A[k,k]/ESS to the objective, where ESS is
	// the points' effective number under the target. 0.3 limits overfitting.
	Penalty float64
	// Solver says when to stop. A tolerance of 1e-2 already gives a good layer.
	Solver sdp.Options
}

// FitSoS returns the layer that pushes the reference closest to the target,
// with the solver's report. The layer is valid whatever the report's status.
func FitSoS(data Data, opts SoSOptions) (Layer, sdp.Report, error) {
	if len(data.Points) == 0 {
		return nil, sdp.Report{}, errors.New("layer: there are no points to fit")
	}
	stored := sosRecord{Dim: len(data.Points[0]), Given: opts.Given, Degree: opts.Degree, Floor: max(opts.Floor, leastFloor)}
	for _, u := range opts.Directions {
		stored.Directions = append(stored.Directions, slices.Clone(u))
	}
	problem, err := sosProblem(data, opts, &stored)
	if err != nil {
		return nil, sdp.Report{}, err
	}
	solution, err := sdp.Solve(problem, opts.Solver)
	if err != nil {
		return nil, sdp.Report{}, err
	}
	stored.Factor = rowsOf(mat.DenseCopyOf(solution.Factor.T()))
	fitted, err := newSoS(stored)
	return fitted, solution.Report, err
}

func sosProblem(data Data, opts SoSOptions, stored *sosRecord) (sdp.Problem, error) {
	p := sdp.Problem{Alpha: 1, Floor: stored.Floor}
	if data.LogRatios != nil {
		p.Alpha, p.SampledMass = opts.Alpha, opts.SampledMass
	}
	set, err := stored.indexSet()
	if err != nil {
		return p, err
	}
	if opts.Given < 0 || opts.Given >= set.Dim() || opts.Given > 0 && data.LogRatios != nil {
		return p, errors.New("layer: a conditional layer needs samples, and a direction that is not given")
	}
	points, err := copyPoints(data.Points, stored.Dim)
	if err != nil {
		return p, err
	}
	if stored.Directions != nil {
		points = newPoints(len(points), set.Dim())
		project(points, data.Points, stored.Directions)
	}
	if p.Features, err = sos.Features(sos.NormalLegendre, set, points); err != nil {
		return p, err
	}
	var ess float64
	if p.Weights, p.Values, ess, err = data.normalised(p.Alpha); err != nil {
		return p, err
	}
	for k := range set.Len() {
		p.Penalty = append(p.Penalty, opts.Penalty*float64(set.Degree(k))/ess)
	}
	if opts.Given > 0 {
		p.Gram = conditionalGram(set, opts.Given, p.Features, p.Weights)
	}
	return p, nil
}

// normalised returns weights ω and ratios f with Σω = Σωf = 1, and the ESS of ωf.
func (d Data) normalised(alpha float64) (weights, ratios []float64, ess float64, err error) {
	n := len(d.Points)
	if d.LogWeights != nil && len(d.LogWeights) != n || d.LogRatios != nil && len(d.LogRatios) != n {
		return nil, nil, 0, fmt.Errorf("layer: %d points have %d weights and %d ratios", n, len(d.LogWeights), len(d.LogRatios))
	}
	logWeights, logRatios := make([]float64, n), make([]float64, n)
	copy(logWeights, d.LogWeights)
	copy(logRatios, d.LogRatios)
	floats.AddConst(-floats.LogSumExp(logWeights), logWeights)
	logMass := floats.LogSumExp(floats.AddTo(make([]float64, n), logWeights, logRatios))
	if !allFinite([]float64{logMass}) {
		return nil, nil, 0, errors.New("layer: the weights and ratios must give the target a positive, finite mass")
	}
	weights, ratios = make([]float64, n), make([]float64, n)
	var squares float64
	for i, logWeight := range logWeights {
		// A capped point keeps its mass ωf.
		logRatio := logRatios[i] - logMass
		weights[i] = math.Exp(logWeight + max(0, logRatio-maxLogRatio))
		ratios[i] = math.Exp(min(logRatio, maxLogRatio))
		if alpha <= 0 && !math.IsInf(logRatio, -1) {
			ratios[i] = max(ratios[i], math.Exp(-maxLogRatio))
		}
		squares += (weights[i] * ratios[i]) * (weights[i] * ratios[i])
		if alpha > 0 && logWeight+alpha*logRatio < math.Log(negligible) {
			ratios[i] = 0
		}
	}
	if d.LogRatios == nil {
		ratios = nil
	}
	return weights, ratios, 1 / squares, nil
}

// conditionalGram integrates ΦΦᵀ under the samples' own distribution of the
// given variables and the reference's of the rest. The fitted function is then
// the conditional density, and spends nothing on the given variables' marginal.
func conditionalGram(set *sos.IndexSet, given int, features *mat.Dense, weights []float64) *mat.SymDense {
	// Function k is a function of the given variables alone, heads[head[k]], times one of the rest.
	var heads []int
	head, rest := make([]int, set.Len()), make([][]int, set.Len())
	for k := range head {
		if rest[k] = set.Index(k)[given:]; slices.Max(rest[k]) == 0 {
			heads = append(heads, k)
		}
		head[k] = len(heads) - 1
	}
	moments, row := mat.NewSymDense(len(heads), nil), mat.NewVecDense(len(heads), nil)
	for i, w := range weights {
		for h, k := range heads {
			row.SetVec(h, features.At(i, k))
		}
		moments.SymRankOne(moments, w, row)
	}
	// A little of the reference keeps the fit bounded where no given values lie.
	const referenceShare = 0.01
	gram := mat.NewSymDense(set.Len(), nil)
	for k := range head {
		for l := range k + 1 {
			if slices.Equal(rest[k], rest[l]) {
				gram.SetSym(k, l, (1-referenceShare)*moments.At(head[k], head[l]))
			}
		}
		gram.SetSym(k, k, gram.At(k, k)+referenceShare)
	}
	return gram
}
