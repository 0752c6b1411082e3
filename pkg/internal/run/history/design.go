package history

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// Version is that of the designs that this release stores.
const Version = 3

// These phases mean something to every strategy. The others are for people to read.
const (
	// Explore rounds draw from the prior.
	Explore = "explore"
	// Final rounds are independent draws for the result.
	Final = "final"
	// Earlier is the round that holds an earlier run's final draws.
	Earlier = "earlier draws"
	// Spread is a round of Given points that cover the prior.
	Spread = "given over the prior"
)

// Origin says how a round's points relate to its proposal.
type Origin string

const (
	// Drawn points have a known density, and so importance weights.
	Drawn Origin = ""
	// Moved points are the proposed steps of Markov chains, which the proposal only roughly describes.
	Moved Origin = "moved"
	// Emulated points are draws from an emulator's posterior, whose density is known but for its constant.
	Emulated Origin = "emulated"
	// Chosen points have no proposal and no weight.
	Chosen Origin = "chosen"
	// Given points have none either. They come from elsewhere, and only emulators learn from them.
	Given Origin = "given"
)

// Aim is a density on the bridge.
type Aim struct {
	Level float64 `json:"level"`
	// Ceiling, if set, caps the log-likelihood.
	Ceiling *float64 `json:"ceiling,omitempty"`
}

// Design says how a round's points were made. It is stored with them, and
// docs/formats.md lists its fields.
type Design struct {
	Version int `json:"version"`
	// Stage is that of the round. Changes led there from the round before, and Then, if set, ends it.
	Stage   stage.Name     `json:"stage,omitempty"`
	Changes []stage.Change `json:"changes,omitempty"`
	Then    *stage.Change  `json:"then,omitempty"`
	// Strategy planned the round. If it is Unfinished, it needs all of the round for the next.
	Strategy   string `json:"strategy,omitempty"`
	Unfinished bool   `json:"unfinished,omitempty"`
	// States holds, by name, the state of each strategy that changed while this round was planned.
	States map[string]json.RawMessage `json:"states,omitempty"`

	Phase string `json:"phase"`
	Aim
	// Map approximates the density at the aim. KeptMap says that it is the one before.
	Map     *layer.Mixture `json:"map"`
	KeptMap bool           `json:"kept_map,omitempty"`

	Origin Origin `json:"origin,omitempty"`
	// Proposal made the points, or the candidates that Screen picked them from.
	Proposal proposal.Proposal `json:"proposal,omitempty"`
	Screen   *Screen           `json:"screen,omitempty"`
	// Emulation, if set, offers an emulator's posterior as the result. The round's points test it.
	Emulation *Emulation `json:"emulation,omitempty"`
	// OffersMap offers the Map as the result instead. The round's points are drawn from it, and test it.
	OffersMap bool `json:"offers_map,omitempty"`
	// Linear describes the Jacobian that a round of probes was planned with.
	Linear *Linear `json:"linear,omitempty"`
	// Repeats are earlier points that end this round, to see if the model repeats itself.
	Repeats []int `json:"repeats,omitempty"`

	// Tail is the number of its last points that the next round may be planned without.
	Tail int `json:"tail,omitempty"`
	// Ahead says that it was planned while points were left out.
	Ahead bool `json:"ahead,omitempty"`
	// Filler marks final draws that keep a pool busy beside the next round, which is of chosen points.
	Filler bool `json:"filler,omitempty"`
	// Reused says that its evaluations were copied from an earlier run.
	Reused bool `json:"reused,omitempty"`

	// NewMode marks the first draws from modes that a search has found.
	NewMode bool `json:"new_mode,omitempty"`
	// Inputs, if set, are the only coordinates that a search found to change the predictions.
	Inputs []int `json:"inputs,omitempty"`
	// Tentative marks a long step, which is taken back if its points weigh too unevenly.
	Tentative bool `json:"tentative,omitempty"`
	// Rushed marks a round that went straight to the goal because the cap was near.
	Rushed bool `json:"rushed,omitempty"`
}

// IsSampled says that the points have a density.
func (d Design) IsSampled() bool { return d.Origin != Chosen && d.Origin != Given }

// Calls is what a round of so many new points and repeats counts against a cap.
// The first release did not count repeats.
func (d Design) Calls(fresh, repeats int) int {
	switch {
	case d.Reused:
		return 0
	case d.Version == 1:
		return fresh
	}
	return fresh + repeats
}

// Screen records how an emulator picked a round's points.
type Screen struct {
	Candidates int `json:"candidates"`
	// LogDensity has one row: the density with which each point was picked.
	LogDensity kernel.Matrix `json:"log_density"`
	// LogMass, if set, is the log of that density's integral, for Emulated points.
	LogMass *float64 `json:"log_mass,omitempty"`
	// Variance is the relative variance of that density's normalising constant.
	Variance float64 `json:"variance"`
	// Memory is the highest correlation of emulated points with the starts of their chains.
	Memory float64 `json:"memory,omitempty"`
	// RHat, if positive, is that of chains from dispersed starts on the same emulator.
	RHat float64 `json:"r_hat,omitempty"`
}

// Linear is what a linear model of the predictions expected of a round.
type Linear struct {
	// Rank is the effective number of directions that the data inform.
	Rank float64 `json:"rank"`
	// Expected has the log-likelihoods of the round's last points, which are draws from its normal approximation.
	Expected []float64 `json:"expected,omitempty"`
	// Bend, if set, is how far from linear such draws showed the model to be in the round before.
	Bend *float64 `json:"bend,omitempty"`
}

// Tests is the number of those draws.
func (l *Linear) Tests() int {
	if l == nil {
		return 0
	}
	return len(l.Expected)
}

// Emulation is an emulator's posterior, as it was before the model ran at a round's points.
type Emulation struct {
	// Draws are equally weighted, and worth so many independent ones.
	Draws kernel.Matrix `json:"draws"`
	Worth float64       `json:"worth"`
	// LogTarget has one row: the log of its unnormalised density at each point.
	LogTarget kernel.Matrix `json:"log_target"`
}

// ErrForeign is the error for stored rounds that do not fit the problem.
var ErrForeign = errors.New("it does not belong to this problem; give each problem a store of its own")

// Decode reads the design of a stored round that follows so many points.
func (h *History) Decode(round artifact.Round, pointsBefore int) (Design, error) {
	var header struct {
		Version int `json:"version"`
	}
	if err := json.Unmarshal(round.State, &header); err == nil && header.Version > Version {
		return Design{}, fmt.Errorf("its state has version %d: %w", header.Version, artifact.ErrVersion)
	}
	var d Design
	err := json.Unmarshal(round.State, &d)
	if err == nil {
		err = d.upgrade(round.State)
	}
	if err != nil {
		return Design{}, fmt.Errorf("%w: %w", artifact.ErrDamaged, err)
	}
	fresh := len(round.Points) - len(d.Repeats)
	if fresh < 1 || len(round.Normal) != len(round.Points) || len(round.Normal[0]) != h.Dim || d.Map == nil || d.Map.Dim() != h.Dim ||
		len(d.Proposal) == 0 && d.IsSampled() && (d.Origin != Emulated || d.Screen == nil) || d.Screen != nil && d.Screen.LogDensity.Cols != fresh || !holds(pointsBefore, d.Repeats) {
		return Design{}, ErrForeign
	}
	if e := d.Emulation; e != nil && (e.Draws.Rows == 0 || e.Draws.Cols != h.Dim || e.LogTarget.Cols != fresh) {
		return Design{}, ErrForeign
	}
	return d, nil
}

// CheckPrior refuses a stored round whose parameters are not what this prior makes of their normal coordinates.
func (h *History) CheckPrior(round artifact.Round) error {
	const mostNumbers, tolerance = 4096, 1e-6
	rows := list.Thin(order.Natural(len(round.Points)), max(2, mostNumbers/h.Dim))
	for i, x := range h.Parameters(list.Pick(round.Normal, rows)) {
		for k, stored := range round.Points[rows[i]] {
			if k >= len(x) || math.Abs(x[k]-stored) > tolerance*(math.Abs(stored)+math.Abs(round.Points[rows[(i+1)%len(rows)]][k])) {
				return fmt.Errorf("it was written for another prior, so %w", ErrForeign)
			}
		}
	}
	return nil
}
