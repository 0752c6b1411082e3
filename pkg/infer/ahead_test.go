//go:build !race

package infer_test

import (
	"context"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// oneRoundAtATime is a store that fails when it has taken a round.
type oneRoundAtATime struct {
	artifact.Store
	isFull bool
}

var errFull = errors.New("the disk is full")

func (s *oneRoundAtATime) Put(ctx context.Context, key string, data []byte) error {
	if strings.HasPrefix(key, "rounds/") {
		if s.isFull {
			return errFull
		}
		s.isFull = true
	}
	return s.Store.Put(ctx, key, data)
}

func TestARunThatPlansAheadResumesAfterAnyRound(t *testing.T) {
	bent := plain(normalPrior(2, 1), func(x []float64) float64 {
		u, v := (x[0]-0.5)/0.2, (x[1]-x[0]*x[0])/0.05
		return -(u*u + v*v) / 2
	})
	undisturbed := must(infer.Posterior(t.Context(), bent, infer.Options{Seed: 3, ESS: 700}))
	options := stored(t, infer.Options{Seed: 3, ESS: 700})
	store, resumed, err := options.Store, undisturbed, errFull
	for errors.Is(err, errFull) {
		options.Store = &oneRoundAtATime{Store: store}
		resumed, err = infer.Posterior(t.Context(), bent, options)
	}
	if err != nil || !usedPhase(resumed, "search") || !reflect.DeepEqual(resumed.Draws, undisturbed.Draws) {
		t.Errorf("got %v, and other draws or no search, where the rounds were %+v", err, undisturbed.Rounds)
	}
}
