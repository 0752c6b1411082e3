package queue

import "time"

const (
	// A chunk aims to take at most longestChunk, so that a kill costs little, and
	// at least shortestChunk, so that its messages cost little.
	longestChunk  = 100 * time.Millisecond
	shortestChunk = 2 * time.Millisecond
	// maxChunkBytes bounds a task, and a reply of the usual size.
	maxChunkBytes = 256 << 10
)

// pace learns what an item costs, and from that sizes chunks.
type pace struct {
	// seconds and bytes are running means for one outcome, or 0 before the first.
	seconds, bytes float64
}

func (p *pace) observe(outcomes []entry, elapsed time.Duration) {
	if len(outcomes) == 0 {
		return
	}
	n := float64(len(outcomes))
	// A coarse clock may show no time at all.
	seconds, bytes := max(elapsed, time.Microsecond).Seconds()/n, float64(entriesSize(outcomes))/n
	if p.seconds == 0 {
		p.seconds, p.bytes = seconds, bytes
	}
	p.seconds, p.bytes = (p.seconds+seconds)/2, (p.bytes+bytes)/2
}

// chunk returns the size of the next chunk. Each takes a share of what still
// waits, so chunks shrink towards a round's end and the slots finish together.
// If the replies' stream has a limit, all that can be unsaved at once must fit in that room.
func (p *pace) chunk(waiting, slots int, room int64) int {
	if p.seconds == 0 {
		return 1
	}
	share := max(float64(waiting)/float64(2*max(slots, 1)), shortestChunk.Seconds()/p.seconds)
	bytes := float64(maxChunkBytes)
	if room > 0 {
		bytes = min(bytes, float64(room)/float64(2*(maxBacklog+1)*window(slots)))
	}
	return max(1, int(min(share, longestChunk.Seconds()/p.seconds, bytes/p.bytes)))
}

// window is the most tasks to keep published: one for each slot to work
// on, and one for it to find when it is done. Holding back the rest lets chunks
// follow the cost, and lets runs that share workers take turns.
func window(slots int) int { return 2 * max(slots, 1) }

// window has fewer spare tasks for a slow model, whose slots seldom finish together.
// An urgent round has to wait behind them.
func (p *pace) window(slots int) int {
	const ampleToRefill, leastShare, leastSpare = 0.25, 0.125, 8 // seconds, of the slots, tasks
	if p.seconds <= ampleToRefill {
		return window(slots)
	}
	spare := int(float64(slots) * max(ampleToRefill/p.seconds, leastShare))
	return min(window(slots), slots+max(spare, leastSpare))
}
