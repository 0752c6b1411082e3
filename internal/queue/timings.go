package queue

import (
	"cmp"
	"slices"
	"time"
)

const (
	// A worker is judged by the last recentTimings tasks, of which the other
	// workers must have done fewestTimings.
	recentTimings = 1024
	fewestTimings = 5
	// A task is never late or overdue before these times, as a busy host or
	// network may delay any task so much.
	soonestLate    = 250 * time.Millisecond
	soonestOverdue = 2 * time.Second
)

// timings holds recent run times, and finds from them the overdue tasks and the
// slow workers.
type timings struct {
	// recent is a ring, in which the next timing goes to the place count, modulo its length.
	recent  []timing
	count   int
	workers map[string]*standing
}

// timing is the time of one item.
type timing struct {
	worker  string
	elapsed time.Duration
}

// standing compares a worker with the others.
type standing struct {
	slots int
	// By the others' times, an item is late after late, as at most one in ten is
	// by chance. It is overdue after overdue, which hardly any is. Both are 0
	// while there are too few times.
	late, overdue time.Duration
	// lateness rises while over two thirds of the worker's tasks are late.
	lateness int
	// named means that the user has been told that it is slow.
	named bool
}

// slowAt grows with the slots, since a round's last tasks are its longest, and
// so are late together.
func (s *standing) slowAt() int { return 3 + s.slots/2 }

func (s *standing) slow() bool { return s != nil && s.lateness >= s.slowAt() }

func (s *standing) known() bool { return s != nil && s.late > 0 }

func (s *standing) isLate(elapsed time.Duration, items int) bool {
	return s.known() && elapsed > soonestLate && elapsed/time.Duration(items) > s.late
}

func (s *standing) isOverdue(elapsed time.Duration, items int) bool {
	return s.known() && elapsed > soonestOverdue && elapsed/time.Duration(items) > s.overdue
}

// count takes in whether a task was late.
func (s *standing) count(late bool) {
	switch {
	case !s.known():
	case late:
		s.lateness = min(s.lateness+1, 2*s.slowAt())
	default:
		s.lateness = max(s.lateness-2, 0)
	}
}

func (t *timings) record(worker string, elapsed time.Duration) {
	if len(t.recent) < recentTimings {
		t.recent = append(t.recent, timing{})
	}
	t.recent[t.count%recentTimings] = timing{worker: worker, elapsed: max(elapsed, time.Microsecond)}
	t.count++
}

// compare renews the standings of the workers that have the given slots, and
// returns the median time. The ages of running items count too, as the items that
// have ended are the quick ones.
func (t *timings) compare(slots map[string]int, running []timing) (median time.Duration) {
	workers := make(map[string]*standing, len(slots))
	for id, n := range slots {
		s := cmp.Or(t.workers[id], new(standing))
		s.slots, s.late, s.overdue, workers[id] = n, 0, 0, s
	}
	t.workers = workers
	ofSlowWorker := func(x timing) bool { return workers[x.worker].slow() }
	times := sortTimings(slices.DeleteFunc(slices.Clone(t.recent), ofSlowWorker))
	if len(times) == 0 {
		return 0
	}
	ended, own := len(times), map[string]int{}
	for _, x := range times {
		own[x.worker]++
	}
	median = times[ended/2].elapsed
	for _, x := range running {
		if x.elapsed > median && !ofSlowWorker(x) {
			times = append(times, x)
		}
	}
	sortTimings(times)
	var others []time.Duration
	for id, s := range workers {
		if ended-own[id] < fewestTimings {
			continue
		}
		others = others[:0]
		for _, x := range times {
			if x.worker != id {
				others = append(others, x.elapsed)
			}
		}
		percentile := func(p int) time.Duration { return others[len(others)*p/100] }
		s.late, s.overdue = max(4*percentile(50), percentile(90)), 3*percentile(99)
	}
	return median
}

func sortTimings(times []timing) []timing {
	slices.SortFunc(times, func(a, b timing) int { return cmp.Compare(a.elapsed, b.elapsed) })
	return times
}
