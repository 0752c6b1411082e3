package queue

import (
	"errors"
	"fmt"
	"time"

	"github.com/knothe-maps/knothe/internal/human"
)

const (
	// A worker stops this long before its time limit, to give back its tasks in good order.
	stopMargin = 3 * time.Second
	// A worker is fresh while it has this share of its time left. No successor would have much more.
	freshShare = 0.9
)

var errOutOfTime = errors.New("the worker's time limit has come")

// allocation is the time that a batch system gives a worker. The zero value has no limit.
type allocation struct {
	start, end time.Time
	// own has the worker's evaluations, and latest is the forecast of its last task.
	own    runTimes
	latest forecast
}

func newAllocation(now, limit time.Time) allocation {
	if limit.IsZero() {
		return allocation{}
	}
	return allocation{start: now, end: limit.Add(-stopMargin)}
}

func (a *allocation) length() time.Duration { return a.end.Sub(a.start) }

func (a *allocation) isOver(now time.Time) bool { return !a.end.IsZero() && !now.Before(a.end) }

func (a *allocation) isFresh(now time.Time) bool {
	return float64(a.end.Sub(now)) >= freshShare*float64(a.length())
}

// hasRoom reports whether another evaluation like the recent ones may start.
func (a *allocation) hasRoom(now time.Time) bool {
	return a.end.IsZero() || a.isFresh(now) || a.latest.orLonger(a.own.forecast()).most < a.end.Sub(now)
}

// admit reports whether a task may start. The error says that it would not fit any such allocation.
func (a *allocation) admit(now time.Time, f forecast) (bool, error) {
	if a.end.IsZero() {
		return true, nil
	}
	if a.latest = f; f.least >= a.length() {
		return false, &TooShortError{Run: f.least, Job: a.length()}
	}
	return a.hasRoom(now), nil
}

// TooShortError says that a run of the model does not fit in a batch job.
type TooShortError struct{ Run, Job time.Duration }

func (e *TooShortError) Error() string {
	return fmt.Sprintf("a run of the model needs %s or more, but a job has only %s for it; give the jobs more time. "+
		"If only a few runs take so long, and these may count as failed, give the model a timeout instead",
		human.Seconds(e.Run.Seconds()), human.Seconds(e.Job.Seconds()))
}
