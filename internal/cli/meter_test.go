package cli

import (
	"strings"
	"testing"
	"time"
)

func TestGuessThatDoesNotComeTrueIsWithdrawn(t *testing.T) {
	var left timeLeft
	start := time.Now()
	for _, step := range []struct {
		second              int
		guess, share, shown float64
	}{
		{0, 43, 0.1, 43},
		{60, 43, 0.1, 43},
		{80, 43, 0.1, 0},
		{300, 43, 0.5, 0},
		{310, 20, 0.6, 20},
		{320, 10, 1.02, 0},
	} {
		if got := left.vet(start.Add(time.Duration(step.second)*time.Second), step.guess, step.share); got != step.shown {
			t.Errorf("%+v: got %v", step, got)
		}
	}
}

func TestOnlyAnIdlePoolGetsAdviceAndOnlyOnce(t *testing.T) {
	for round, want := range map[int]string{
		64:  "256 slots have had work 25% of the time. A round has about 64 runs",
		256: "",
	} {
		var u poolUsage
		var said string
		now := time.Now()
		// An hour in a batch system's queue does not count.
		u.note(now, 0, 0)
		now = now.Add(time.Hour)
		for range 10 {
			u.note(now, round, 256)
			now = now.Add(time.Minute)
			u.note(now, -round, 256)
			said += u.advice()
		}
		if !strings.Contains(said, want) || strings.Count(said, "--eager") != min(len(want), 1) || strings.Count(said, "batch: 1024") != min(len(want), 1) {
			t.Errorf("rounds of %d: %q", round, said)
		}
		if u.servedTime() != 10*time.Minute {
			t.Errorf("the slots served for %v", u.servedTime())
		}
	}
}
