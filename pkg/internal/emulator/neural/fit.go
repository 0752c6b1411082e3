// Package neural emulates the predictions of a model with many parameters, by a
// ridge regression and networks on top of it. Its posterior has a gradient, so
// Hamiltonian chains can draw from it.
package neural

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/codec"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/network"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/task"
)

const (
	mostCodes = 320
	// The networks see the leading coordinates that hold this share of the prior's variance, up to a bound.
	seenVariance, mostInputs = 0.999, 768
	// A simulator answers less to a field's finer directions, so their coefficients' prior falls faster than their scale.
	smoothingPower = 1.6
	// Deep points count by these powers of their relevance. Least squares is the more sensitive to them.
	ridgePower, networkPower = 1.5, 0.7
)

// Memory is what a training leaves for the next.
type Memory struct {
	// CodecPoints is the number of points that the codec was made from.
	CodecPoints int  `json:"codec_points,omitempty"`
	Logarithmic bool `json:"logarithmic,omitempty"`
	// LogStrength is the ridge's.
	LogStrength float64           `json:"log_strength,omitempty"`
	Networks    []network.Network `json:"networks,omitempty"`
	// Unit is that of the networks' outputs in training, and Trained the number of points that they have seen.
	Unit    float32 `json:"unit,omitempty"`
	Trained int     `json:"trained,omitempty"`
}

// Set is what an emulator is trained on.
type Set struct {
	*history.History
	// Usable points worked, and are in the order of the history.
	Usable []history.Point
	// Depth is how far below the best log-likelihood the points in focus lie. Deeper ones count less.
	Depth float64
	// IsSettled says that the region is that of the last training, whose networks can go on learning.
	IsSettled bool
}

func (set Set) relevance(power float64) []float64 {
	best := set.Best().LogLikelihood
	return list.Map(set.Usable, func(p history.Point) float64 { return math.Pow(set.Depth/max(set.Depth, best-p.LogLikelihood), power) })
}

// networkShares leaves the probes of a Jacobian to the regression, since they show next to nothing that is not linear.
func (set Set) networkShares() []float64 {
	const probeShare = 0.05
	shares := set.relevance(networkPower)
	for i, p := range set.Usable {
		if set.IsProbe(p) {
			shares[i] *= probeShare
		}
	}
	return shares
}

// Train returns an emulator, and updates the memory.
func (s *Space) Train(ctx context.Context, fitter task.Fitter, set Set, memory *Memory, rng *rand.Rand) (*Emulator, error) {
	inputs := s.coordinates(set.History, set.Usable)
	regression := newRidge(inputs, set.relevance(ridgePower), list.Map(s.basis.Scales, func(v float64) float64 { return math.Pow(v, smoothingPower) }))
	if !set.IsSettled || memory.CodecPoints == 0 || memory.CodecPoints > len(set.Usable) {
		if err := memory.restart(ctx, set, regression); err != nil {
			return nil, err
		}
	}
	o, codes, err := set.encode(ctx, memory.CodecPoints, memory.Logarithmic)
	if err != nil {
		return nil, err
	}
	seen := s.leading(inputs)
	slopes, offset := memory.regress(regression, inputs, seen, codes)
	skip, err := s.trainNetworks(ctx, fitter, network.Data{Inputs: seen, Outputs: codes, Shares: set.networkShares()}, memory, rng)
	if err != nil {
		return nil, err
	}
	single.Add(slopes.Data[:len(skip.Data)], 1, skip.Data)
	return s.newEmulator(slopes, offset, memory.Networks, s.newLikelihood(o)), nil
}

// regress fits what the earlier networks leave, and takes that fit off the codes.
func (m *Memory) regress(regression *ridge, inputs [][]float32, seen, codes single.Matrix) (slopes single.Matrix, offset []float32) {
	if slices.ContainsFunc(m.Networks, func(n network.Network) bool { return !n.Fits(seen.Cols, codes.Cols) }) {
		m.Networks = nil
	}
	unexplained := codes.Clone()
	for _, n := range m.Networks {
		subtractOutputs(unexplained, 1/float32(len(m.Networks)), n, seen)
	}
	line := regression.fit(rowsOf(unexplained), m.LogStrength)
	m.LogStrength, slopes, offset = line.logStrength, single.FromRows(line.slopes.AllRows()), single.FromRows([][]float64{line.offset}).Data
	kernel.InChunks(len(inputs), 240, func(from, to int) {
		for i, row := range rowsOf(single.Mul(single.Join(inputs[from:to]), slopes)) {
			single.Add(row, 1, offset)
			single.Add(codes.Row(from+i), -1, row)
		}
	})
	return slopes, offset
}

func rowsOf(m single.Matrix) [][]float32 { return slices.Collect(slices.Chunk(m.Data, m.Cols)) }

// encode returns the codes of all points, in a codec that the first so many decide.
func (set Set) encode(ctx context.Context, deciding int, logarithmic bool) (o observer, codes single.Matrix, err error) {
	const latest = 1024
	points := set.Usable[:deciding]
	o = observer{Target: set.Target, best: points[floats.MaxIdx(history.Values(points))]}
	points = append(slices.Clone(list.Last(points, latest)), o.best)
	slices.Reverse(points)
	if o.Codec, err = codec.Of(ctx, set.History, points, logarithmic, mostCodes); err != nil {
		return o, codes, err
	}
	o.Codec = o.separated()
	exact, err := o.EncodePoints(ctx, set.History, set.Usable)
	return o, single.FromRows(exact.AllRows()), err
}

// restart forgets the networks, and takes the scale on which the predictions are more nearly linear, beside their spread.
func (m *Memory) restart(ctx context.Context, set Set, regression *ridge) error {
	least := math.Inf(1)
	for _, logarithmic := range []bool{false, true} {
		_, codes, err := set.encode(ctx, len(set.Usable), logarithmic)
		if err != nil {
			return err
		}
		_, _, held := regression.split(rowsOf(codes))
		var spread float64
		for _, row := range rowsOf(held) {
			spread += math.Sqrt(single.Dot(row, row))
		}
		if line := regression.fit(rowsOf(codes), min(m.LogStrength, -3)); !logarithmic || line.loss/spread < least {
			least, *m = line.loss/spread, Memory{CodecPoints: len(set.Usable), Logarithmic: logarithmic, LogStrength: line.logStrength}
		}
	}
	return nil
}

// leading returns the coordinates that the networks see.
func (s *Space) leading(inputs [][]float32) single.Matrix {
	scales := s.basis.Scales
	k := len(s.basis.Plain)
	for left := seenVariance * floats.Dot(scales[k:], scales[k:]); left > 0 && k < len(scales); k++ {
		left -= scales[k] * scales[k]
	}
	seen := single.New(len(inputs), min(k, mostInputs))
	for i, row := range inputs {
		copy(seen.Row(i), row)
	}
	return seen
}

func subtractOutputs(from single.Matrix, scale float32, n network.Network, inputs single.Matrix) {
	kernel.InChunks(from.Rows, 1200, func(first, end int) {
		single.Add(from.Slice(first, end).Data, -scale, n.NewPass(end-first).Forward(inputs.Slice(first, end)).Data)
	})
}
