package progress

import (
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/knothe-maps/knothe/internal/human"
)

// ModelRunning is the first figure of a status while the run waits for evaluations.
const ModelRunning = "the model is running"

// Status is where a run stands.
type Status struct {
	Phase string
	// Activity is a clause on what the run is doing, and why. It may be empty.
	Activity string
	// Left is a guess at the time still needed, in seconds, or 0 if there is none.
	Left float64

	full, brief []string
}

// Add appends a figure with its label. brief stands in on a narrow terminal.
func (s *Status) Add(full, brief string) {
	s.full, s.brief = append(slices.Clip(s.full), full), append(slices.Clip(s.brief), brief)
}

func (s Status) waitingFor(hindrance string) Status {
	if hindrance == "" || len(s.full) == 0 || s.full[0] != ModelRunning {
		return s
	}
	first := []string{hindrance}
	s.Left, s.full, s.brief = 0, slices.Concat(first, s.full[1:]), slices.Concat(first, s.brief[1:])
	return s
}

// line words the status in at most room characters, or any number if room is 0.
// Only the latter has the activity.
func (s Status) line(elapsed time.Duration, room int) string {
	if s.Left > 0 {
		left := human.Seconds(max(1, s.Left))
		s.Add("about "+left+" left", left+" left")
	}
	line := fmt.Sprintf("[%s] %s: %s", clock(elapsed), s.Phase, strings.Join(s.full, ", "))
	if room == 0 && s.Activity != "" {
		return line + "; " + s.Activity
	}
	if room == 0 || utf8.RuneCountInString(line) <= room {
		return line
	}
	return fmt.Sprintf("%.*s", room, clock(elapsed)+" "+s.Phase+": "+strings.Join(s.brief, ", "))
}

func clock(elapsed time.Duration) string {
	seconds := int(elapsed.Seconds())
	if seconds < 3600 {
		return fmt.Sprintf("%d:%02d", seconds/60, seconds%60)
	}
	return fmt.Sprintf("%d:%02d:%02d", seconds/3600, seconds/60%60, seconds%60)
}
