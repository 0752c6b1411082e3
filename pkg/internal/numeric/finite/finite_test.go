package finite

import (
	"encoding/json"
	"math"
	"slices"
	"testing"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

func TestNoNumberStopsMarshal(t *testing.T) {
	type inner struct{ Unit float32 }
	type state struct {
		inner
		Heights []float64
		Ceiling *float64
		Exact   kernel.Matrix
	}
	inf := math.Inf(1)
	text, err := Marshal(&state{inner{float32(inf)}, []float64{1.5, -inf, math.NaN()}, &inf, kernel.Wrap(1, 1, []float64{math.Inf(-1)})})
	var got state
	if err != nil || json.Unmarshal(text, &got) != nil {
		t.Fatalf("%s: %v", text, err)
	}
	if got.Unit != math.MaxFloat32 || !slices.Equal(got.Heights, []float64{1.5, -math.MaxFloat64, 0}) || *got.Ceiling != math.MaxFloat64 || !math.IsInf(got.Exact.At(0, 0), -1) {
		t.Errorf("got %+v", got)
	}
}
