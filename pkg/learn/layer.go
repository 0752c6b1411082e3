package learn

import (
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/layer"
	"github.com/knothe-maps/knothe/pkg/sdp"
	"github.com/knothe-maps/knothe/pkg/task"
)

const (
	layerFloor = 0.02
	// The solver's gap is about the square root of what it leaves to gain.
	layerTolerance  = 1e-2
	layerIterations = 300
)

// layerSpec asks for one sum-of-squares layer. The fit's data are its points.
type layerSpec struct {
	Given   int     `json:"given"`
	Rank    int     `json:"rank"`
	Degree  int     `json:"degree"`
	Random  bool    `json:"random"`
	Penalty float64 `json:"penalty"`
	Seed    uint64  `json:"seed"`
}

func fitLayer(ctx context.Context, data *mat.Dense, spec layerSpec) (task.Fitted, error) {
	n, dim := data.Dims()
	if spec.Given < 0 || spec.Given >= dim || spec.Rank > dim || spec.Rank < 1+min(1, spec.Given) {
		return task.Fitted{}, errors.New("its settings do not suit its data")
	}
	points := kernel.Wrap(n, dim, data.RawMatrix().Data)
	opts := layer.SoSOptions{
		Given: spec.Given, Degree: spec.Degree, Floor: layerFloor, Penalty: spec.Penalty,
		Solver: sdp.Options{Tolerance: layerTolerance, MaxIterations: layerIterations},
	}
	if spec.Rank < dim {
		space, err := findSubspace(points, spec, rand.New(rand.NewPCG(spec.Seed, 0)))
		if err != nil {
			return task.Fitted{}, err
		}
		opts.Directions, opts.Given = space.AllRows(), givenRank(spec, dim)
	}
	if err := ctx.Err(); err != nil {
		return task.Fitted{}, err
	}
	fitted, report, err := layer.FitSoS(layer.Data{Points: points.AllRows()}, opts)
	if err != nil {
		return task.Fitted{}, err
	}
	single, err := layer.NewMap(dim, fitted)
	if err != nil {
		return task.Fitted{}, err
	}
	payload, err := json.Marshal(single)
	return task.Fitted{Payload: payload, Status: string(report.Status)}, err
}
