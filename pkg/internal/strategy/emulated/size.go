package emulated

import (
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// leastTest is the number of fresh runs that test an emulator for an accuracy of 0.1.
const leastTest = 40

// sizes are those of the rounds. A scarce budget's are small, since each serves only to improve or to test the emulator.
type sizes struct {
	strategy.Situation
	batch int
}

func sizeOf(seen strategy.Situation, t Trust) sizes {
	if !seen.Budget().IsScarce() {
		return sizes{seen, t.batch(seen)}
	}
	least := min(10+3*seen.Dim, 64+seen.Dim)
	if seen.Observe == nil { // a run tells less
		least = 16 + 6*seen.Dim
	}
	// Rounds grow with the run, so that a hard problem does not take hundreds.
	return sizes{seen, min(t.batch(seen), seen.BatchOr(max(least, (seen.Calls-len(seen.PriorDraws()))/8)))}
}

func (s sizes) mustRush() bool {
	if !s.Budget().IsScarce() {
		return !s.Budget().Affords(s.batch)
	}
	return s.Room() < min(leastTest, s.Wanted.MaxEvaluations/4)+s.batch
}

// begin is Situation.Begin. Under a scarce budget a final round is large enough to test its emulator, and leaves no scrap of the cap.
func (s sizes) begin(d *history.Design) (fresh int) {
	if !s.Budget().IsScarce() || d.Aim != s.Goal() || d.Rushed {
		return s.Begin(d, s.batch)
	}
	d.Phase = history.Final
	size := max(s.batch, s.Effort(leastTest))
	if s.Sample != nil {
		size = max(size, min(s.Needed(), s.Sample.Spent/2))
	}
	if size = s.Whole(size); s.Room() < size*3/2 {
		size = s.Room()
	}
	return s.Limit(d, size)
}

// emulatedDraws is the number of an emulator's own draws that a round offers as the result. It is 0
// where weighted runs are the aim, and the cap leaves room for more of them.
func emulatedDraws(seen strategy.Situation, d history.Design, fresh int) int {
	const least, mostCoordinates = 2048, 1 << 20
	if d.Phase != history.Final || !seen.Budget().IsScarce() && fresh+len(d.Repeats) < seen.Room() {
		return 0
	}
	wanted := float64(seen.Wanted.ESS)
	if a := seen.Wanted.Accuracy; a > 0 {
		// Their own error then takes half of the goal.
		wanted = 16 / (a * a)
	}
	return max(least, int(min(wanted, mostCoordinates/float64(seen.Dim))))
}

func lacksDraws(seen strategy.Situation) bool {
	const ample = 200
	return seen.Budget().IsScarce() && seen.Base().Phase == history.Explore && len(seen.PriorDraws()) < min(ample, seen.Room())
}
