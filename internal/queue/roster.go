package queue

import (
	"encoding/json"
	"log/slog"
	"sync"
	"time"
)

const (
	// presenceEvery is how often a worker says that it is there.
	presenceEvery = 5 * time.Second
	// forgetAfter is the silence after which its slots are no longer counted.
	forgetAfter = 3 * presenceEvery
	// maxStrangers bounds the unused workers that a run names, as a shared
	// cluster may have thousands.
	maxStrangers = 10
	// maxSlots bounds one worker's slots.
	maxSlots = 1 << 16
)

// Worker is what a worker says of itself.
type Worker struct {
	// ID tells apart workers of the same Name, which is a host and a process number.
	ID   string `json:"id"`
	Name string `json:"name"`
	// Role is RoleLikelihood or RoleFit.
	Role string `json:"role"`
	// Serves is its problem file or its store.
	Serves string `json:"serves"`
	// Queue is empty for a fit worker whose store no run has used.
	Queue string `json:"queue"`
	// Declined is the queue of the last call that it found not to be its own.
	Declined string `json:"declined"`
	Release  string `json:"release"`
	Slots    int    `json:"slots"`
	Busy     int    `json:"busy"`
	// Done counts its evaluations or fits.
	Done    int       `json:"done"`
	Started time.Time `json:"started"`
	// Draining means that it takes no more tasks.
	Draining bool `json:"draining"`
	// Job names its batch job, if any, and Allocation is the time that this gives it for evaluations, or 0.
	Job        string        `json:"job,omitempty"`
	Allocation time.Duration `json:"allocation,omitempty"`
}

// call is a coordinator's request that workers show themselves and look for work.
type call struct {
	Title string `json:"title"`
	// Queues has the run's queue for each role that it needs.
	Queues map[string]string `json:"queues"`
}

// roster is a coordinator's view of the workers in one role. It sizes chunks, places
// copies and explains waits; no task's fate depends on it.
type roster struct {
	role, queue string
	made        time.Time
	// changed gets a value when the number of slots changes.
	changed chan struct{}

	mu        sync.Mutex
	members   map[string]member
	total     int
	strangers map[string]bool
}

type member struct {
	name  string
	slots int
	seen  time.Time
}

func newRoster(role, queue string) *roster {
	return &roster{
		role: role, queue: queue, made: time.Now(), changed: make(chan struct{}, 1),
		members: map[string]member{}, strangers: map[string]bool{},
	}
}

// hear takes in a message on presenceSubject.
func (r *roster) hear(data []byte) {
	var w Worker
	if json.Unmarshal(data, &w) != nil || w.Role != r.role || w.Slots < 1 || w.Slots > maxSlots {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case w.Draining:
		r.set(w.ID, member{})
	case w.Queue == r.queue:
		r.set(w.ID, member{name: w.Name, slots: w.Slots, seen: time.Now()})
	default:
		r.set(w.ID, member{})
		// A fit worker that was there before the run may not have seen its new store yet.
		if w.Role == RoleLikelihood || w.Declined == r.queue || w.Started.After(r.made) {
			r.nameStranger(w)
		}
	}
}

func (r *roster) set(id string, m member) {
	if change := m.slots - r.members[id].slots; change != 0 {
		r.total += change
		trySend(r.changed, struct{}{})
	}
	if r.members[id] = m; m.slots == 0 {
		delete(r.members, id)
	}
}

func (r *roster) nameStranger(w Worker) {
	if r.strangers[w.ID] || len(r.strangers) == maxStrangers {
		return
	}
	r.strangers[w.ID] = true
	if r.role == RoleFit {
		slog.Warn("a fit worker is not used, as its store differs from this run's", "worker", w.Name, "store", w.Serves, "release", w.Release)
		return
	}
	slog.Warn("a likelihood worker is not used, as its model differs from this run's (in parameters, constants, expressions, data, version or files)",
		"worker", w.Name, "problem", w.Serves, "release", w.Release)
}

// forgetSilent drops the workers that have not been heard for a while.
func (r *roster) forgetSilent(now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, m := range r.members {
		if now.Sub(m.seen) > forgetAfter {
			r.set(id, member{})
		}
	}
}

func (r *roster) slots() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.total
}

func (r *roster) slotsByWorker() map[string]int {
	r.mu.Lock()
	defer r.mu.Unlock()
	slots := make(map[string]int, len(r.members))
	for id, m := range r.members {
		slots[id] = m.slots
	}
	return slots
}

func (r *roster) name(id string) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.members[id].name
}
