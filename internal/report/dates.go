package report

import (
	"math"
	"time"

	"gonum.org/v1/plot"
)

const secondsPerDay = 24 * 60 * 60

// A dateStep is a round interval between ticks, in months or else in seconds.
type dateStep struct {
	months, seconds int
	layout          string
}

var dateSteps = func() (steps []dateStep) {
	for _, seconds := range []int{1, 5, 15, 30} {
		steps = append(steps, dateStep{seconds: seconds, layout: "15:04:05"})
	}
	for _, minutes := range []int{1, 5, 15, 30, 60, 120, 180, 360, 720} {
		steps = append(steps, dateStep{seconds: 60 * minutes, layout: "2 Jan 15:04"})
	}
	for _, days := range []int{1, 2, 7, 14} {
		steps = append(steps, dateStep{seconds: days * secondsPerDay, layout: "2 Jan 2006"})
	}
	for _, months := range []int{1, 2, 3, 6} {
		steps = append(steps, dateStep{months: months, layout: "Jan 2006"})
	}
	for _, years := range []int{1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 5000} {
		steps = append(steps, dateStep{months: 12 * years, layout: "2006"})
	}
	return steps
}()

// dateTicks returns at most so many round dates within a span of days since the origin.
func dateTicks(origin time.Time, days span, most int) (ticks []plot.Tick) {
	const secondsPerMonth = 30.44 * secondsPerDay
	for _, step := range dateSteps {
		if days.length()*secondsPerDay > float64(most)*(float64(step.seconds)+secondsPerMonth*float64(step.months)) {
			continue
		}
		first := time.Unix(origin.Unix()+int64(math.Floor(days.lo*secondsPerDay)), 0).UTC()
		for at := step.atOrBefore(first); len(ticks) < most; at = at.AddDate(0, step.months, 0).Add(time.Duration(step.seconds) * time.Second) {
			value := float64(at.Unix()-origin.Unix()) / secondsPerDay
			if value > days.hi {
				break
			} else if value >= days.lo {
				ticks = append(ticks, plot.Tick{Value: value, Label: at.Format(step.layout)})
			}
		}
		break
	}
	return ticks
}

func (s dateStep) atOrBefore(t time.Time) time.Time {
	if s.months == 0 {
		return t.Truncate(time.Duration(s.seconds) * time.Second)
	}
	months := 12*t.Year() + int(t.Month()) - 1
	return time.Date(0, time.Month(months-months%s.months+1), 1, 0, 0, 0, 0, time.UTC)
}
