//go:build unix

package integration

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/bench/pool/uneven"
)

// unevenLab has a problem whose run times are lognormal.
func unevenLab(t *testing.T, flags string) *lab {
	l := newLab(t)
	l.write("problem.yaml", fmt.Sprintf("parameters:\n  a: normal(0, 1)\n  b: normal(0, 1)\nmodel:\n  command: [%q, -sigma=1, %s]\n", program(t, "sleeper"), flags))
	return l
}

func TestUnevenRunTimesGiveTheSameBytesOnAnyPool(t *testing.T) {
	t.Parallel()
	one, many := unevenLab(t, "-median=100us"), unevenLab(t, "-median=100us")
	one.start("coordinator", "run", "problem.yaml", "--slots", "1").exits(0)
	many.with("SLEEPER_SLOWDOWN=100").start("coordinator", "run", "problem.yaml", "--slots", "32").exits(0)
	for _, name := range []string{"draws.csv", "evaluations.csv"} {
		if one.read("results/"+name) != many.read("results/"+name) {
			t.Errorf("%s differs between 1 slot and 32", name)
		}
	}
}

func TestEagerRunGivesASlowModeItsWeight(t *testing.T) {
	t.Parallel()
	const ess = 4000
	l := unevenLab(t, "-median=5ms, -two-modes")
	l.start("coordinator", "run", "problem.yaml", "--slots", "64", "--eager", "--ess", strconv.Itoa(ess)).exits(0)
	rows, slow := strings.Fields(l.read("results/draws.csv"))[1:], 0.0
	for _, row := range rows {
		if row[0] != '-' {
			slow++
		}
	}
	// The error is that of the weighted runs, and that of resampling them.
	const want = uneven.SlowWeight
	if got, se := slow/float64(len(rows)), math.Sqrt(want*(1-want)*(1.0/ess+1/float64(len(rows)))); math.Abs(got-want) > 4.5*se {
		t.Errorf("the slow mode has %.3f of %d draws, want %v ± %.3f", got, len(rows), want, se)
	}
}
