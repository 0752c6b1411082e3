package history_test

import (
	"testing"

	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

func TestTheFootholdIsNotAtAFalsePeak(t *testing.T) {
	c := enginetest.Conjugate{Dim: 2, Noise: 0.1}
	sound, near, astray := c.Posterior(1.5), enginetest.Normal(2, 0.5, 0.2), enginetest.Normal(2, -2, 0.2)
	for name, test := range map[string]struct {
		rounds []enginetest.Round
		want   int
	}{
		"after a sound round":           {[]enginetest.Round{{Map: astray}, {Map: sound}}, 1},
		"led astray twice":              {[]enginetest.Round{{Map: sound}, {Map: astray}, {Map: astray}}, 0},
		"poor rounds that make headway": {[]enginetest.Round{{Map: astray}, {Map: near}}, 1},
	} {
		for i := range test.rounds {
			test.rounds[i].Size = 200
		}
		h := c.Plain().History(test.rounds...)
		for _, r := range h.Rounds {
			r.Screen = &history.Screen{}
		}
		if got := h.Foothold().Index; got != test.want {
			t.Errorf("%s: got round %d, want %d", name, got, test.want)
		}
	}
}
