package report

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func TestCombinationsThatTheDataLeaveFree(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	wide := func() float64 { return math.Pow(10, 10*rng.Float64()-5) }
	about := func(value float64) float64 { return value * (1 + 0.005*rng.NormFloat64()) }
	run := Run{
		Summary: results.Summary{Kind: results.KindPosterior}, Points: []infer.Point{{X: make([]float64, 6)}},
		Names: []string{"scale", "x0", "k1", "k2", "idle", "sigma"},
	}
	for i := range 1000 {
		scale, slow := wide(), 0.15*math.Pow(10, -4*rng.Float64())
		rates := []float64{slow, about(0.3) - slow}
		run.Draws = append(run.Draws, []float64{scale, about(40) / scale, rates[i%2], rates[1-i%2], wide(), about(2)})
		run.Prior = append(run.Prior, []float64{wide(), wide(), wide(), wide(), wide(), wide()})
	}
	s := newView(run).combinations()
	if rows := s.Tables[0].Rows; len(rows) != 2 || rows[0][0] != "scale × x0" || rows[0][2] != "scale / x0" || !strings.HasPrefix(rows[0][1], "39.") ||
		rows[1][0] != "k1 + k2" || rows[1][2] != "k1 − k2" || !strings.HasPrefix(rows[1][1], "0.297") {
		t.Errorf("got the combinations %q", rows)
	}
	if s.Notes[1] != "The data hardly narrow idle." {
		t.Errorf("got the notes %q", s.Notes)
	}
	for _, row := range run.Draws {
		copy(row, []float64{about(1), about(1), about(1), about(1), about(1)})
	}
	if s := newView(run).combinations(); s != nil {
		t.Errorf("parameters that the data fix got %+v", s)
	}
}
