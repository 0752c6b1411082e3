package queue

import "math/rand/v2"

const (
	// After suspectAfter lost workers an item travels alone, so that the blame
	// falls on it and not on its neighbours.
	suspectAfter = 2
	// After abandonAfter lost workers it is taken to be what kills them.
	abandonAfter = 6
)

// batch keeps track of a set of items: each is waiting, in one task, or done.
type batch struct {
	items []item
	place map[key]int
	// waiting may still list items that have since been done or adopted.
	waiting []int
	tasks   map[uint64]*openTask
	left    int
}

type item struct {
	entry
	task   *openTask
	losses uint8
	done   bool
}

// openTask is a task that is published and not yet answered.
type openTask struct {
	id    uint64
	items []int
	// owned counts the items whose task this still is.
	owned int
	// absent means that the last audit did not find it in its queue.
	absent bool
}

// outcome is the result for the item at a place in its batch. Its data is nil
// if the item was abandoned.
type outcome struct {
	place int
	data  []byte
}

// newBatch takes inputs whose keys all differ.
func newBatch(inputs []entry) *batch {
	n := len(inputs)
	b := &batch{items: make([]item, n), place: make(map[key]int, n), waiting: make([]int, n), tasks: make(map[uint64]*openTask), left: n}
	for i, input := range inputs {
		b.items[i].entry, b.place[input.key], b.waiting[i] = input, i, i
	}
	return b
}

// next makes a task of up to count waiting items that take up to size bytes, or
// of one. It has no inputs if nothing waits.
func (b *batch) next(count, size int) (id uint64, inputs []entry) {
	var places []int
	for ; len(b.waiting) > 0 && len(places) < count; b.waiting = b.waiting[1:] {
		it := &b.items[b.waiting[0]]
		if it.done || it.task != nil {
			continue
		}
		size -= entryOverhead + len(it.data)
		if it.losses >= suspectAfter {
			count = 1
		}
		if len(places) > 0 && (size < 0 || count == 1) {
			break
		}
		places, inputs = append(places, b.waiting[0]), append(inputs, it.entry)
	}
	id = rand.Uint64()
	b.open(id, places)
	return id, inputs
}

// adopt takes over a task that an earlier coordinator published, and reports
// whether any of it is wanted. Tasks must come oldest first.
func (b *batch) adopt(t taskMessage) bool {
	if b.tasks[t.id] != nil {
		return true
	}
	var places []int
	for _, input := range t.inputs {
		if place, ok := b.place[input.key]; ok && !b.items[place].done {
			places = append(places, place)
		}
	}
	b.open(t.id, places)
	return len(places) > 0
}

func (b *batch) open(id uint64, places []int) {
	t := &openTask{id: id, items: places}
	for _, place := range places {
		if it := &b.items[place]; it.task != t {
			b.disown(it)
			it.task = t
			t.owned++
			b.tasks[id] = t
		}
	}
}

// disown takes an item from its task, and reports whether that closed the task.
func (b *batch) disown(it *item) bool {
	t := it.task
	if t == nil {
		return false
	}
	it.task = nil
	if t.owned--; t.owned == 0 {
		delete(b.tasks, t.id)
	}
	return t.owned == 0
}

// settle takes in a reply. It returns the outcomes that are news, and the other
// tasks that these have made needless.
func (b *batch) settle(reply replyMessage) (fresh []outcome, needless []uint64) {
	fresh = make([]outcome, 0, len(reply.outcomes))
	for _, result := range reply.outcomes {
		place, ok := b.place[result.key]
		if !ok || b.items[place].done {
			continue
		}
		if t := b.items[place].task; b.finish(place) && t.id != reply.task {
			needless = append(needless, t.id)
		}
		fresh = append(fresh, outcome{place: place, data: result.data})
	}
	if t := b.tasks[reply.task]; t != nil {
		fresh = append(fresh, b.takeBack(t, reply)...)
	}
	return fresh, needless
}

func (b *batch) finish(place int) (closedTask bool) {
	b.items[place].done = true
	b.left--
	return b.disown(&b.items[place])
}

// takeBack makes the items that a reply leaves undone wait again, and returns
// those that are abandoned instead.
func (b *batch) takeBack(t *openTask, reply replyMessage) (abandoned []outcome) {
	for _, place := range t.items {
		it := &b.items[place]
		if it.task != t || reply.verdict == holding && it.key == reply.held {
			continue
		}
		if reply.verdict == orphaned {
			it.losses++
		}
		if it.losses == abandonAfter {
			b.finish(place)
			abandoned = append(abandoned, outcome{place: place})
			continue
		}
		b.disown(it)
		b.waiting = append(b.waiting, place)
	}
	return abandoned
}

// reclaimAbsent takes back the tasks that an audit missed, and counts them.
func (b *batch) reclaimAbsent() (count int) {
	for _, t := range b.tasks {
		if t.absent {
			b.takeBack(t, replyMessage{verdict: returned})
			count++
		}
	}
	return count
}
