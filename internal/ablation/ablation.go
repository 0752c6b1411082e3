// Package ablation lets a benchmark turn off one of the engine's devices, to
// measure what it is worth. The switch travels in the context, so that the
// released API does not show it.
package ablation

import (
	"context"
	"maps"
	"slices"
	"sync"
)

// Device names a part of the engine that a run can do without.
type Device string

// The devices. Each check that can hold a run back is one too, under its own name.
const (
	SoSLayers          Device = "SoS layers"
	LargeSoSSample     Device = "large sample for SoS layers"
	PredictionEmulator Device = "emulator of the predictions"
	LikelihoodEmulator Device = "emulator of the log-likelihood"
	ThoroughEmulator   Device = "thorough emulator for few runs"
	Foothold           Device = "return from a false peak"
	Exploration        Device = "further prior draws"
	ModeSearch         Device = "search for modes"
	EmulatedSearch     Device = "search on the emulator first"
	MirroredStarts     Device = "starts across a prior's ends"
	PeakStarts         Device = "starts at local maxima"
	CoreProbes         Device = "probes of a mode's core"
	StrayStarts        Device = "starts at heavy draws"
	Ceiling            Device = "capped likelihood"
	Particles          Device = "particles on the model"
	Chains             Device = "map fitted to chains"
	WiderDraws         Device = "wider draws after poor rounds"
	SmallerSteps       Device = "smaller steps after a poor round"
	UnscreenedDraws    Device = "draws from the map alone after poor picks"
	Multistart         Device = "least squares from many starts"
	FlatCoordinates    Device = "flat coordinates"
	OpenEnds           Device = "paths from a ridge's ends"
	Jacobian           Device = "Jacobian first"
	WeightedEnsemble   Device = "weighted ensemble"
	Guess              Device = "guess"
	Planes             Device = "planes of an event's margin"
)

// Trial is one run's switch, and its record of the devices that came into play.
type Trial struct {
	without Device
	mu      sync.Mutex
	used    map[Device]bool
}

type key struct{}

// Without returns a context in which a device is off. With "", all are on.
func Without(ctx context.Context, device Device) (context.Context, *Trial) {
	t := &Trial{without: device, used: map[Device]bool{}}
	return context.WithValue(ctx, key{}, t), t
}

// Uses says that a device is on. Ask only where it is about to act, so that a
// benchmark can skip the runs that it plays no part in.
func Uses(ctx context.Context, device Device) bool {
	t, ok := ctx.Value(key{}).(*Trial)
	if !ok {
		return true
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.used[device] = true
	return device != t.without
}

// Used returns the devices that were asked for, in alphabetical order.
func (t *Trial) Used() []Device {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Sorted(maps.Keys(t.used))
}
