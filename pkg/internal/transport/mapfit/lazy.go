package mapfit

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/job"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// lazySample is equally weighted draws of many coordinates, of which the data inform a few combinations.
type lazySample struct {
	Points kernel.Matrix `json:"points"`
	// Informed has orthonormal rows, and Start is a map that is affine along them.
	Informed kernel.Matrix `json:"informed"`
	Start    *layer.Map    `json:"start"`
}

var lazyJob = job.Job[lazySample, Family, Fitted]{Kind: "infer/lazy layers", Do: func(_ context.Context, s lazySample, family Family) (Fitted, string, error) {
	var r residual
	pulled, _ := proposal.Transport(s.Start.Pullback, s.Points.AllRows())
	for i, xi := range pulled {
		data := &r.training
		if i%4 == 0 {
			data = &r.heldOut
		}
		data.Points, data.LogWeights, data.LogRatios = append(data.Points, xi), append(data.LogWeights, 0), append(data.LogRatios, 0)
	}
	r.within = s.Informed
	layers, gain, status, err := r.polish(family)
	if err != nil {
		return Fitted{}, "", err
	}
	m, err := layer.NewMixture(layer.Component{Weight: 1, Map: proposal.MapOf(s.Start.Dim(), slices.Concat(s.Start.Layers(), layers)...)})
	return Fitted{Mixture: m, Score: gain}, string(status), err
}}

// FitLazy returns a map of equally weighted draws that acts only within the span of some orthonormal directions,
// and of the draws' mean. An affine layer has their covariance there, and lazy SoS layers remove what they can of the rest.
func (c Client) FitLazy(ctx context.Context, draws [][]float64, informed kernel.Matrix) (*layer.Mixture, error) {
	const leastForSoS, mostNumbers, mostLayers = 400, 1 << 22, 24
	affine, axes, err := lazyAffine(kernel.FromRows(draws), informed)
	if err != nil {
		return nil, err
	}
	start, err := layer.NewMixture(layer.Component{Weight: 1, Map: proposal.MapOf(informed.Cols, affine)})
	if draws = list.Thin(draws, mostNumbers/informed.Cols); err != nil || len(draws) < leastForSoS || axes.Rows < 4 || !ablation.Uses(ctx, ablation.SoSLayers) {
		return start, err
	}
	// Draws alone give no ratio of densities, which only Kullback and Leibler's divergence can do without.
	candidates, err := lazyJob.Run(ctx, c.Fitter, []lazySample{{kernel.FromRows(draws), axes, start.Components()[0].Map}},
		Family{Rank: 3, Degree: 2, Alpha: 1, Most: mostLayers}, Family{Rank: 2, Degree: 3, Alpha: 1, Most: mostLayers})
	return bestOf(candidates, start), err
}

// lazyAffine shrinks the correlations along the directions by the share of them that is sampling noise.
func lazyAffine(draws, informed kernel.Matrix) (layer.Layer, kernel.Matrix, error) {
	mean, n := draws.ColumnMeans(), float64(draws.Rows)
	along := kernel.Mul(informed, draws.Centre(mean).T())
	covariance := kernel.Gram(along)
	floats.Scale(1/(n-1), covariance.Data)
	var squares, pairs float64
	for i := range covariance.Rows {
		for j := range i {
			squares, pairs = squares+math.Pow(covariance.At(i, j), 2)/(covariance.At(i, i)*covariance.At(j, j)+1e-300), pairs+1
		}
	}
	kept := max(0, min(1-1/n, 1-pairs/n/(squares+1e-300)))
	for i := range covariance.Rows {
		own := covariance.At(i, i)
		floats.Scale(kept, covariance.Row(i))
		covariance.Set(i, i, own)
	}
	variances, turn, ok := kernel.Eigen(covariance)
	if !ok {
		variances, turn = slices.Repeat([]float64{1}, informed.Rows), kernel.Identity(informed.Rows)
	}
	all := kernel.Orthonormal(kernel.FromRows(append(kernel.Mul(turn, informed).AllRows(), mean))).AllRows()
	scales := append(list.Map(variances, func(v float64) float64 { return math.Sqrt(max(v, 1e-24)) }), 1)
	if floats.Norm(all[informed.Rows], 2) < 0.5 || informed.Rows == informed.Cols {
		all, scales = all[:informed.Rows], scales[:informed.Rows]
	}
	affine, err := layer.NewLowRank(all, list.Map(all, func(u []float64) float64 { return floats.Dot(u, mean) }), scales)
	return affine, kernel.FromRows(all[:informed.Rows]), err
}
