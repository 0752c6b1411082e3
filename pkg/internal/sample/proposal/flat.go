package proposal

import (
	"github.com/knothe-maps/knothe/pkg/internal/model/flat"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
)

// In returns the proposal whose maps act on flat coordinates. With nil it undoes that.
func (p Proposal) In(axes flat.Axes) Proposal {
	return list.Map(p, func(part Part) Part {
		part.Flat = axes
		return part
	})
}

func (p Part) pullback(points [][]float64) (reference [][]float64, logDet []float64) {
	if len(p.Flat) == 0 {
		return Transport(p.Map.Pullback, points)
	}
	return Transport(func(normal [][]float64) ([][]float64, []float64, error) {
		reference, logDet, err := p.Map.Pullback(list.Map(normal, p.Flat.FromNormal))
		for i := range logDet {
			logDet[i] += p.Flat.LogJacobian(normal[i])
		}
		return reference, logDet, err
	}, points)
}
