package history

import (
	"encoding/json"

	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
)

// upgrade fills in what earlier releases stored under other names, or not at all.
func (d *Design) upgrade(stored []byte) error {
	if d.Version == 1 {
		if err := d.upgradeFromVersion1(stored); err != nil {
			return err
		}
	}
	if d.Version <= 2 {
		d.upgradeFromVersion2()
	}
	return nil
}

// upgradeFromVersion1 carries over the chains, which are the only state of that release that is worth it.
func (d *Design) upgradeFromVersion1(stored []byte) error {
	var old struct {
		Swarm  json.RawMessage `json:"swarm"`
		Leapt  bool            `json:"leapt"`
		Probes []int           `json:"probes"`
	}
	if err := json.Unmarshal(stored, &old); err != nil {
		return err
	}
	d.Tentative, d.Unfinished = old.Leapt, len(old.Probes) > 0
	if old.Swarm != nil {
		d.Strategy, d.Unfinished, d.Origin = "particles", true, Moved
		d.States = map[string]json.RawMessage{d.Strategy: old.Swarm}
	}
	return nil
}

var stageOfStrategy = map[string]stage.Name{
	"explore": stage.Exploring, "guess": stage.Guessing, "emulated-predictions": stage.Interpolating, "emulated-likelihood": stage.Tempering, "adaptive": stage.Tempering,
	"particles": stage.Particles, "multistart": stage.Optimising, "chains": stage.Chains, "search": stage.Searching, "hamiltonian": stage.Network,
	"schedule": stage.Scheduled, "event": stage.Levels, "simulate": stage.Simulating,
}

// upgradeFromVersion2 names the stage after the strategy. One that drew for the result was handing over.
func (d *Design) upgradeFromVersion2() {
	d.Stage = stageOfStrategy[d.Strategy]
	d.NewMode = d.Phase == Final && (d.Stage == stage.Searching || d.Stage == stage.Optimising)
	switch {
	case d.Stage == stage.Optimising && d.Phase == Final && !d.Rushed:
		d.Then = &stage.Change{From: stage.Optimising, To: stage.Chains, Cause: stage.Done}
	case d.Stage == stage.Particles && d.Origin != Moved:
		d.Then = &stage.Change{From: stage.Particles, To: stage.Tempering, Cause: stage.Done}
	case d.Stage == stage.Chains && d.Phase == Explore:
		d.Stage = stage.Covering
	}
}
