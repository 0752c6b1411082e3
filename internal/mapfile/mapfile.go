// Package mapfile opens a map.json of any kind as a density in the user's own units.
package mapfile

import (
	"encoding/json"
	"errors"
	"math/rand/v2"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/learn"
)

// Density is what every kind of map can do. Its methods are those of learn.Model.
type Density interface {
	Given() []string
	Columns() []string
	// Sample returns rows of Columns, followed by the map's Derived quantities.
	Sample(n int, given []float64, rng *rand.Rand) ([][]float64, error)
	// LogProb takes rows of Given and then Columns, and gives NaN for a row that holds one.
	LogProb(rows [][]float64) ([]float64, error)
	Unfamiliar(given []float64) (warning string, err error)
}

// Map is an opened map.json.
type Map struct {
	Density
	Derived []string
	// Warnings say why the map may be a poor likeness of its target.
	Warnings []string
}

// Open reads and verifies a map. Every error is an *input.Error.
func Open(path string) (*Map, error) {
	text, err := input.ReadText(path)
	if err != nil {
		return nil, err
	}
	m, err := decode(text)
	if err != nil {
		return nil, &input.Error{File: path, Line: lineOf(err, text), Err: err}
	}
	return m, nil
}

func decode(text string) (*Map, error) {
	document, err := artifact.DecodeMap([]byte(text))
	if err != nil {
		return nil, err
	}
	if document.Kind != artifact.LearnedMap {
		return fromInference(document)
	}
	model, err := learn.FromDocument(document)
	if err != nil {
		return nil, err
	}
	return &Map{Density: model}, nil
}

// lineOf returns the line at which text stops being JSON, or 0.
func lineOf(err error, text string) int {
	syntax, ok := errors.AsType[*json.SyntaxError](err)
	if !ok {
		return 0
	}
	last := min(max(int(syntax.Offset)-1, 0), len(text))
	return 1 + strings.Count(text[:last], "\n")
}
