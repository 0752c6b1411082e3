package learn

import (
	"cmp"
	"encoding/json"
	"runtime"

	"github.com/knothe-maps/knothe/internal/fitcache"
	"github.com/knothe-maps/knothe/pkg/internal/run/local"
	"github.com/knothe-maps/knothe/pkg/task"
)

func newFit[Spec any](kind string, data []byte, spec Spec) (task.Fit, error) {
	encoded, err := json.Marshal(spec)
	return task.Fit{Kind: kind, Data: data, Spec: encoded}, err
}

func slotsOf(b task.Backend) int { return cmp.Or(max(b.Slots, 0), runtime.GOMAXPROCS(0)) }

// fitterOf does each fit once, and keeps its outcome if there is a store.
func fitterOf(b task.Backend) task.Fitter {
	if b.Fitter == nil {
		b.Fitter = local.Fitter{Handle: Fit, Slots: slotsOf(b)}
	}
	if b.Store == nil {
		return b.Fitter
	}
	return fitcache.Fitter{Cache: fitcache.Cache{Store: b.Store}, Inner: b.Fitter}
}
