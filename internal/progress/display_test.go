package progress

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// screen is a display's output and clock.
type screen struct {
	strings.Builder
	elapsed time.Duration
}

func (s *screen) now() time.Time { return time.Unix(0, 0).Add(s.elapsed) }

// visible plays the carriage returns, as a terminal would.
func (s *screen) visible() string {
	lines := strings.Split(s.String(), "\n")
	for i, line := range lines {
		var shown []rune
		for part := range strings.SplitSeq(line, "\r") {
			over := []rune(part)
			shown = append(over, shown[min(len(over), len(shown)):]...)
		}
		lines[i] = strings.TrimRight(string(shown), " ")
	}
	return strings.Join(lines, "\n")
}

func status(phase string, done int, left float64) Status {
	s := Status{Phase: phase, Left: left}
	s.Add(fmt.Sprint(done, " evaluations"), fmt.Sprint(done, " evals"))
	return s
}

func TestATerminalHasOneLiveLineBelowTheMessages(t *testing.T) {
	var s screen
	width := 80
	d := newDisplay(&s, func() int { return width }, s.now)
	expect := func(want string) {
		t.Helper()
		if got := s.visible(); got != want {
			t.Errorf("the screen shows %q, want %q", got, want)
		}
	}
	s.elapsed = time.Minute
	d.Show(status("tempering", 100, 180))
	expect("[1:00] tempering: 100 evaluations, about 3 min left")
	d.Show(status("final", 400, 0))
	expect("[1:00] final: 400 evaluations")
	fmt.Fprintln(d, "hello")
	width = 25
	d.refresh()
	expect("hello\n1:00 final: 400 evals")
	d.Close()
	d.refresh()
	expect("hello\n")
}

func TestALogIsNeverSilentForLong(t *testing.T) {
	var s screen
	d := newDisplay(&s, nil, s.now)
	d.Show(status("tempering", 0, 0))
	for second := range 600 {
		s.elapsed = time.Duration(second) * time.Second
		d.refresh()
		if silence := s.now().Sub(d.logged); silence >= 10*time.Second {
			t.Fatalf("no line for %v", silence)
		}
	}
	d.Show(status("final", 3600, 0))
	log := s.String()
	if lines := strings.Count(log, "\n"); lines < 60 || lines > 100 || strings.Contains(log, "\r") || !strings.HasSuffix(log, "\n[9:59] final: 3600 evaluations\n") {
		t.Errorf("want some dozens of plain lines that end with the new phase:\n%s", log)
	}
}

func TestLineSaysWhatTheRunDoesAndWaitsFor(t *testing.T) {
	var log strings.Builder
	now, hindrance := time.Now(), ""
	d := newDisplay(&log, nil, func() time.Time { return now })
	d.ExplainWaits(func() string { return hindrance })
	status := Status{Phase: "search", Activity: "searching for further modes", Left: 43}
	status.Add(ModelRunning, "model")
	d.Show(status)
	for _, hindrance = range []string{"", "waiting for a worker: 2 jobs queued", ""} {
		now = now.Add(20 * time.Second)
		d.refresh()
	}
	want := `[0:00] search: the model is running, about 43 s left; searching for further modes
[0:20] search: the model is running, about 23 s left; searching for further modes
[0:40] search: waiting for a worker: 2 jobs queued; searching for further modes
[1:00] search: the model is running; searching for further modes
`
	if log.String() != want {
		t.Errorf("got\n%swant\n%s", log.String(), want)
	}
}
