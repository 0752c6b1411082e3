package queue

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	// forecastHeader carries a task's forecast, if that is at least shortestForecast.
	forecastHeader   = "Knothe-Run-Time"
	shortestForecast = time.Second
	// A forecast comes from so many recent evaluations.
	recentRunTimes = 64
)

// forecast is how long an evaluation will take: hardly less than least, and hardly more than most.
type forecast struct{ least, most time.Duration }

func (f forecast) orLonger(other forecast) forecast {
	return forecast{least: max(f.least, other.least), most: max(f.most, other.most)}
}

// afterAttempt is the forecast for an item that was stopped unfinished after so long. If that attempt
// had a whole allocation, then least exceeds the allocation, so that no worker tries it in vain again.
func afterAttempt(elapsed time.Duration) forecast {
	return forecast{least: time.Duration(float64(elapsed) / freshShare), most: 2 * elapsed}
}

// addTo returns a header with the forecast, and leaves the given one as it is.
func (f forecast) addTo(header nats.Header) nats.Header {
	if f.most < shortestForecast {
		return header
	}
	header = maps.Clone(header)
	header.Set(forecastHeader, fmt.Sprintf("%d %d", f.least, f.most))
	return header
}

// forecastIn returns zero if the header has none.
func forecastIn(header nats.Header) (f forecast) {
	if _, err := fmt.Sscanf(header.Get(forecastHeader), "%d %d", &f.least, &f.most); err != nil {
		return forecast{}
	}
	return f
}

// runTimes holds the times of recent evaluations.
type runTimes struct {
	recent []time.Duration
	count  int
}

func (r *runTimes) record(elapsed time.Duration) {
	if len(r.recent) < recentRunTimes {
		r.recent = append(r.recent, 0)
	}
	r.recent[r.count%recentRunTimes] = elapsed
	r.count++
}

// forecast runs from the median to a fifth above the 95th percentile.
func (r *runTimes) forecast() forecast {
	if len(r.recent) == 0 {
		return forecast{}
	}
	var space [recentRunTimes]time.Duration
	sorted := append(space[:0], r.recent...)
	slices.Sort(sorted)
	return forecast{least: sorted[(len(sorted)-1)/2], most: sorted[len(sorted)*95/100] * 6 / 5}
}
