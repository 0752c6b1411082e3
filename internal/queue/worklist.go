package queue

import (
	"math/rand/v2"
	"slices"
	"time"
)

const (
	// After suspectAfter lost workers an item travels alone, so that the blame
	// falls on it and not on its neighbours.
	suspectAfter = 2
	// After abandonAfter lost workers it is taken to be what kills them.
	abandonAfter = 6
)

// worklist keeps track of the items that are not done: each is waiting, or in one task.
type worklist struct {
	left int
	// Items that were taken back go out before the unsent ones. Both lists may
	// still hold items that have since been done or adopted.
	takenBack, unsent []*item
	tasks             map[uint64]*openTask
	// byKey is nil until a key comes without an open task, as it would cost a
	// cheap model more than its evaluations do.
	byKey map[key]*item
	// attempted has the items that a worker has started and given back. It may hold some that have since been done.
	attempted []*item
}

type item struct {
	entry
	submission *submission
	task       *openTask
	// place is the item's position in its submission.
	place int32
	// attemptSeconds is the longest that a worker has spent on it without finishing.
	attemptSeconds float32
	losses         uint8
	done           bool
	// copied means that a second copy is out.
	copied bool
}

func (it *item) longestAttempt() time.Duration {
	return time.Duration(float64(it.attemptSeconds) * float64(time.Second))
}

// openTask is a task that is published and not yet answered.
type openTask struct {
	id    uint64
	items []*item
	// owned counts the items whose task this still is.
	owned int
	// absent means that the last audit did not find it in its queue.
	absent bool
	progress
}

// outcome is the result for an item. Its data is nil if the item was abandoned.
type outcome struct {
	*item
	data    []byte
	elapsed time.Duration
}

func newWorklist() *worklist { return &worklist{tasks: map[uint64]*openTask{}} }

// add takes over a submission's inputs. They wait behind all others, unless its first batch is
// the smaller: a run sends such a round when its next plan depends on it.
func (l *worklist) add(s *submission) {
	items := make([]item, len(s.inputs))
	added := make([]*item, len(items))
	for i, input := range s.inputs {
		items[i] = item{entry: input, submission: s, place: int32(i)}
		if added[i] = &items[i]; l.byKey != nil {
			l.byKey[input.key] = &items[i]
		}
	}
	if 0 < s.firstBatch && s.firstBatch < len(l.unsent) {
		l.unsent = append(added, l.unsent...)
	} else {
		l.unsent = append(l.unsent, added...)
	}
	l.left, s.inputs = l.left+len(items), nil
}

// find returns an item that is not done, or nil.
func (l *worklist) find(k key) *item {
	if l.byKey == nil {
		l.byKey = make(map[key]*item, l.left)
		items := slices.Concat(l.takenBack, l.unsent)
		for _, t := range l.tasks {
			items = append(items, t.items...)
		}
		for _, it := range items {
			if !it.done {
				l.byKey[it.key] = it
			}
		}
	}
	return l.byKey[k]
}

// waiting is at least the number of items that wait.
func (l *worklist) waiting() int { return len(l.takenBack) + len(l.unsent) }

// next makes a task of up to count waiting items of one submission that take up
// to size bytes, or of one. It has no items if nothing waits.
func (l *worklist) next(count, size int) *openTask {
	var items []*item
	line := &l.takenBack
	for l.waiting() > 0 && len(items) < count {
		if len(*line) == 0 {
			line = &l.unsent
		}
		if it := (*line)[0]; !it.done && it.task == nil {
			size -= entryOverhead + len(it.data)
			if it.losses >= suspectAfter {
				count = 1
			}
			if len(items) > 0 && (size < 0 || count == 1 || it.submission != items[0].submission) {
				break
			}
			items = append(items, it)
		}
		(*line)[0], *line = nil, (*line)[1:]
	}
	return l.open(rand.Uint64(), items)
}

func inputsOf(items []*item) []entry {
	inputs := make([]entry, len(items))
	for i, it := range items {
		inputs[i] = it.entry
	}
	return inputs
}

// adopt takes over a task that an earlier coordinator published, and reports
// whether any of it is wanted. Tasks must come oldest first.
func (l *worklist) adopt(t taskMessage) bool {
	if l.tasks[t.id] != nil {
		return true
	}
	var items []*item
	for _, input := range t.inputs {
		if it := l.find(input.key); it != nil {
			items = append(items, it)
		}
	}
	l.open(t.id, items)
	return len(items) > 0
}

func (l *worklist) open(id uint64, items []*item) *openTask {
	t := &openTask{id: id, items: items}
	for _, it := range items {
		if it.task != t {
			l.disown(it)
			it.task = t
			t.owned++
		}
	}
	if t.owned > 0 {
		l.tasks[id] = t
	}
	return t
}

// disown takes an item from its task, and reports whether that closed the task.
func (l *worklist) disown(it *item) bool {
	t := it.task
	if t == nil {
		return false
	}
	it.task = nil
	if t.owned--; t.owned == 0 {
		delete(l.tasks, t.id)
	}
	return t.owned == 0
}

// settle takes in a reply. It returns the outcomes that are news, and the other
// tasks that these have made needless.
func (l *worklist) settle(reply replyMessage) (fresh []outcome, needless []*openTask) {
	fresh = make([]outcome, 0, len(reply.outcomes))
	elapsed := reply.elapsedEach()
	// The outcomes are in the order of their task's items.
	var expected []*item
	if t := l.tasks[reply.task]; t != nil {
		expected = t.items
	}
	for _, result := range reply.outcomes {
		var it *item
		if i := slices.IndexFunc(expected, func(it *item) bool { return it.key == result.key && !it.done }); i >= 0 {
			it, expected = expected[i], expected[i+1:]
		} else if it = l.find(result.key); it == nil {
			continue
		}
		if t := it.task; l.finish(it) && t.id != reply.task {
			needless = append(needless, t)
		}
		fresh = append(fresh, outcome{item: it, data: result.data, elapsed: elapsed})
	}
	if t := l.tasks[reply.task]; t != nil {
		fresh = append(fresh, l.takeBack(t, reply)...)
	}
	return fresh, needless
}

func (l *worklist) finish(it *item) (closedTask bool) {
	it.done = true
	l.left--
	delete(l.byKey, it.key)
	return l.disown(it)
}

// takeBack makes the items that a reply leaves undone wait again, and returns
// those that are abandoned instead.
func (l *worklist) takeBack(t *openTask, reply replyMessage) (abandoned []outcome) {
	for _, it := range t.items {
		if it.task != t || reply.verdict == holding && it.key == reply.held {
			continue
		}
		if reply.verdict == orphaned && !t.leaving {
			it.losses++
		}
		if reply.verdict == returned && t.owned == 1 && len(reply.outcomes) == 0 && reply.elapsed > max(it.longestAttempt(), shortestForecast) {
			it.attemptSeconds, l.attempted = float32(reply.elapsed.Seconds()), append(l.attempted, it)
		}
		if it.losses == abandonAfter {
			l.finish(it)
			abandoned = append(abandoned, outcome{item: it})
			continue
		}
		l.disown(it)
		l.takenBack = append(l.takenBack, it)
	}
	return abandoned
}

// reclaimAbsent takes back the tasks that an audit missed, and counts them.
func (l *worklist) reclaimAbsent() (count int) {
	for _, t := range l.tasks {
		if t.absent {
			l.takeBack(t, replyMessage{verdict: returned})
			count++
		}
	}
	return count
}
