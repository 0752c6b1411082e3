package learn

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/mdn"
	"github.com/knothe-maps/knothe/pkg/internal/normal"
	"github.com/knothe-maps/knothe/pkg/internal/warp"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// Column transforms bend a tight linear relation, which networks then follow
// only roughly. They are dropped if they cost a Gaussian this many nats a row.
const bendingCost = 0.25

// base is the map before any sum-of-squares layer.
type base struct {
	layers []layer.Layer
	inputs *inputs
	// residuals holds each row pulled back through the fits that held it out,
	// and logProb its log-density under them.
	residuals             [][]float64
	logProb               []float64
	gaussianLogLikelihood float64
}

// crossFit is one coordinate's conditional density, fitted once for each fold.
type crossFit struct {
	// experts is the fit to keep.
	experts []mdn.Expert
	// residuals and logProb come, for each row, from the fit that held it out.
	residuals, logProb []float64
}

// frame is the sample under one choice of column transforms, with a fit of each modelled column.
type frame struct {
	warps  []warp.Warp
	points [][]float64
	fits   []crossFit
}

func (r *run) precondition(ctx context.Context) (*base, error) {
	f, err := r.gaussianFrame(linearWarps(r.rows))
	if err != nil {
		return nil, err
	}
	b := &base{gaussianLogLikelihood: stat.Mean(r.logProb(f), nil)}
	if r.Preconditioner == Standardize {
		for k := range f.fits {
			unit := mdn.Expert{Slopes: make([]float64, r.given+k), Scale: 1}
			f.fits[k] = r.crossFit(f.points, slices.Repeat([]mdn.Expert{unit}, r.folds), unit)
		}
	} else if f, err = r.warpIfBetter(f, b.gaussianLogLikelihood); err != nil {
		return nil, err
	}
	var inputExperts [][]mdn.Expert
	if r.Preconditioner == Networks {
		if inputExperts, err = r.addNetworks(ctx, f); err != nil {
			return nil, err
		}
	}
	if b.inputs, err = r.newInputs(f, inputExperts); err != nil {
		return nil, err
	}
	b.logProb, b.residuals = r.logProb(f), f.points
	var conditionals [][]mdn.Expert
	for k, fit := range f.fits {
		conditionals = append(conditionals, fit.experts)
		for i, residual := range fit.residuals {
			b.residuals[i][r.given+k] = residual
		}
	}
	b.layers, err = baseLayers(r.given, f.warps[r.given:], conditionals)
	return b, err
}

func baseLayers(given int, warps []warp.Warp, conditionals [][]mdn.Expert) ([]layer.Layer, error) {
	columns, err := layer.NewColumns(given, warps)
	if err != nil {
		return nil, err
	}
	network, err := layer.NewNetwork(given, conditionals)
	return []layer.Layer{columns, network}, err
}

func (r *run) warpIfBetter(plain *frame, plainScore float64) (*frame, error) {
	warps := make([]warp.Warp, len(r.steps))
	for j, step := range r.steps {
		warps[j] = warp.Fit(column(r.rows, j), step)
	}
	f, err := r.gaussianFrame(warps)
	if err != nil || stat.Mean(r.logProb(f), nil) < plainScore-bendingCost {
		return plain, err
	}
	return f, nil
}

func (s *sample) gaussianFrame(warps []warp.Warp) (*frame, error) {
	f := &frame{warps: warps, points: warped(s.rows, warps)}
	whole, err := mdn.Gaussian(f.points)
	if err != nil {
		return nil, err
	}
	byColumn := make([][]mdn.Expert, len(warps))
	for fold := range s.folds {
		training, _ := split(f.points, s.fold, fold)
		experts, err := mdn.Gaussian(training)
		if err != nil {
			return nil, err
		}
		for j, expert := range experts {
			byColumn[j] = append(byColumn[j], expert)
		}
	}
	for j := s.given; j < len(warps); j++ {
		f.fits = append(f.fits, s.crossFit(f.points, byColumn[j], whole[j]))
	}
	return f, nil
}

// crossFit scores each fold's expert on the rows that it held out.
func (s *sample) crossFit(points [][]float64, byFold []mdn.Expert, keep ...mdn.Expert) crossFit {
	j := len(keep[0].Slopes)
	fit := crossFit{experts: keep, residuals: make([]float64, len(points)), logProb: make([]float64, len(points))}
	original := column(points, j)
	for fold, expert := range byFold {
		_, held := split(points, s.fold, fold)
		logDet := make([]float64, len(held))
		mdn.NewConditional(expert).ToNormal(held, logDet)
		for i, point := range points {
			if s.fold[i] == fold {
				fit.residuals[i], fit.logProb[i] = point[j], logDet[0]+normal.LogProb(point[j])
				point[j], logDet = original[i], logDet[1:]
			}
		}
	}
	return fit
}

// logProb returns each row's held-out log-density in the table's units.
func (s *sample) logProb(f *frame) []float64 {
	logProb := make([]float64, len(s.rows))
	for k, fit := range f.fits {
		floats.Add(logProb, fit.logProb)
		for i, row := range s.rows {
			logProb[i] += f.warps[s.given+k].LogSlope(row[s.given+k])
		}
	}
	return logProb
}

func warped(rows [][]float64, warps []warp.Warp) [][]float64 {
	points := kernel.New(len(rows), len(warps)).AllRows()
	for i, point := range points {
		for j, w := range warps {
			point[j] = w.ToNormal(rows[i][j])
		}
	}
	return points
}
