package estimate

import "github.com/knothe-maps/knothe/pkg/internal/run/history"

// Source says how unweighted draws came about.
type Source string

// The sources are those of infer.Source.
const (
	FromEmulator Source = "emulator"
	FromChains   Source = "chains"
	FromEnsemble Source = "ensemble"
)

// Unweighted is draws that may stand in for weighted ones.
type Unweighted struct {
	Source Source
	// Points are the draws if the model has run at them. Otherwise Normal has them, in normal coordinates.
	Points []history.Point
	Normal [][]float64
	// Predict, if set, gives the emulator's predictions at some of Normal.
	Predict func(normal [][]float64) [][]float64
	// Accuracy is as a Sample's, or NaN if it is not known.
	Accuracy float64
	// Warning tells users what such draws lack.
	Warning string
}
