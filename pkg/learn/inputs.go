package learn

import (
	"errors"
	"fmt"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/transport/mdn"
	"github.com/knothe-maps/knothe/pkg/layer"
)

const (
	// Given values are unfamiliar if their log-density is rareMargin below that
	// of all but rareShare of the held-out rows,
	rareShare  = 0.005
	rareMargin = 5.0
	// or if one lies outside its column's range by this share of the range.
	rangeMargin = 0.1
)

// inputs is what a conditional model knows of its given columns.
type inputs struct {
	// Density is a rough map of their joint density. Its first layer takes
	// them to the coordinates in which the model's own map is given them.
	Density *layer.Map `json:"density"`
	// Rare is the log-density below which values are unfamiliar.
	Rare  float64   `json:"rare"`
	Least []float64 `json:"least"`
	Most  []float64 `json:"most"`
}

// newInputs describes the given columns by experts that did not train on the
// first fold, or by a Gaussian if there are none. With no given columns it returns nil.
func (s *sample) newInputs(f *frame, experts [][]mdn.Expert) (*inputs, error) {
	if s.given == 0 {
		return nil, nil //nolint:nilnil // a joint density has no inputs
	}
	if experts == nil {
		experts = slices.Collect(slices.Chunk(f.foldLines[0][:s.given], 1))
	}
	density, err := triangularMap(0, f.warps[:s.given], experts)
	if err != nil {
		return nil, err
	}
	in := &inputs{Density: density}
	_, held := split(s.recorded, s.fold, 0)
	for i, row := range held {
		held[i] = row[:s.given]
	}
	logProb, err := in.Density.LogProb(held)
	if err != nil {
		return nil, err
	}
	slices.Sort(logProb)
	in.Rare = logProb[int(rareShare*float64(len(held)))] - rareMargin
	for j := range s.given {
		values := column(s.recorded, j)
		in.Least, in.Most = append(in.Least, slices.Min(values)), append(in.Most, slices.Max(values))
	}
	return in, nil
}

func (in *inputs) count() int {
	if in == nil {
		return 0
	}
	return len(in.Least)
}

func (in *inputs) check() error {
	if in != nil && (in.Density == nil || len(in.Density.Layers()) == 0 || in.Density.Dim() != len(in.Least) || len(in.Most) != len(in.Least)) {
		return errors.New("its description of the given columns is incomplete")
	}
	return nil
}

// transform takes the leading, given values of each point to the map's coordinates, in place.
func (in *inputs) transform(points [][]float64) error {
	if in == nil {
		return nil
	}
	first, err := layer.NewMap(in.count(), in.Density.Layers()[0])
	if err != nil {
		return err
	}
	given := make([][]float64, len(points))
	for i, point := range points {
		given[i] = point[:in.count()]
	}
	if given, _, err = first.Pullback(given); err != nil {
		return err
	}
	for i, point := range points {
		copy(point, given[i])
	}
	return nil
}

// Unfamiliar returns a warning if the values of the given columns are unlike
// any that the model learned from, and otherwise "". The model's answer for such
// values is a guess.
func (m *Model) Unfamiliar(given []float64) (string, error) {
	in := m.inputs
	if err := m.checkGiven(given); err != nil || in == nil {
		return "", err
	}
	const advice = "Do not trust the result: check the values, or learn from rows that cover them."
	for j, v := range given {
		if margin := rangeMargin * (in.Most[j] - in.Least[j]); v < in.Least[j]-margin || v > in.Most[j]+margin {
			return fmt.Sprintf("The given %s = %g is unlike the training rows, where it runs from %.6g to %.6g. %s", m.names[j], v, in.Least[j], in.Most[j], advice), nil
		}
	}
	logProb, err := in.Density.LogProb([][]float64{given})
	if err != nil || logProb[0] >= in.Rare {
		return "", err
	}
	return "Taken together, the given values are unlike any of the training rows. " + advice, nil
}
