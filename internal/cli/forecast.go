package cli

import (
	"fmt"
	"io"
	"sync"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// costForecast says once, after the first runs of a slow model, about how long the goal will take.
type costForecast struct {
	// runs and frugalRuns are what the goal and an accuracy of 0.1 usually take.
	runs, frugalRuns int

	mu      sync.Mutex
	seconds float64
	timed   int
	isTold  bool
}

// aim takes its numbers from docs/benchmarks.md, to within a factor of about two.
func (f *costForecast) aim(dim int, predicts bool, o infer.Options) {
	const usualAccuracy = 0.1
	f.runs, f.frugalRuns = 300+o.ESS+min(150*dim, 12_000), min(50+60*dim, 6000)
	if !predicts {
		f.runs, f.frugalRuns = 2000+o.ESS+800*dim, max(600, 800*(dim-3))
	}
	if o.Accuracy > 0 {
		f.runs = int(float64(f.frugalRuns) * min(max(1, usualAccuracy/o.Accuracy), 1e3))
	}
	if o.MaxEvaluations > 0 {
		f.runs = min(f.runs, o.MaxEvaluations)
	}
}

func (f *costForecast) note(results []artifact.Result) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, r := range results {
		if r.Failure == "" {
			f.seconds, f.timed = f.seconds+r.Seconds, f.timed+1
		}
	}
}

func (f *costForecast) tell(out io.Writer, p infer.Progress, slots int) {
	// The first runs may include the simulator's start, unless they are slow in any case.
	const leastTimed, slowRun, longRun = 8, 60, 300
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.isTold || slots == 0 || f.timed == 0 || f.timed < leastTimed && f.seconds < slowRun*float64(f.timed) {
		return
	}
	f.isTold = true
	each := f.seconds / float64(f.timed)
	hours := func(runs int) float64 { return float64(runs-p.Evaluations) * each / float64(slots) / 3600 }
	if hours(f.runs) < longRun/3600.0 {
		return
	}
	text := fmt.Sprintf("A run of the model takes %s. This goal usually needs some %s of them: about %s on %s.",
		human.Seconds(each), human.Int(f.runs), inHours(hours(f.runs)), human.Count(slots, "slot"))
	if 2*f.frugalRuns < f.runs && f.frugalRuns > p.Evaluations {
		text += fmt.Sprintf(" With --accuracy 0.1 it would be some %s, or about %s; the runs so far would be kept.", human.Int(f.frugalRuns), inHours(hours(f.frugalRuns)))
	}
	say(out, "%s", text)
}

func inHours(hours float64) string {
	if hours >= 10 {
		return human.Int(int(hours)) + " hours"
	}
	return fmt.Sprintf("%.2g hours", hours)
}
