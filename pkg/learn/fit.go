package learn

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/task"
)

const (
	networkKind = "learn/network"
	layerKind   = "learn/layer"
)

// Fit does the fits whose kind starts with "learn/". It is a task.Handler.
func Fit(ctx context.Context, fit task.Fit) (fitted task.Fitted, err error) {
	switch fit.Kind {
	case networkKind:
		fitted, err = handle(ctx, fit, fitNetwork)
	case layerKind:
		fitted, err = handle(ctx, fit, fitLayer)
	default:
		err = errors.New("this release knows no such kind")
	}
	if err != nil {
		return task.Fitted{}, fmt.Errorf("learn: a fit of kind %q: %w", fit.Kind, err)
	}
	return fitted, nil
}

func handle[Spec any](ctx context.Context, fit task.Fit, do func(context.Context, *mat.Dense, Spec) (task.Fitted, error)) (task.Fitted, error) {
	var spec Spec
	if err := json.Unmarshal(fit.Spec, &spec); err != nil {
		return task.Fitted{}, err
	}
	data, err := decodeRows(fit.Data)
	if err != nil {
		return task.Fitted{}, err
	}
	return do(ctx, data, spec)
}

// encodeRows writes the row length and then the values, in 8 little-endian bytes each.
func encodeRows(rows [][]float64) []byte {
	data := binary.LittleEndian.AppendUint64(make([]byte, 0, 8+8*len(rows)*len(rows[0])), uint64(len(rows[0])))
	for _, row := range rows {
		for _, v := range row {
			data = binary.LittleEndian.AppendUint64(data, math.Float64bits(v))
		}
	}
	return data
}

func decodeRows(data []byte) (*mat.Dense, error) {
	if len(data) < 16 || len(data)%8 != 0 {
		return nil, errors.New("its data are cut off")
	}
	cols, values := binary.LittleEndian.Uint64(data), make([]float64, len(data)/8-1)
	for i := range values {
		values[i] = math.Float64frombits(binary.LittleEndian.Uint64(data[8+8*i:]))
	}
	if cols == 0 || uint64(len(values))%cols != 0 || slices.ContainsFunc(values, missing) {
		return nil, errors.New("its data are not a table of finite numbers")
	}
	return mat.NewDense(len(values)/int(cols), int(cols), values), nil
}
