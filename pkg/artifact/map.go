package artifact

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/layer"
)

// MapKind says what a map's density approximates.
type MapKind string

const (
	// PosteriorMap approximates a posterior.
	PosteriorMap MapKind = "posterior"
	// EventMap approximates the prior given an event.
	EventMap MapKind = "event"
	// LearnedMap approximates the density of a table's rows.
	LearnedMap MapKind = "learned"
)

// Map is the document map.json: all that it takes to draw from a result and to
// evaluate its density, with no other file.
type Map struct {
	Kind MapKind `json:"kind"`
	// Names holds the name of each coordinate: parameters, or columns.
	Names []string `json:"names"`
	// Given holds those of Names on which a learned map is conditional.
	Given []string `json:"given,omitempty"`
	// Status is that of the run that made the map, or empty if unknown.
	Status string `json:"status,omitempty"`
	// Efficiency is the ESS per fresh draw from the map, or NaN if unknown.
	Efficiency float64 `json:"-"`
	// Prior describes the prior and the derived quantities, whose transform
	// takes the mixture's draws to parameters. A learned map has none.
	Prior json.RawMessage `json:"prior,omitempty"`
	// Learned is what package learn keeps beside the mixture.
	Learned json.RawMessage `json:"learned,omitempty"`
	// Mixture is the density, in normal coordinates.
	Mixture *layer.Mixture `json:"mixture"`
}

const (
	mapFormat  = "knothe-map"
	mapVersion = 2
)

// version is the lowest whose readers know all of the prior. They would pass over its newer fields in silence.
func (m *Map) version() int64 {
	var prior struct{ Correlations, Constraints, Learned json.RawMessage }
	if json.Unmarshal(m.Prior, &prior) == nil && len(prior.Correlations)+len(prior.Constraints)+len(prior.Learned) > 0 {
		return 2
	}
	return 1
}

// mapFile is the outside of map.json, which is the same in every version.
type mapFile struct {
	Format  string `json:"format"`
	Version int64  `json:"version"`
	// SHA256 is that of Content without the white space between its tokens,
	// which editors and version control may change.
	SHA256  string          `json:"sha256"`
	Content json.RawMessage `json:"content"`
}

// mapContent is a Map whose unknown efficiency is null, as JSON has no NaN.
type mapContent struct {
	Efficiency *float64 `json:"efficiency"`
	Map
}

// EncodeMap returns the text of map.json, from which DecodeMap restores every
// number bit for bit.
func EncodeMap(m *Map) ([]byte, error) {
	if err := m.check(); err != nil {
		return nil, fmt.Errorf("encoding a map: %w", err)
	}
	content := mapContent{Map: *m}
	if !math.IsNaN(m.Efficiency) {
		content.Efficiency = &m.Efficiency
	}
	compact, err := marshalPlain(content)
	if err != nil {
		return nil, fmt.Errorf("encoding a map: %w", err)
	}
	file, err := marshalPlain(mapFile{Format: mapFormat, Version: m.version(), SHA256: hexDigest(compact), Content: compact})
	if err != nil {
		return nil, fmt.Errorf("encoding a map: %w", err)
	}
	return indent(file), nil
}

// DecodeMap verifies and reads the text of map.json. If the text is no JSON, the
// error also wraps a *json.SyntaxError, which gives the place.
func DecodeMap(data []byte) (*Map, error) {
	compact, err := openMapFile(data)
	if err != nil {
		return nil, err
	}
	var content mapContent
	if err := json.Unmarshal(compact, &content); err != nil {
		return nil, damaged("%w", err)
	}
	m := &content.Map
	m.Efficiency = math.NaN()
	if content.Efficiency != nil {
		m.Efficiency = *content.Efficiency
	}
	if err := m.check(); err != nil {
		return nil, damaged("%w", err)
	}
	return m, nil
}

// openMapFile returns the verified content, without white space.
func openMapFile(data []byte) ([]byte, error) {
	var file mapFile
	err := json.Unmarshal(data, &file)
	if _, syntax := errors.AsType[*json.SyntaxError](err); !syntax && file.Format != mapFormat {
		return nil, damaged(`it is no map of Knothe's: it lacks "format": %q`, mapFormat)
	}
	if err != nil {
		return nil, damaged("%w", err)
	}
	if err := checkVersion(file.Version, mapVersion); err != nil {
		return nil, err
	}
	var compact bytes.Buffer
	if json.Compact(&compact, file.Content) != nil || hexDigest(compact.Bytes()) != file.SHA256 {
		return nil, damaged("its checksum does not match, so it was changed after it was written")
	}
	return compact.Bytes(), nil
}

func (m *Map) check() error {
	switch {
	case !slices.Contains([]MapKind{PosteriorMap, EventMap, LearnedMap}, m.Kind):
		return fmt.Errorf("%q is no kind of map", m.Kind)
	case m.Mixture == nil || len(m.Mixture.Components()) == 0:
		return errors.New("it has no mixture")
	// A learned map may keep columns, such as constant ones, outside its mixture.
	case m.Kind != LearnedMap && len(m.Names) != m.Mixture.Dim():
		return fmt.Errorf("it has %d names for %d coordinates", len(m.Names), m.Mixture.Dim())
	}
	for _, name := range m.Given {
		if !slices.Contains(m.Names, name) {
			return fmt.Errorf("the given column %q is not among its names", name)
		}
	}
	return nil
}

func hexDigest(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}
