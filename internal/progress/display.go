// Package progress tells people how a run is going: on a terminal in one line
// that changes, and in a log in a plain line every few seconds.
package progress

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"golang.org/x/term"
)

const (
	refreshInterval = 200 * time.Millisecond
	// A log gets a line each tenth of the time so far, within these bounds.
	shortestLogGap = 2 * time.Second
	longestLogGap  = 8 * time.Second
)

// Display shows the latest Status. It is also the io.Writer for every other
// message of a run, which it keeps clear of the live line. It is safe for
// concurrent use.
type Display struct {
	out io.Writer
	// width returns the terminal's, and is nil for a log.
	width func() int
	now   func() time.Time
	stop  func()

	mu     sync.Mutex
	start  time.Time
	status *Status
	shown  time.Time // when the status came
	// hindrance is nil until ExplainWaits.
	hindrance func() string
	drawn     int // the length of the live line on the screen
	logged    time.Time
	seen      map[[2]string]bool
}

// New returns a display on out, which shows nothing until Show is called.
func New(out io.Writer) *Display {
	d := newDisplay(out, terminalWidth(out), time.Now)
	done := make(chan struct{})
	d.stop = sync.OnceFunc(func() { close(done) })
	go func() {
		ticker := time.NewTicker(refreshInterval)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				d.refresh()
			case <-done:
				return
			}
		}
	}()
	return d
}

func newDisplay(out io.Writer, width func() int, now func() time.Time) *Display {
	return &Display{out: out, width: width, now: now, stop: func() {}, start: now(), seen: map[[2]string]bool{}}
}

func terminalWidth(out io.Writer) func() int {
	file, ok := out.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) || os.Getenv("TERM") == "dumb" {
		return nil
	}
	return func() int {
		if width, _, err := term.GetSize(int(file.Fd())); err == nil && width > 1 {
			return width
		}
		return 80
	}
}

// Show replaces the status. The first status of each phase and activity appears at once.
// On a terminal a new activity gets a line of its own, as the live line has no room for it.
func (d *Display) Show(status Status) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.status, d.shown = &status, d.now()
	kind := [2]string{status.Phase, status.Activity}
	if d.seen[kind] {
		return
	}
	if d.seen[kind] = true; d.width != nil && status.Activity != "" {
		d.erase()
		fmt.Fprintf(d.out, "[%s] %s: %s\n", clock(d.now().Sub(d.start)), status.Phase, status.Activity)
	}
	d.print()
}

// ExplainWaits has each line ask hindrance why the model cannot run. An answer other
// than "" stands in place of ModelRunning, and of the time left.
func (d *Display) ExplainWaits(hindrance func() string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.hindrance = hindrance
}

// Write prints whole lines above the live line.
func (d *Display) Write(lines []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.erase()
	return d.out.Write(lines)
}

// Close removes the live line for good. Write goes on working.
func (d *Display) Close() {
	d.stop()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.erase()
	d.status = nil
}

func (d *Display) refresh() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.status == nil {
		return
	}
	gap := min(max(d.now().Sub(d.start)/10, shortestLogGap), longestLogGap)
	if d.width != nil || d.now().Sub(d.logged) >= gap {
		d.print()
	}
}

func (d *Display) print() {
	elapsed, status := d.now().Sub(d.start), *d.status
	// A guess runs down between reports, and goes when its time is up.
	status.Left -= d.now().Sub(d.shown).Seconds()
	if d.hindrance != nil {
		status = status.waitingFor(d.hindrance())
	}
	if d.width == nil {
		fmt.Fprintln(d.out, status.line(elapsed, 0))
		d.logged = d.now()
		return
	}
	// A line that reaches the last column wraps, and could not be taken back.
	// Spaces erase on every terminal, where escape codes do not.
	room := d.width() - 1
	line := status.line(elapsed, room)
	fmt.Fprintf(d.out, "\r%-*s", min(d.drawn, room), line)
	d.drawn = utf8.RuneCountInString(line)
}

func (d *Display) erase() {
	if d.drawn > 0 {
		// Two more columns cover the ^C that a terminal echoes.
		fmt.Fprintf(d.out, "\r%s\r", strings.Repeat(" ", min(d.drawn+2, d.width()-1)))
		d.drawn = 0
	}
}
