package simulator

import (
	"bytes"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"sync"

	"golang.org/x/time/rate"
)

// A lineWriter hands on whole lines, in bounded memory.
type lineWriter struct {
	limit int
	// emit must not keep line. Of a line past the limit it gets the beginning.
	emit     func(line []byte, tooLong bool)
	partial  []byte
	skipping bool
}

func (w *lineWriter) Write(data []byte) (int, error) {
	for piece := range bytes.Lines(data) {
		text, ended := bytes.CutSuffix(piece, []byte("\n"))
		if !w.skipping {
			w.partial = append(w.partial, text...)
			if w.skipping = len(w.partial) > w.limit; w.skipping || ended {
				w.flush()
			}
		}
		w.skipping = w.skipping && !ended
	}
	return len(data), nil
}

func (w *lineWriter) flush() {
	if len(w.partial) > 0 {
		w.emit(w.partial, w.skipping)
	}
	w.partial = w.partial[:0]
}

// A chatterLog passes what simulators print to the log. It thins a flood, which
// would fill a disk and bury the run's own messages.
type chatterLog struct {
	log     *slog.Logger
	limiter *rate.Limiter
	flooded sync.Once
}

const chatterLinesPerSecond, chatterBurst = 100, 5000

func newChatterLog(log *slog.Logger) *chatterLog {
	return &chatterLog{log: log, limiter: rate.NewLimiter(chatterLinesPerSecond, chatterBurst)}
}

func (c *chatterLog) print(line string) {
	if c.limiter.Allow() {
		c.log.Info("simulator: " + line)
		return
	}
	c.flooded.Do(func() {
		c.log.Warn(fmt.Sprintf("the simulator prints a lot, so the log keeps only %d of its lines a second", chatterLinesPerSecond))
	})
}

// lastWords are the latest lines that a process printed.
type lastWords []string

const maxChatterBytes = 2000

func (w *lastWords) add(line string) {
	const kept = 30
	*w = append((*w)[max(0, len(*w)-kept+1):], line)
}

var complaint = regexp.MustCompile(`(?i)error|exception|panic:|fatal|fault\b|abort|assert`)

// gist returns the line that most likely says why a process died, as the end
// of a sentence.
func (w lastWords) gist() string {
	for _, line := range slices.Backward(w) {
		if complaint.MatchString(line) {
			return ": " + strings.TrimSpace(line)
		}
	}
	if len(w) == 0 {
		return ""
	}
	return ": " + strings.TrimSpace(w[len(w)-1])
}

// quoted returns all the lines, to follow a message.
func (w lastWords) quoted() string {
	if len(w) == 0 {
		return ""
	}
	return "\nIts last output:\n    " + strings.Join(w, "\n    ")
}
