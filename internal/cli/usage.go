package cli

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/knothe-maps/knothe/internal/human"
)

// poolUsage follows how much of the slots' time a run has work for.
type poolUsage struct {
	// isEager and isFrugal say which advice is left to give.
	isEager, isFrugal bool

	mu sync.Mutex
	// out and slots have held since the given time.
	out, slots int
	since      time.Time
	// served is the time with any slot, and waited the part of it with points out. offered and
	// used are the slots' seconds within that part.
	served, waited time.Duration
	offered, used  float64
	rounds         []int
	isTold         bool
}

// note takes in a change in the number of points that are out, which is a round if it is positive.
func (u *poolUsage) note(now time.Time, change, slots int) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if passed := now.Sub(u.since); u.slots > 0 {
		if u.served += passed; u.out > 0 {
			u.waited += passed
			u.offered += passed.Seconds() * float64(u.slots)
			u.used += passed.Seconds() * float64(min(u.out, u.slots))
		}
	}
	if u.out, u.slots, u.since = u.out+change, slots, now; change > 0 {
		u.rounds = append(u.rounds, change)
	}
}

// servedTime leaves out the waits for workers, which say nothing about the run's pace.
func (u *poolUsage) servedTime() time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.served
}

// advice says once what would use a pool that mostly idles, and is "" at all other times.
func (u *poolUsage) advice() string {
	const leastSlots, leastRounds, leastWait = 16, 3, 10 * time.Second
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.isTold || u.slots < leastSlots || len(u.rounds) < leastRounds || u.waited < leastWait || 2*u.used > u.offered {
		return ""
	}
	u.isTold = true
	usual := slices.Sorted(slices.Values(u.rounds))[len(u.rounds)/2]
	text := fmt.Sprintf("The %s have had work %.0f%% of the time. A round has about %s, and the next is planned only when its slowest is in.",
		human.Count(u.slots, "slot"), 100*u.used/u.offered, human.Count(usual, "run"))
	switch {
	case u.isFrugal:
		text += " This goal keeps rounds small, to save runs."
	case !u.isEager:
		text += " With --eager, rounds would be sized to the pool, and would not wait for slow runs."
	}
	if usual < 2*u.slots {
		text += fmt.Sprintf(" The setting `batch: %d` would fill the pool, at the price of more runs.", 4*u.slots)
	}
	if usual < u.slots {
		text += fmt.Sprintf(" Or use fewer slots: %s would be nearly as quick.", human.Int(usual))
	}
	return text
}
