package learn

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// Model is a learned density, in the table's own units. It is safe for concurrent use.
type Model struct {
	// names lists the given columns first. Every layer leaves those coordinates
	// alone, so the map is block triangular and its conditionals are exact.
	names     []string
	transport *layer.Map
	inputs    *inputs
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
	reference := kernel.New(max(n, 0), len(m.names)).AllRows()
	for _, point := range reference {
		for j := copy(point, given); j < len(point); j++ {
			point[j] = rng.NormFloat64()
		}
	}
	draws, _, err := m.transport.Pushforward(reference)
	for i, draw := range draws {
		draws[i] = draw[len(given):]
	}
	return draws, err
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
	reference, logDet, err := m.transport.Pullback(points)
	if err != nil {
		return nil, err
	}
	logProb := conditionalLogProb(reference, logDet, m.inputs.count())
	for i, row := range rows {
		if slices.ContainsFunc(row, missing) {
			logProb[i] = math.NaN()
		}
	}
	return logProb, nil
}

// learnedRecord is the member "learned" of map.json.
type learnedRecord struct {
	Inputs *inputs `json:"inputs,omitempty"`
}

// Document returns the model as the content of map.json.
func (m *Model) Document() (*artifact.Map, error) {
	mixture, err := layer.NewMixture(layer.Component{Weight: 1, Map: m.transport})
	if err != nil {
		return nil, err
	}
	learned, err := json.Marshal(learnedRecord{Inputs: m.inputs})
	if err != nil {
		return nil, err
	}
	return &artifact.Map{
		Kind: artifact.LearnedMap, Names: slices.Clone(m.names), Given: m.Given(),
		Efficiency: math.NaN(), Learned: learned, Mixture: mixture,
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
	if doc.Kind != artifact.LearnedMap || doc.Mixture == nil || len(doc.Mixture.Components()) != 1 {
		return nil, errors.New("it is not one learned map")
	}
	var learned learnedRecord
	if err := json.Unmarshal(doc.Learned, &learned); err != nil {
		return nil, err
	}
	if err := learned.Inputs.check(); err != nil {
		return nil, err
	}
	m := &Model{names: slices.Clone(doc.Names), transport: doc.Mixture.Components()[0].Map, inputs: learned.Inputs}
	if len(m.names) != m.transport.Dim() || m.inputs.count() >= len(m.names) || !slices.Equal(m.Given(), doc.Given) {
		return nil, errors.New("its names do not match its map")
	}
	return m, nil
}
