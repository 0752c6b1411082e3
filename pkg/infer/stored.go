package infer

import (
	"context"
	"encoding/json"
	"iter"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/run/ledger"
)

// StoredRun is a run of the model that a store holds.
type StoredRun struct {
	X []float64
	artifact.Result
	// IsReused says that it came from Options.Earlier.
	IsReused bool
}

// Stored returns a sequence for each round in a run's store, which reads that round's runs as they
// are asked for. It changes nothing, so the run may go on meanwhile.
func Stored(ctx context.Context, store artifact.Store) ([]iter.Seq2[StoredRun, error], error) {
	stored, err := ledger.Open(ctx, store, nil)
	if err != nil {
		return nil, err
	}
	rounds := make([]iter.Seq2[StoredRun, error], stored.Len())
	for i := range rounds {
		rounds[i] = func(yield func(StoredRun, error) bool) {
			var state struct{ Reused bool }
			isFirst := true
			err := stored.Survey(ctx, i, func(round artifact.Round, r artifact.Result) bool {
				if isFirst {
					_ = json.Unmarshal(round.State, &state) // The runs are good whatever the state is.
				}
				isFirst = false
				return yield(StoredRun{X: round.Points[r.Index], Result: r, IsReused: state.Reused}, nil)
			})
			if err != nil {
				yield(StoredRun{}, err)
			}
		}
	}
	return rounds, nil
}
