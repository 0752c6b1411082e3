package learn

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// Model is a learned density, in the table's own units. It is safe for concurrent use.
type Model struct {
	// names lists the given columns first. Every layer leaves those coordinates
	// alone, so each map is block triangular and the conditionals are exact.
	names   []string
	mixture *layer.Mixture
	inputs  *inputs
}

// Given returns the names of the columns on which the density is conditional.
func (m *Model) Given() []string { return slices.Clone(m.names[:m.inputs.count()]) }

// Columns returns the names of the columns whose density it is.
func (m *Model) Columns() []string { return slices.Clone(m.names[m.inputs.count():]) }

// Sample returns n independent draws of Columns, for the values of Given.
func (m *Model) Sample(n int, given []float64, rng *rand.Rand) ([][]float64, error) {
	if err := m.checkGiven(given); err != nil {
		return nil, err
	}
	given = slices.Clone(given)
	if err := m.inputs.transform([][]float64{given}); err != nil {
		return nil, err
	}
	components := m.mixture.Components()
	choice := distuv.NewCategorical(shares(components), rng)
	draws, members := kernel.New(max(n, 0), len(m.names)).AllRows(), make([][][]float64, len(components))
	for i, point := range draws {
		for j := copy(point, given); j < len(point); j++ {
			point[j] = rng.NormFloat64()
		}
		k := int(choice.Rand())
		members[k], draws[i] = append(members[k], point), point[len(given):]
	}
	for k, c := range components {
		moved, _, err := c.Map.Pushforward(members[k])
		if err != nil {
			return nil, err
		}
		for i, point := range members[k] {
			copy(point, moved[i])
		}
	}
	return draws, nil
}

// shares returns the components' weights, scaled to sum to 1.
func shares(components []layer.Component) []float64 {
	weights := make([]float64, len(components))
	for k, c := range components {
		weights[k] = c.Weight
	}
	floats.Scale(1/floats.Sum(weights), weights)
	return weights
}

func (m *Model) checkGiven(given []float64) error {
	if len(given) != m.inputs.count() {
		return inputErrorf("%d values were given, but the model is conditional on %d columns", len(given), m.inputs.count())
	}
	if j := slices.IndexFunc(given, missing); j >= 0 {
		return inputErrorf("the given %s is %g, but must be a finite number", m.names[j], given[j])
	}
	return nil
}

// LogProb returns the log-density at each row, which holds the values of Given
// and then those of Columns. It is finite for every finite row, and NaN for any other.
func (m *Model) LogProb(rows [][]float64) ([]float64, error) {
	for i, row := range rows {
		if len(row) != len(m.names) {
			return nil, inputErrorf("row %d has %d values, but the model has %d columns", i+1, len(row), len(m.names))
		}
	}
	points := kernel.FromRows(rows).AllRows()
	if err := m.inputs.transform(points); err != nil {
		return nil, err
	}
	components := m.mixture.Components()
	terms := kernel.New(len(rows), len(components))
	for k, share := range shares(components) {
		reference, logDet, err := components[k].Map.Pullback(points)
		if err != nil {
			return nil, err
		}
		for i, v := range conditionalLogProb(reference, logDet, m.inputs.count()) {
			terms.Set(i, k, v+math.Log(share))
		}
	}
	logProb := make([]float64, len(rows))
	for i, row := range rows {
		if logProb[i] = floats.LogSumExp(terms.Row(i)); slices.ContainsFunc(row, missing) {
			logProb[i] = math.NaN()
		}
	}
	return logProb, nil
}

// conditionalLogProb adds to logDet the reference's log-density of all but the given coordinates.
func conditionalLogProb(reference [][]float64, logDet []float64, given int) []float64 {
	logProb := slices.Clone(logDet)
	for i, point := range reference {
		for _, xi := range point[given:] {
			logProb[i] += normal.LogProb(xi)
		}
	}
	return logProb
}

// learnedRecord is the member "learned" of map.json.
type learnedRecord struct {
	Inputs *inputs `json:"inputs,omitempty"`
}

// Document returns the model as the content of map.json.
func (m *Model) Document() (*artifact.Map, error) {
	learned, err := json.Marshal(learnedRecord{Inputs: m.inputs})
	if err != nil {
		return nil, err
	}
	return &artifact.Map{
		Kind: artifact.LearnedMap, Names: slices.Clone(m.names), Given: m.Given(),
		Efficiency: math.NaN(), Learned: learned, Mixture: m.mixture,
	}, nil
}

// FromDocument undoes Document. Its errors wrap artifact.ErrDamaged.
func FromDocument(doc *artifact.Map) (*Model, error) {
	m, err := fromDocument(doc)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", artifact.ErrDamaged, err)
	}
	return m, nil
}

func fromDocument(doc *artifact.Map) (*Model, error) {
	if doc.Kind != artifact.LearnedMap || doc.Mixture == nil || len(doc.Mixture.Components()) == 0 {
		return nil, errors.New("it is not a learned map")
	}
	var learned learnedRecord
	if err := json.Unmarshal(doc.Learned, &learned); err != nil {
		return nil, err
	}
	if err := learned.Inputs.check(); err != nil {
		return nil, err
	}
	m := &Model{names: slices.Clone(doc.Names), mixture: doc.Mixture, inputs: learned.Inputs}
	if len(m.names) != m.mixture.Dim() || m.inputs.count() >= len(m.names) || !slices.Equal(m.Given(), doc.Given) {
		return nil, errors.New("its names do not match its map")
	}
	return m, nil
}
