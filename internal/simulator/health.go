package simulator

import (
	"math"
	"slices"
	"sync"
)

const (
	// A streak of failures is doubted once its chance is below doubtBelow, which
	// is thus about the share of runs that go to tests. A model that hardly ever
	// fails is tested at its first failure, and one that fails half the time at its seventh.
	doubtBelow    = 0.01
	longestStreak = 50
	// The share of failures is that of about so many recent runs.
	remembered  = 100
	mostPending = 100 * remembered
	// Tests go through several good points, in case one only worked by luck.
	goodPoints = 8
	mostTries  = 15
)

// A moment orders events, where a clock might give two the same time.
type moment int64

// health is what the slots have seen of a model.
type health struct {
	mu sync.Mutex
	// good ends with the latest point that worked.
	good [][]float64
	// runs and failures are fading counts. A failure is pending until a run that began after it has
	// worked: one that began before may have outlived the start of an outage.
	runs, failures float64
	pending        []moment
	// streak counts the failures since the last answer.
	streak int
	// up is the start of the last test that passed, and down the last
	// moment at which the model may have been down.
	clock, up, down moment
	isDown          bool
	// survived is the most tries that a point has lost before it worked.
	survived int
}

func (h *health) now() moment {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.clock++
	return h.clock
}

// goodPoint counts back from the latest, round and round. It is nil if none has worked.
func (h *health) goodPoint(back int) []float64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.good) == 0 {
		return nil
	}
	return h.good[len(h.good)-1-back%len(h.good)]
}

// tries is how often a point may meet an outage. It grows on a line that drops requests at random.
func (h *health) tries() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return min(max(maxCrashes, 2*h.survived+1), mostTries)
}

func (h *health) noteTries(tries int, out Output) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !out.failed() {
		h.survived = max(h.survived, tries-1)
	}
}

func (h *health) noteAnswer(began moment, x []float64, out Output) {
	// A model may call a point impossible without touching what is broken.
	if math.IsInf(out.LogLikelihood, -1) {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.good = append(h.good[max(0, len(h.good)+1-goodPoints):], slices.Clone(x))
	h.acceptFailuresBefore(began)
	h.count(0)
}

// doubtsFailure notes the failure of a run that began then, and reports whether the model needs a test.
func (h *health) doubtsFailure(began moment) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.clock++
	h.streak, h.pending = h.streak+1, append(h.pending[max(0, len(h.pending)+1-mostPending):], h.clock)
	return len(h.good) > 0 && (h.isUnusual(h.streak) || h.isDown || h.down > began)
}

// excuses reports whether so many failed tests in a row may be a random model's bad luck.
func (h *health) excuses(tests int) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return !h.isUnusual(tests)
}

func (h *health) isUnusual(streak int) bool {
	share := (h.failures + 0.5) / (h.runs + 1)
	return streak >= longestStreak || math.Pow(share, float64(streak)) < doubtBelow
}

func (h *health) noteTest(began moment, out Output) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.clock++; out.failed() || h.isDown {
		// The streak was the outage's, and says nothing of the model.
		h.down, h.streak, h.pending = h.clock, 0, nil
	}
	if h.isDown = out.failed(); !h.isDown {
		h.up = began
		h.acceptFailuresBefore(began)
	}
}

func (h *health) wasUpAfter(m moment) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.up > m
}

func (h *health) wasDownAfter(m moment) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.isDown || h.down > m
}

func (h *health) acceptFailuresBefore(m moment) {
	for h.streak = 0; len(h.pending) > 0 && h.pending[0] < m; h.pending = h.pending[1:] {
		h.count(1)
	}
}

func (h *health) count(failures float64) {
	const kept = 1 - 1.0/remembered
	h.runs, h.failures = kept*h.runs+1, kept*h.failures+failures
}
