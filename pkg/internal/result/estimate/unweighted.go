package estimate

import (
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/layer"
)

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
	// Map, if set, takes the place of the last round's.
	Map *layer.Mixture
	// Accuracy is as a Sample's, or NaN if it is not known.
	Accuracy float64
	// Warning tells users what such draws lack.
	Warning string
}

// Beats says that the draws serve better than a sample, which may be nil. A few dozen effective draws cannot even show their own error.
func (u *Unweighted) Beats(s *Sample) bool {
	const usefulESS, usefulShare = 100, 0.3
	return u != nil && (s == nil || s.ESS < min(usefulESS, usefulShare*float64(len(u.Points)+len(u.Normal))) || s.Spent == 0 || u.Accuracy < s.Accuracy())
}
