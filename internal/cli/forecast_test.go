package cli

import (
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func TestOnlyASlowModelGetsAForecastAndOnlyOnce(t *testing.T) {
	for seconds, want := range map[float64]string{
		0.01: "",
		3600: "some 2,600 of them: about 648 hours on 4 slots. With --accuracy 0.1 it would be some 170, or about 40 hours",
	} {
		var f costForecast
		var said strings.Builder
		f.aim(2, true, infer.Options{ESS: 2000})
		for range 2 {
			f.note(slices.Repeat([]artifact.Result{{Seconds: seconds}}, 8))
			f.tell(&said, infer.Progress{Evaluations: 8}, 4)
		}
		if !strings.Contains(said.String(), want) || strings.Count(said.String(), "\n") != min(len(want), 1) {
			t.Errorf("at %g s a run: %q", seconds, said.String())
		}
	}
}
