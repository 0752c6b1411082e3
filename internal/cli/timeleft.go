package cli

import (
	"time"
)

// timeLeft passes on a guess at the time left only while such guesses have come true.
type timeLeft struct {
	// due is when the first guess in a row will have proved wrong.
	due time.Time
	// trustedFrom is the share of the goal below which no guess is shown.
	trustedFrom float64
}

// vet takes a guess in seconds and the share of the goal that is reached. It returns 0 for no guess.
func (t *timeLeft) vet(now time.Time, seconds, share float64) float64 {
	const slack = 5 * time.Second
	switch {
	case !t.due.IsZero() && now.After(t.due):
		t.due, t.trustedFrom = time.Time{}, (1+share)/2
		return 0
	case seconds <= 0 || share < t.trustedFrom || share >= 1:
		return 0
	case t.due.IsZero():
		t.due = now.Add(time.Duration(1.5*min(seconds, 1e9)*float64(time.Second)) + slack)
	}
	return seconds
}
