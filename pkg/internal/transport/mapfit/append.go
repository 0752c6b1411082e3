package mapfit

import (
	"errors"
	"fmt"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/layer"
	"github.com/knothe-maps/knothe/pkg/sdp"
)

// Append adds one full SoS layer to Sample.Start, a single map from which the
// points were drawn. This is one step of the paper's algorithm.
func Append(s Sample, family Family) (Fitted, error) {
	if err := s.check(); err != nil {
		return Fitted{}, err
	}
	if s.Start == nil || len(s.Start.Components()) != 1 {
		return Fitted{}, errors.New("mapfit: a layer can be appended to a single map only")
	}
	m := s.Start.Components()[0].Map
	pulled, _ := proposal.Transport(m.Pullback, s.Points.AllRows())
	data := layer.Data{Points: pulled, LogRatios: floats.SubTo(make([]float64, len(pulled)), s.Logs.Row(0), s.Logs.Row(1))}
	next, report, err := layer.FitSoS(possibleFor(data, family.Alpha), layer.SoSOptions{
		Degree: family.Degree, Alpha: family.Alpha, SampledMass: sampledMass, Floor: 1e-3,
		Solver: sdp.Options{Tolerance: 1e-3, MaxIterations: 1000},
	})
	if err != nil {
		return Fitted{}, err
	}
	fitted := Fitted{Status: string(report.Status)}
	// An unfinished solve still gives a valid layer, and the final weights judge it.
	if report.Status != sdp.Solved {
		fitted.Status = fmt.Sprintf("%s, gap %.2g", report.Status, report.Gap)
	}
	fitted.Mixture, err = layer.NewMixture(layer.Component{Weight: 1, Map: proposal.MapOf(m.Dim(), append(m.Layers(), next)...)})
	return fitted, err
}
