package learn

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/transport/mdn"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// A share of the density below this is not worth the size of its maps.
const leastShare = 0.005

// estimate is the networks' density.
type estimate struct {
	transport *layer.Map
	// conditionals has the experts of each modelled column.
	conditionals [][]mdn.Expert
	// logProb is each row's log-density under the fits that held it out.
	logProb []float64
}

// validated returns the values of the rows that some stack holds out, fold by fold.
func (r *run) validated(byRow []float64) []float64 {
	var values []float64
	for fold := range r.Diffusion.Stacks {
		_, held := split(byRow, r.fold, fold)
		values = append(values, held...)
	}
	return values
}

// blend mixes the stacks, in equal parts, with the networks if there are any.
func (r *run) blend(stacks []*stack, networks *estimate) (*Result, []layer.Component, error) {
	var logProb []float64
	for _, s := range stacks {
		logProb = append(logProb, s.logProb...)
	}
	result := &Result{Curve: meanCurve(stacks), SoSWeight: 1}
	var components []layer.Component
	if networks != nil {
		other := r.validated(networks.logProb)
		w := bestShare(logProb, other)
		for i, v := range other {
			logProb[i] = floats.LogSumExp([]float64{logProb[i] + math.Log(w), v + math.Log1p(-w)})
		}
		if result.SoSWeight = w; w < 1 {
			components = append(components, layer.Component{Weight: 1 - w, Map: networks.transport})
		}
	}
	result.LogLikelihood = stat.Mean(logProb, nil)
	if result.SoSWeight == 0 {
		stacks = nil
	}
	unsolved, fitted := 0, 0
	for _, s := range stacks {
		transport, err := layer.NewMap(s.base.Dim(), slices.Concat(s.base.Layers(), s.layers[:s.best])...)
		if err != nil {
			return nil, nil, err
		}
		components = append(components, layer.Component{Weight: result.SoSWeight / float64(len(stacks)), Map: transport})
		result.SoSLayers, unsolved, fitted = result.SoSLayers+s.best, unsolved+s.unsolved, fitted+len(s.layers)
	}
	if 10*unsolved > fitted {
		result.Warnings = append(result.Warnings, fmt.Sprintf(
			"The solver stopped short of its tolerance on %d of %d layers. The density and its score are valid, but a lower degree or rank may do better.", unsolved, fitted))
	}
	return result, components, nil
}

// guard returns a plain Gaussian with a weight of a tenth of a row. Column
// transforms can end sharply at the data's range, and a fresh row just beyond it
// would otherwise cost hundreds of nats.
func (s *sample) guard(f *frame) (layer.Component, error) {
	warps := slices.Concat(f.warps[:s.given], linearWarps(s.rows)[s.given:])
	lines, err := mdn.Gaussian(warped(s.rows, warps))
	if err != nil {
		return layer.Component{}, err
	}
	transport, err := triangularMap(s.given, warps[s.given:], slices.Collect(slices.Chunk(lines[s.given:], 1)))
	return layer.Component{Weight: 0.1 / float64(len(s.rows)), Map: transport}, err
}

// bestShare returns the w that maximises Σ log(w·p + (1-w)·q), given the logs of
// p and q. The sum is concave, and rises while w is below p's mean responsibility.
func bestShare(logP, logQ []float64) float64 {
	low, high := 0.0, 1.0
	for high-low > leastShare/10 {
		w, responsibility := (low+high)/2, 0.0
		for i := range logP {
			responsibility += w / (w + (1-w)*math.Exp(logQ[i]-logP[i]))
		}
		if responsibility > w*float64(len(logP)) {
			low = w
		} else {
			high = w
		}
	}
	switch {
	case low < leastShare:
		return 0
	case high > 1-leastShare:
		return 1
	default:
		return low
	}
}
