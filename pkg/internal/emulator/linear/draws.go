package linear

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// Approximation returns about so many draws from the normal approximation after the first rounds, or nil if there is
// none. The tests are runs at other draws of it, and give the accuracy.
func (s *Space) Approximation(ctx context.Context, h *history.History, rounds int, tests []history.Point, n int, rng *rand.Rand) (*estimate.Unweighted, error) {
	m, err := s.Fit(ctx, h, rounds)
	if errors.Is(err, ErrNoSlope) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	u := &estimate.Unweighted{Source: estimate.FromEmulator, Accuracy: math.NaN(),
		Warning: "The draws come from a normal approximation around the best fit. The model has not run at them, and they are not weighed."}
	u.Normal = kernel.Normal(estimate.MostDraws(n, h.Dim), h.Dim, rng).AllRows()
	kernel.InChunks(len(u.Normal), 16, func(from, to int) {
		for _, row := range u.Normal[from:to] {
			z, _ := m.Draw(row)
			copy(row, z)
		}
	})
	if u.Map, err = m.Map(); err == nil && len(tests) > 0 {
		u.Accuracy, err = m.Bias(ctx, h, Singly(tests), u.Normal)
		u.Accuracy = math.Hypot(u.Accuracy, estimate.SamplingError(len(u.Normal)))
	}
	return u, err
}
