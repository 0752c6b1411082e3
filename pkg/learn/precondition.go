package learn

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mdn"
	"github.com/knothe-maps/knothe/pkg/internal/transport/warp"
)

// Column transforms bend a tight linear relation, which later layers then follow
// only roughly. They are dropped if they cost a Gaussian this many nats a row.
const bendingCost = 0.25

// frame is the sample under one choice of column transforms, with its Gaussian.
type frame struct {
	warps  []warp.Warp
	points [][]float64
	// logSlopes holds each row's log-determinant under the modelled columns' warps.
	logSlopes []float64
	// lines regresses each column on those before it. foldLines does so without each fold's rows.
	lines     []mdn.Expert
	foldLines [folds][]mdn.Expert
	// logProb is each row's log-density, in the table's units, under the lines that held it out.
	logProb []float64
}

// warpIfBetter returns the frame in which each column is nearest to normal, or else the plain one.
func (s *sample) warpIfBetter(plain *frame) (*frame, error) {
	warps := make([]warp.Warp, len(s.steps))
	for j, step := range s.steps {
		warps[j] = warp.Fit(column(s.rows, j), step)
	}
	f, err := s.newFrame(warps)
	if err != nil || stat.Mean(f.logProb, nil) < stat.Mean(plain.logProb, nil)-bendingCost {
		return plain, err
	}
	return f, nil
}

func (s *sample) newFrame(warps []warp.Warp) (f *frame, err error) {
	f = &frame{warps: warps, points: warped(s.rows, warps), logSlopes: make([]float64, len(s.rows))}
	if f.lines, err = mdn.Gaussian(f.points); err != nil {
		return nil, err
	}
	for fold := range folds {
		training, _ := split(f.points, s.fold, fold)
		if f.foldLines[fold], err = mdn.Gaussian(training); err != nil {
			return nil, err
		}
	}
	for i, row := range s.rows {
		for j := s.given; j < len(warps); j++ {
			f.logSlopes[i] += warps[j].LogSlope(row[j])
		}
	}
	f.logProb = slices.Clone(f.logSlopes)
	for j := s.given; j < len(warps); j++ {
		floats.Add(f.logProb, s.crossValidate(f.points, f.linesByFold(j)))
	}
	return f, nil
}

func (f *frame) linesByFold(column int) []mdn.Expert {
	experts := make([]mdn.Expert, folds)
	for fold, lines := range f.foldLines {
		experts[fold] = lines[column]
	}
	return experts
}

// crossValidate returns one coordinate's conditional log-density at each point,
// under the expert of the fold that held the point out.
func (s *sample) crossValidate(points [][]float64, byFold []mdn.Expert) []float64 {
	j := len(byFold[0].Slopes)
	original, logProb := column(points, j), make([]float64, len(points))
	for fold, expert := range byFold {
		_, held := split(points, s.fold, fold)
		logDet := make([]float64, len(held))
		mdn.NewConditional(expert).ToNormal(held, logDet)
		for i, point := range points {
			if s.fold[i] == fold {
				logProb[i] = logDet[0] + normal.LogProb(point[j])
				point[j], logDet = original[i], logDet[1:]
			}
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
