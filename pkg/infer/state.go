package infer

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/layer"
)

const stateVersion = 1

type phase string

const (
	exploring phase = "explore"
	adapting  phase = "temper"
	guiding   phase = "surrogate"
	moving    phase = "particles"
	layering  phase = "layer"
	finishing phase = "final"
)

// state says how a round's points were drawn, and holds what the next round
// needs of this one. It is stored with the points; docs/formats.md lists its fields.
type state struct {
	Version int   `json:"version"`
	Phase   phase `json:"phase"`
	// Level is the place on the bridge that the round aims at.
	Level float64 `json:"level"`
	// Ceiling, if set, caps the log-likelihood in the density that the round aims at.
	Ceiling *float64 `json:"ceiling,omitempty"`
	// Map approximates the density at Level.
	Map *layer.Mixture `json:"map"`
	// Proposal made the points, or the candidates that Screen chose them from.
	Proposal flow.Proposal `json:"proposal"`
	Screen   *screen       `json:"screen,omitempty"`
	Swarm    *swarmState   `json:"swarm,omitempty"`
	// Leapt says that Map was fitted to a sketch of the log-likelihood.
	Leapt bool `json:"leapt,omitempty"`
	// KeptMap says that Map is the last round's.
	KeptMap bool `json:"kept_map,omitempty"`
	// Repeats are earlier points that end this round, to see if the model repeats itself.
	Repeats []int `json:"repeats,omitempty"`
	// Scouts are the earlier points around which Proposal looks for unknown modes.
	Scouts []int `json:"scouts,omitempty"`
	// Probes are the earlier points around which Proposal measures slope and curvature.
	Probes []int `json:"probes,omitempty"`
	// Risen says that those are the ends of earlier probes' steps.
	Risen bool `json:"risen,omitempty"`
	// Stalls counts the rounds in a row that made little progress.
	Stalls int `json:"stalls,omitempty"`
	// Rushed marks a round that leapt to the goal because the cap was near.
	Rushed bool `json:"rushed,omitempty"`
}

// screen records how a surrogate picked a round's points.
type screen struct {
	Candidates int `json:"candidates"`
	// LogDensity has one row: the density with which each point was picked.
	LogDensity kernel.Matrix `json:"log_density"`
	// Variance is the relative variance of that density's normalising constant.
	Variance float64 `json:"variance"`
	// Form is the kind of surrogate of the predictions, and Curvature where its next training starts.
	Form      form          `json:"form"`
	Curvature kernel.Matrix `json:"curvature"`
}

// swarmState is the Markov chains whose proposed moves a round evaluates.
type swarmState struct {
	// Chains holds the point at which each chain stands.
	Chains []int   `json:"chains"`
	Step   float64 `json:"step"`
	// Moves and Travel measure the chains' progress at this level.
	Moves  int     `json:"moves"`
	Travel float64 `json:"travel"`
}

// decodeState reads the state of a round that follows so many earlier points.
func decodeState(round artifact.Round, dim, earlier int) (state, error) {
	var header struct {
		Version int `json:"version"`
	}
	if err := json.Unmarshal(round.State, &header); err == nil && header.Version > stateVersion {
		return state{}, fmt.Errorf("its state has version %d: %w", header.Version, artifact.ErrVersion)
	}
	var s state
	if err := json.Unmarshal(round.State, &s); err != nil {
		return state{}, fmt.Errorf("%w: %w", artifact.ErrDamaged, err)
	}
	if !s.suits(round, dim, earlier) {
		return state{}, errors.New("it does not belong to this problem; give each problem a store of its own")
	}
	return s, nil
}

func (s state) suits(round artifact.Round, dim, earlier int) bool {
	fresh := len(round.Points) - len(s.Repeats)
	if fresh < 1 || len(round.Normal) != len(round.Points) || len(round.Normal[0]) != dim ||
		s.Map == nil || s.Map.Dim() != dim || len(s.Proposal) == 0 ||
		s.Screen != nil && s.Screen.LogDensity.Cols != fresh || s.Swarm != nil && len(s.Swarm.Chains) < fresh {
		return false
	}
	references := [][]int{s.Repeats, s.Scouts, s.Probes}
	if s.Swarm != nil {
		references = append(references, s.Swarm.Chains)
	}
	for _, indices := range references {
		for _, i := range indices {
			if i < 0 || i >= earlier {
				return false
			}
		}
	}
	return true
}
