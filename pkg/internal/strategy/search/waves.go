package search

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/nearest"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/optimise/modes"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/layer"
)

const (
	// A mode with this share of the known mass joins the map.
	leastShare = 1e-3
	// cloudBudget is about the number of points in a wave's first round.
	cloudBudget = 200
	// mostEmulated is the number of climbs that an emulator tries in a wave, which cost no evaluations.
	mostEmulated = 16
	mostFits     = 12
)

// searcher is one turn of the Strategy.
type searcher struct {
	strategy.Situation
	*State
	trainer emulate.Trainer
}

// logMass is that of the modes that the final draws know.
func (s searcher) logMass() float64 { return weights.LogMean(s.Sample.LogWeights) }

func (s searcher) isHeavy(m modes.Mode) bool {
	return m.LogMass > floats.Max(append(list.Map(s.Found, func(m modes.Mode) float64 { return m.LogMass }), s.logMass()))+math.Log(leastShare)
}

func (s searcher) bestHeight() float64 { return floats.Max(list.Map(s.Points, s.LogResult)) }

// mapWith adds modes to a map, each with its mass.
func (s searcher) mapWith(m *layer.Mixture, found []modes.Mode) (*layer.Mixture, error) {
	shares := weights.Normalize(append(list.Map(found, func(m modes.Mode) float64 { return m.LogMass }), s.logMass()))
	components := m.Components()
	for k := range components {
		components[k].Weight *= max(shares[len(found)], leastShare)
	}
	for k, mode := range found {
		normal, err := mode.Map()
		if err != nil {
			return nil, err
		}
		components = append(components, layer.Component{Weight: max(shares[k], leastShare), Map: normal})
	}
	return layer.NewMixture(components...)
}

// known has the modes found, and the map's components that have had enough draws to grasp theirs.
func (s searcher) known() (*layer.Mixture, error) {
	components := s.Base().Map.Components()
	least := min(float64(2*s.Dim+4)/s.Sample.ESS, floats.Max(list.Map(components, func(c layer.Component) float64 { return c.Weight })))
	grasped, err := layer.NewMixture(list.Filter(components, func(c layer.Component) bool { return c.Weight >= least })...)
	if err != nil {
		return nil, err
	}
	return s.mapWith(grasped, s.Found)
}

// followStrays starts a wave from the points that the checks complain of, if the map is far too low there.
func (s searcher) followStrays(ctx context.Context) error {
	known, err := s.known()
	strays := list.Filter(s.Verdict.Strays, func(p history.Point) bool {
		return err == nil && nearest.Square(p.Z, s.Tried) > 0 && !s.isOn(known, p.Z, s.LogResult(p))
	})
	if len(strays) > 0 && s.Waves < mostWaves && ablation.Uses(ctx, ablation.StrayStarts) {
		starts := list.First(strays, 2)
		s.Climbs, s.Tried, s.Waves = list.Map(starts, s.climbFrom), append(s.Tried, history.Normals(starts)...), s.Waves+1
	}
	return err
}

func (s searcher) climbFrom(p history.Point) modes.Climb { return modes.ClimbFrom(p.Z, s.LogResult(p)) }

func (s searcher) knowsSeveral() bool { return len(s.Base().Map.Components())+len(s.Found) > 1 }

// isSparing says that each climb would cost a scarce budget a good part of its budget, and that nothing hints at a second mode.
func (s searcher) isSparing() bool {
	return s.Budget().IsScarce() && s.Observe == nil && len(s.Found) == 0 && !modes.LieApart(s.Base().Map)
}

// learnsHills says that the emulator has so few points that its hills may stand some way off the model's.
// The model then runs around each, and the emulator learns from that and climbs again.
func (s searcher) learnsHills() bool { return s.Budget().IsScarce() && s.Observe != nil }

// reconsider has the next wave start from a hill that proved too low.
func (s searcher) reconsider(hill []float64) {
	const mostWavesForHills = 7
	if s.learnsHills() && s.Waves < mostWavesForHills {
		s.Hills, s.Fruitless = append(s.Hills, hill), min(s.Fruitless, 1)
	}
}

// wantsWave says that a recent one found a heavy mode. Several modes are worth a further try.
func (s searcher) wantsWave() bool {
	patience := 2
	if s.isSparing() {
		patience--
	} else if s.knowsSeveral() {
		patience++
	}
	return s.Waves < mostWaves && s.Fruitless < patience
}

// launch starts a wave of climbs, which may be empty.
func (s searcher) launch(ctx context.Context) error {
	s.Waves, s.Fruitless = s.Waves+1, s.Fruitless+1
	known, err := s.known()
	if err != nil {
		return err
	}
	emulator, err := s.train(ctx)
	if err != nil {
		return err
	}
	isNew, horizon := func(z []float64) bool { return nearest.Square(z, s.Tried) > 0 }, s.Horizon()
	width, most := min(max(cloudBudget/modes.CloudSize(s.Dim), 2), 8), mostEmulated
	if emulator == nil {
		most = width
	}
	isEligible := func(p history.Point) bool {
		return s.Rounds[p.Round].Origin != history.Chosen && floats.Norm(p.Z, math.Inf(1)) < horizon && isNew(p.Z)
	}
	var peaks []history.Point
	if ablation.Uses(ctx, ablation.PeakStarts) {
		peaks = list.First(list.Filter(modes.Peaks(s.History, isEligible), func(p history.Point) bool { return !s.isOn(known, p.Z, s.LogResult(p)) }), most-2)
	}
	starts := slices.Concat(peaks, modes.FindOutliers(s.History, known, s.Rand).Starts(most-len(peaks), s.Tried, func(p history.Point) bool {
		return isEligible(p) && !slices.Contains(history.Indices(peaks), p.Index)
	}))
	// A shape that the prior's draws alone did not show has outliers of its own, so only those beyond a valley count.
	if s.isSparing() && slices.ContainsFunc(s.Sampled(), func(r *history.Round) bool { return r.Phase != history.Explore && r.Phase != history.Final }) {
		starts = list.First(list.Filter(starts, func(p history.Point) bool { return modes.IsApart(s.History, p) }), 2)
	}
	s.Tried = append(s.Tried, history.Normals(starts)...)
	if s.Climbs = list.Map(starts, s.climbFrom); emulator != nil {
		for _, z := range s.Hills {
			starts = append(starts, history.Point{Z: z, LogPrior: proposal.LogReference(z), Evaluation: artifact.Evaluation{LogLikelihood: math.Inf(-1)}})
		}
		s.Climbs, s.Hills = list.First(s.rehearse(starts, emulator, known), width), nil
	}
	// No emulator has seen a guess, the fit that another strategy climbed to, or the far side of a prior.
	unseen := s.Guesses()
	if best := s.Best(); !best.IsDraw() && s.Rounds[best.Round].Phase != Name {
		unseen = append(unseen, best)
	}
	for _, p := range unseen {
		if p.IsPossible() && isNew(p.Z) && !s.isOn(known, p.Z, s.LogResult(p)) {
			s.Climbs, s.Tried = append(s.Climbs, s.climbFrom(p)), append(s.Tried, p.Z)
		}
	}
	mirrored := list.Filter(modes.Mirrored(s.Target, known, s.Rand), func(z []float64) bool { return isNew(z) && !isInBulk(known, z) })
	if len(mirrored) > 0 && ablation.Uses(ctx, ablation.MirroredStarts) {
		for _, z := range list.First(mirrored, width) {
			s.Climbs, s.Tried = append(s.Climbs, modes.NewCautiousClimb(z)), append(s.Tried, z)
		}
	}
	if len(starts) == 0 && len(s.Climbs) == 0 {
		s.Fruitless = mostWaves
	}
	return nil
}

func (s searcher) train(ctx context.Context) (*emulate.Emulator, error) {
	usable := s.trainer.Usable(s.History)
	if len(usable) == 0 || !ablation.Uses(ctx, ablation.EmulatedSearch) {
		return nil, nil
	}
	if s.learnsHills() {
		usable = append(usable, list.Filter(history.PointsOf(s.InPhase(Name)), s.HasPredictions())...)
	}
	set := emulate.Everywhere(s.History, usable, s.Rand)
	set.IsScarce = s.learnsHills() && ablation.Uses(ctx, ablation.ThoroughEmulator)
	return s.trainer.Train(ctx, s.Maps.Fitter, set, nil)
}

// rehearse makes the climbs on an emulator. Those that end high and on unknown
// ground are returned to go on from there, the highest first.
func (s searcher) rehearse(starts []history.Point, e *emulate.Emulator, known *layer.Mixture) (kept []modes.Climb) {
	// Far from its points an emulator has many low hills of its own, and rounds off real ones.
	// So where there are several modes, the model has the last word on the highest of the low hills.
	const leastLogShare = -12
	best, centres := s.bestHeight(), proposal.Centres(known)
	rehearsed := list.Map(starts, func(p history.Point) modes.Climb {
		c := modes.NewClimb(p.Z)
		for c.Fits < 3*mostFits && !c.IsOver() && !isInBulk(known, c.Centre) {
			points, stage := c.Ask(s.Rand), c.Stage
			if c.Tell(s.Target, points, e.LogTargets(1, points), best); stage == modes.Stepping && c.Gain < 0.1 {
				break
			}
		}
		return c
	})
	for _, c := range order.FallingBy(rehearsed, func(c modes.Climb) float64 { return c.Height }) {
		isApart := nearest.Square(c.Centre, list.Map(kept, func(c modes.Climb) []float64 { return c.Centre })) > 0.05*nearest.Square(c.Centre, centres)
		if c.Mode == nil || isInBulk(known, c.Centre) || !isApart {
			continue
		}
		if c.Mode.LogMass > s.logMass()+leastLogShare {
			kept = append(kept, modes.NewCautiousClimb(c.Centre))
			if i := slices.IndexFunc(starts, func(p history.Point) bool { return slices.Equal(p.Z, c.Centre) }); i >= 0 {
				kept[len(kept)-1] = s.climbFrom(starts[i])
			}
			if s.learnsHills() {
				kept[len(kept)-1] = modes.NewSurvey(c.Mode)
			}
		} else if s.knowsSeveral() && len(kept) == 0 {
			kept = append(kept, modes.NewClimb(c.Centre))
		}
	}
	return kept
}

// hear tells the climbs of the last round, keeps the modes that they have
// arrived at, and drops those that lead nowhere new.
func (s searcher) hear() error {
	if len(s.Climbs) == 0 {
		return nil
	}
	points, best := s.Last().Points, s.bestHeight()
	stages := list.Map(s.Climbs, func(c modes.Climb) modes.Stage { return c.Stage })
	for k := range s.Climbs {
		if k >= len(s.Asked) || s.Asked[k] > len(points) {
			return history.ErrForeign
		}
		own := points[:s.Asked[k]]
		s.Climbs[k].Tell(s.Target, history.Normals(own), list.Map(own, s.LogResult), best)
		points = points[len(own):]
	}
	var going []modes.Climb
	for _, k := range order.Falling(list.Map(s.Climbs, func(c modes.Climb) float64 { return c.Height })) {
		c := s.Climbs[k]
		known, err := s.known()
		if err != nil {
			return err
		}
		others := list.Map(going, func(c modes.Climb) []float64 { return c.Centre })
		if nearest.Square(c.Centre, others) < 0.01*nearest.Square(c.Centre, proposal.Centres(known)) || s.isOn(known, c.Centre, c.Height) {
			continue
		}
		if stages[k] == modes.Stepping {
			s.review(&c, best)
		}
		if c.Stage == modes.Arrived {
			if s.Found = append(s.Found, *c.Mode); s.isHeavy(*c.Mode) {
				s.Fruitless = 0
			}
		} else if !c.IsOver() {
			going = append(going, c)
		}
	}
	s.Climbs = slices.Clip(going)
	return nil
}

func isInBulk(m *layer.Mixture, z []float64) bool {
	return proposal.Radii(m, [][]float64{z})[0] < math.Sqrt(float64(len(z)))+1
}

// isOn says that a climb has come to a known mode: within its bulk, and no higher than is due there.
func (s searcher) isOn(known *layer.Mixture, z []float64, height float64) bool {
	at := [][]float64{z}
	total := floats.LogSumExp(append(list.Map(s.Found, func(m modes.Mode) float64 { return m.LogMass }), s.logMass()))
	return proposal.Radii(known, at)[0] < math.Sqrt(float64(s.Dim))+3 && height < total+proposal.Of(known).LogProb(at)[0]+3
}

// review ends a climb whose steps no longer close a fair part of its depth below the best point.
func (s searcher) review(c *modes.Climb, best float64) {
	depth := best - c.Height
	// A wide mode can be this far below a narrow one, and still count.
	isHigh := depth < float64(s.Dim)+7
	switch {
	case c.Fits == 0:
		if depth > 5*(float64(s.Dim)+7) || s.learnsHills() && !isHigh {
			c.Stage = modes.Failed
			s.reconsider(c.Centre)
		}
	case c.Fits < mostFits && c.Gain > 0.3 && (isHigh || c.Gain > 0.4*depth):
	case isHigh && c.Fits == 1: // the first cloud did not have the mode's shape
	case isHigh:
		c.Settle()
	default:
		c.Stage = modes.Failed
	}
}
