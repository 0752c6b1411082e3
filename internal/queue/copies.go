package queue

import (
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	// Tasks under way are reviewed several times in an evaluation's median time,
	// but no more often than reviewEvery, and at least every watchEvery.
	reviewEvery = 50 * time.Millisecond
	// maxNotes bounds the workers' notes that wait for the next review or reply.
	maxNotes = 1 << 16
)

// note is a worker's word that it has a task. It comes at the start, and with
// each sign of life.
type note struct {
	Task   uint64        `json:"task"`
	Worker string        `json:"worker"`
	Age    time.Duration `json:"age"`
	// Cold means that the slot had to start its model first.
	Cold bool `json:"cold"`
	// Leaving means that the worker has been told to stop, so that its death is no fault of the task.
	Leaving bool `json:"leaving,omitempty"`
}

// progress is what the notes have said of a task. It is zero until the first.
type progress struct {
	worker  string
	started time.Time
	cold    bool
	leaving bool
	// counted means that the task has gone into its worker's standing.
	counted bool
}

// secondCopy is a task's unfinished items on another worker. It goes straight to
// that worker and is not stored, as the task itself is still in the queue.
type secondCopy struct {
	worker string
	items  []*item
}

func (p *period) readNotes() {
	for range len(p.notes) {
		var n note
		if json.Unmarshal((<-p.notes).Data, &n) != nil {
			continue
		}
		started := time.Now().Add(-n.Age)
		t := p.list.tasks[n.Task]
		if t == nil {
			continue
		}
		if t.leaving = t.leaving || n.Leaving; t.worker == "" || started.Before(t.started) {
			t.worker, t.started, t.cold = n.Worker, started, n.Cold
		}
	}
}

// recordTiming learns from a reply how long its worker took.
func (p *period) recordTiming(reply replyMessage) {
	p.readNotes()
	if c := p.copies[reply.task]; c != nil && len(reply.outcomes) > 0 {
		p.timings.record(c.worker, reply.elapsedEach())
	}
	t := p.list.tasks[reply.task]
	if t == nil || t.worker == "" || len(reply.outcomes) == 0 {
		return
	}
	p.timings.record(t.worker, reply.elapsedEach())
	if s := p.timings.workers[t.worker]; !t.counted && reply.verdict != holding {
		s.count(s.isLate(reply.elapsed, len(reply.outcomes)))
	}
}

// review copies the tasks that are overdue or with a slow worker, if slots idle.
func (p *period) review(ctx context.Context, now time.Time) {
	p.readNotes()
	if p.run.config.NoCopies || now.Before(p.nextReview) {
		return
	}
	slots := p.roster.slotsByWorker()
	for id, c := range p.copies {
		if slots[c.worker] == 0 {
			p.dropCopy(id)
		}
	}
	var started []*openTask
	var ages []timing
	for _, t := range p.list.tasks {
		if t.worker == "" {
			continue
		}
		started, ages = append(started, t), append(ages, timing{worker: t.worker, elapsed: now.Sub(t.started) / time.Duration(t.owned)})
		if _, listed := slots[t.worker]; !listed {
			slots[t.worker] = 0 // a draining worker may be slow too
		}
	}
	if len(slots) < 2 {
		p.nextReview = now.Add(watchEvery)
		return
	}
	p.nextReview = now.Add(min(p.timings.compare(slots, ages)/8, watchEvery))
	slices.SortFunc(started, func(a, b *openTask) int { return a.started.Compare(b.started) })
	idle := p.idleSlots(slots, started)
	for _, t := range started {
		s, age := p.timings.workers[t.worker], now.Sub(t.started)
		if !t.counted && s.isLate(age, t.owned) {
			t.counted = true
			s.count(true)
		}
		if s.slow() || s.isOverdue(age, t.owned) {
			idle = p.copyTask(ctx, t, idle)
		}
	}
}

// idleSlots names a worker for each slot that is of use for a copy.
func (p *period) idleSlots(slots map[string]int, started []*openTask) (workers []string) {
	if p.catchingUp || p.list.waiting() > 0 {
		return nil
	}
	free := maps.Clone(slots)
	for _, t := range started {
		free[t.worker]--
	}
	for _, c := range p.copies {
		free[c.worker]--
	}
	for id, n := range free {
		if n > 0 && !p.timings.workers[id].slow() {
			workers = append(workers, slices.Repeat([]string{id}, n)...)
		}
	}
	// A worker that is busy with another run refuses, and the next try goes elsewhere.
	rand.Shuffle(len(workers), func(i, j int) { workers[i], workers[j] = workers[j], workers[i] })
	queued := len(p.list.tasks) - len(started)
	return workers[min(queued, len(workers)):]
}

// copyTask gives an idle slot of another worker a copy, and returns the other slots.
func (p *period) copyTask(ctx context.Context, t *openTask, idle []string) []string {
	items := slices.DeleteFunc(slices.Clone(t.items), func(it *item) bool { return it.task != t || it.copied })
	// An item that may be what kills workers is not given to two at once.
	if len(items) == 0 || items[0].losses >= suspectAfter {
		return idle
	}
	place := slices.IndexFunc(idle, func(worker string) bool { return worker != t.worker })
	if place < 0 {
		return idle
	}
	id := rand.Uint64()
	if p.run.link.conn.PublishMsg(p.message(p.route.copySubject(idle[place]), id, items)) != nil {
		return nil // NATS is away
	}
	for _, it := range items {
		it.copied = true
	}
	p.copies[id] = &secondCopy{worker: idle[place], items: items}
	if s := p.timings.workers[t.worker]; s.slow() && !s.named {
		s.named = true
		slog.WarnContext(ctx, "a likelihood worker is far slower than the others; idle slots repeat its evaluations", "worker", p.roster.name(t.worker))
	}
	return slices.Delete(idle, place, place+1)
}

// settleCopies ends the copy that a reply answers, and those that have lost.
func (p *period) settleCopies(reply replyMessage) {
	for id, c := range p.copies {
		if id == reply.task && reply.verdict != holding || !slices.ContainsFunc(c.items, func(it *item) bool { return !it.done }) {
			p.dropCopy(id)
		}
	}
}

// dropCopies is for when they, their replies or the notes may have been lost.
func (p *period) dropCopies() {
	for id := range p.copies {
		p.dropCopy(id)
	}
	for _, t := range p.list.tasks {
		t.worker = ""
	}
}

func (p *period) dropCopy(id uint64) {
	for _, it := range p.copies[id].items {
		it.copied = false
	}
	delete(p.copies, id)
	p.run.link.announce(withdrawalSubject, []byte(p.route.taskSubject(id)))
}
