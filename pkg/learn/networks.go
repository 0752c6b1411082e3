package learn

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mdn"
	"github.com/knothe-maps/knothe/pkg/task"
)

// networkSpec asks for the network of one column and fold. The fit's data has a
// row for each sample: its fold, its point, and the width of each coordinate's rounding.
type networkSpec struct {
	Column int `json:"column"`
	Fold   int `json:"fold"`
	// Exact counts the leading columns whose values are taken as recorded.
	Exact  int        `json:"exact"`
	Effort mdn.Effort `json:"effort"`
	Seed   uint64     `json:"seed"`
}

// fitNetworks models each column, given those before it, by the average of one
// network a fold, or by a line where that does as well. It also returns a rough
// fit of the given columns.
func (r *run) fitNetworks(ctx context.Context, f *frame) (e *estimate, inputExperts [][]mdn.Expert, err error) {
	experts, err := r.trainNetworks(ctx, r.networkData(f), r.networkSpecs())
	if err != nil {
		return nil, nil, err
	}
	for _, expert := range experts[:r.given] {
		// Here outliers should be as surprising as they can be.
		expert.Fallback = 0
		inputExperts = append(inputExperts, []mdn.Expert{expert})
	}
	e = &estimate{logProb: slices.Clone(f.logSlopes)}
	for k, byFold := range slices.Collect(slices.Chunk(experts[r.given:], folds)) {
		logProb, lineLogProb := r.crossValidate(f.points, byFold), r.crossValidate(f.points, f.linesByFold(r.given+k))
		// Stopping each network at its best flatters it a little.
		if !clearlyBetter(logProb, lineLogProb) {
			byFold, logProb = f.lines[r.given+k:][:1], lineLogProb
		}
		e.conditionals = append(e.conditionals, byFold)
		floats.Add(e.logProb, logProb)
	}
	e.transport, err = triangularMap(r.given, f.warps[r.given:], e.conditionals)
	return e, inputExperts, err
}

// clearlyBetter reports whether the first log-likelihoods beat the second, row
// by row, by a standard error.
func clearlyBetter(first, second []float64) bool {
	mean, deviation := stat.MeanStdDev(floats.SubTo(make([]float64, len(first)), first, second), nil)
	return mean > stat.StdErr(deviation, float64(len(first)))
}

func (r *run) networkSpecs() []networkSpec {
	rng := r.stream("networks", 0)
	var specs []networkSpec
	for j := range r.given {
		specs = append(specs, networkSpec{Column: j, Effort: mdn.Effort{Width: 24, MaxSteps: 1500}, Seed: rng.Uint64()})
	}
	effort := networkEffort(len(r.rows), len(r.steps)-r.given)
	for j := r.given; j < len(r.steps); j++ {
		for fold := range folds {
			specs = append(specs, networkSpec{Column: j, Fold: fold, Exact: r.given, Effort: effort, Seed: rng.Uint64()})
		}
	}
	return specs
}

// networkEffort shares a fixed amount of training among the modelled columns,
// within limits. Wider networks need both the rows and the time.
func networkEffort(rows, columns int) mdn.Effort {
	effort := mdn.Effort{Width: 24, MaxSteps: min(max(48_000/columns, 6000), 24_000)}
	if rows >= 4000 && columns <= 6 {
		effort.Width = 48
	}
	return effort
}

func (s *sample) networkData(f *frame) [][]float64 {
	d := len(f.warps)
	data := kernel.New(len(s.recorded), 1+2*d).AllRows()
	for i, row := range data {
		row[0] = float64(s.fold[i])
		for j, w := range f.warps {
			x, half := s.recorded[i][j], s.steps[j]/2
			low, high := w.ToNormal(x-half), w.ToNormal(x+half)
			row[1+j], row[1+d+j] = (low+high)/2, high-low
			if j < s.given {
				row[1+j] = f.points[i][j]
			}
		}
	}
	return data
}

func (r *run) trainNetworks(ctx context.Context, rows [][]float64, specs []networkSpec) ([]mdn.Expert, error) {
	// A group is stored when it ends, so this many fits are at stake in a crash.
	const groupSize = 16
	data := encodeRows(rows)
	var experts []mdn.Expert
	for group := range slices.Chunk(specs, groupSize) {
		r.report(Progress{Stage: "networks", Done: len(experts), Total: len(specs), LogLikelihood: math.NaN()})
		fits := make([]task.Fit, len(group))
		for i, spec := range group {
			var err error
			if fits[i], err = newFit(networkKind, data, spec); err != nil {
				return nil, err
			}
		}
		outcomes, err := r.fitter.Fit(ctx, fits)
		if err != nil {
			return nil, err
		}
		for i, outcome := range outcomes {
			var expert mdn.Expert
			if err := errors.Join(json.Unmarshal(outcome.Payload, &expert), expert.Check(group[i].Column)); err != nil {
				return nil, fmt.Errorf("learn: reading a network for column %d: %w", group[i].Column+1, err)
			}
			experts = append(experts, expert)
		}
	}
	r.report(Progress{Stage: "networks", Done: len(specs), Total: len(specs), LogLikelihood: math.NaN()})
	return experts, nil
}

func fitNetwork(ctx context.Context, data *mat.Dense, spec networkSpec) (task.Fitted, error) {
	n, cols := data.Dims()
	d := cols / 2
	if spec.Column < 0 || spec.Column >= d || cols != 1+2*d || spec.Exact < 0 || spec.Exact > spec.Column || spec.Effort.Width < 1 || spec.Effort.Width > 256 {
		return task.Fitted{}, errors.New("its settings do not suit its data")
	}
	var training, validation mdn.Rows
	for i := range n {
		row, part := data.RawRowView(i), &training
		if int(row[0]) == spec.Fold {
			part = &validation
		}
		clear(row[1+d:][:spec.Exact])
		part.Points, part.Widths = append(part.Points, row[1:][:spec.Column+1]), append(part.Widths, row[1+d:][:spec.Column+1])
	}
	if training.Points == nil || validation.Points == nil {
		return task.Fitted{}, errors.New("its fold leaves no rows to train on or to hold out")
	}
	expert, settled, err := mdn.Train(ctx, training, validation, spec.Effort, rand.New(rand.NewPCG(spec.Seed, 0)))
	if err != nil {
		return task.Fitted{}, err
	}
	fitted := task.Fitted{Status: "step limit"}
	if settled {
		fitted.Status = "stopped on validation"
	}
	fitted.Payload, err = json.Marshal(expert)
	return fitted, err
}
