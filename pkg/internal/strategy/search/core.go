package search

import (
	"context"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/sample/sobol"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// coreWidths shrink a map's reference. In several dimensions its own draws all lie in a shell, far from its middle.
var coreWidths = []proposal.Width{{Share: 0.05, Scale: 0.1}, {Share: 0.25, Scale: 0.35}, {Share: 0.7, Scale: 0.6}}

// coreSize is 0 where the draws cover the core themselves, or where an emulator of smooth predictions shows it.
// In many dimensions only the very middle can be covered.
func (s searcher) coreSize() int {
	const mostCovered, perDim, forMiddle = 8, 80, 32
	switch {
	case s.Observe != nil || s.Dim <= 2:
		return 0
	case s.Dim > mostCovered:
		return forMiddle
	}
	return min(perDim*(s.Dim-2), 5*perDim, s.Room()/8)
}

// askCore returns a round that looks for a narrow peak on top of a known mode, once in a run.
func (s searcher) askCore(ctx context.Context) *strategy.Plan {
	size := s.coreSize()
	if s.Core > 0 || size == 0 || !ablation.Uses(ctx, ablation.CoreProbes) {
		return nil
	}
	s.Core = size
	return &strategy.Plan{
		Design: history.Design{Phase: Name, Aim: s.Goal(), Map: s.Base().Map, Origin: history.Chosen, Unfinished: true},
		Normal: proposal.Widened(s.Base().Map, 1, coreWidths...).Draw(sobol.Normal(size, s.Dim, s.Rand), s.Rand),
	}
}

// hearCore starts a climb from the point of that round that stands highest above the map, if any stands far above it.
func (s searcher) hearCore() error {
	rounds := s.InPhase(Name)
	if s.Core == 0 || s.HasHeardCore || len(rounds) == 0 {
		return nil
	}
	s.HasHeardCore = true
	known, err := s.known()
	if err != nil {
		return err
	}
	points := rounds[len(rounds)-1].Points
	surprises := proposal.Of(known).LogProb(history.Normals(points))
	floats.SubTo(surprises, list.Map(points, s.LogResult), surprises)
	if p := points[floats.MaxIdx(surprises)]; p.IsPossible() && !s.isOn(known, p.Z, s.LogResult(p)) {
		s.Climbs, s.Tried = append(s.Climbs, s.climbFrom(p)), append(s.Tried, p.Z)
	}
	return nil
}
