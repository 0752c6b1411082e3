package queue

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func listOf(inputs []entry) *worklist {
	l := newWorklist()
	l.add(&submission{inputs: inputs})
	return l
}

// checkBooks checks that each item is waiting, or in a task that is open.
func checkBooks(t interface{ Fatalf(string, ...any) }, b *worklist) {
	owned := map[*openTask]int{}
	b.find(key{})
	defer func() { b.byKey = nil }()
	if len(b.byKey) != b.left {
		t.Fatalf("%d items are left, and %d are waiting or in a task", b.left, len(b.byKey))
	}
	for _, it := range b.byKey {
		switch {
		case it.done:
			t.Fatalf("item %d is done and still listed", it.place)
		case it.task != nil && b.tasks[it.task.id] == it.task:
			owned[it.task]++
		case it.task != nil || !slices.Contains(b.unsent, it) && !slices.Contains(b.takenBack, it):
			t.Fatalf("item %d is lost", it.place)
		}
	}
	for _, task := range b.tasks {
		if task.owned != owned[task] || task.owned == 0 {
			t.Fatalf("an open task counts %d items and has %d", task.owned, owned[task])
		}
	}
}

func TestEveryItemIsDoneOnceWhateverTheReplies(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := listOf(encodePoints(points(0, rapid.IntRange(1, 30).Draw(t, "points"))))
		var sent []taskMessage
		outcomes := make([]int, b.left)
		publish := func(count int) {
			if task := b.next(count, maxChunkBytes); len(task.items) > 0 {
				sent = append(sent, taskMessage{id: task.id, inputs: inputsOf(task.items)})
			}
		}
		settle := func(reply replyMessage) {
			fresh, _ := b.settle(reply)
			for _, o := range fresh {
				outcomes[o.place]++
			}
		}
		publish(1)
		t.Repeat(map[string]func(*rapid.T){
			"publish": func(t *rapid.T) { publish(rapid.IntRange(1, 8).Draw(t, "count")) },
			"reply, perhaps late or again": func(t *rapid.T) {
				task := sent[rapid.IntRange(0, len(sent)-1).Draw(t, "task")]
				done := rapid.IntRange(0, len(task.inputs)).Draw(t, "done")
				v := verdict(rapid.IntRange(0, int(troubled)).Draw(t, "verdict"))
				settle(replyMessage{task: task.id, verdict: v, outcomes: task.inputs[:done], held: task.inputs[done%len(task.inputs)].key})
			},
			"lose a task": func(t *rapid.T) {
				if task := b.tasks[sent[rapid.IntRange(0, len(sent)-1).Draw(t, "task")].id]; task != nil {
					task.absent = true
				}
				b.reclaimAbsent()
			},
			"": func(t *rapid.T) { checkBooks(t, b) },
		})
		for b.waiting() > 0 {
			publish(5)
		}
		for _, task := range sent {
			settle(replyMessage{task: task.id, outcomes: task.inputs})
		}
		if b.left != 0 || slices.Min(outcomes) != 1 || slices.Max(outcomes) != 1 {
			t.Fatalf("%d items are left, and the counts of outcomes are %v", b.left, outcomes)
		}
	})
}

func TestOnlyThePointThatKillsWorkersIsAbandoned(t *testing.T) {
	const deadly = 4
	b := listOf(encodePoints(points(0, 10)))
	var abandoned []int
	deaths := 0
	for b.left > 0 {
		task := b.next(10, maxChunkBytes)
		id, inputs := task.id, inputsOf(task.items)
		reply := replyMessage{task: id, outcomes: inputs}
		if slices.ContainsFunc(task.items, func(it *item) bool { return it.place == deadly }) {
			reply = replyMessage{task: id, verdict: orphaned}
			deaths++
		}
		fresh, _ := b.settle(reply)
		for _, o := range fresh {
			if o.data == nil {
				abandoned = append(abandoned, int(o.place))
			}
		}
	}
	if !slices.Equal(abandoned, []int{deadly}) || deaths != abandonAfter {
		t.Errorf("the points %v were abandoned after %d deaths", abandoned, deaths)
	}
}

func TestTasksKeepWithinTheirSize(t *testing.T) {
	b := listOf(encodePoints(points(0, 10)))
	const each = entryOverhead + 2*8
	for size, want := range map[int]int{4*each - 1: 3, 4 * each: 4, 1: 1} {
		if inputs := b.next(10, size).items; len(inputs) != want {
			t.Errorf("%d bytes took %d points, want %d", size, len(inputs), want)
		}
	}
}

func TestChunksFollowTheCost(t *testing.T) {
	for name, test := range map[string]struct {
		cost                 time.Duration
		bytes, waiting, want int
	}{
		"slow model":             {time.Minute, 12, 1e6, 1},
		"fast model":             {time.Second / 1024, 12, 1e6, 102},
		"end of the round":       {time.Second / 1024, 12, 80, 10},
		"not worth cutting up":   {time.Second / (1 << 16), 12, 80, 131},
		"many predictions":       {time.Microsecond, 40_000, 1e6, 6},
		"quicker than the clock": {0, 16, 1e6, 8192},
	} {
		var p pace
		if got := p.chunk(test.waiting, 4, 0); got != 1 {
			t.Fatalf("a model of unknown cost gets %d points at once", got)
		}
		p.observe([]entry{{data: make([]byte, test.bytes)}}, test.cost)
		if got := p.chunk(test.waiting, 4, 0); got != test.want {
			t.Errorf("%s: a chunk has %d points, want %d", name, got, test.want)
		}
	}
}

func TestChunksLeaveRoomForEverySlotsReply(t *testing.T) {
	const slots, room = 4, 1 << 19
	p := pace{seconds: 1e-6, bytes: 800}
	if free, bounded := p.chunk(1e6, slots, 0), p.chunk(1e6, slots, room); free*800*slots < room || bounded*800*window(slots) > room/2 {
		t.Errorf("chunks of %d without a limit, and of %d with one", free, bounded)
	}
}
