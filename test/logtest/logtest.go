// Package logtest lets a test read what slog's default logger is told.
package logtest

import (
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"
)

// Log is the text logged so far. It is safe for concurrent use.
type Log struct {
	mu   sync.Mutex
	text strings.Builder
}

// Capture replaces the default logger until the test, which must not be
// parallel, ends.
func Capture(t testing.TB) *Log {
	log, earlier := new(Log), slog.Default()
	slog.SetDefault(slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug})))
	t.Cleanup(func() { slog.SetDefault(earlier) })
	return log
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Await returns once the log holds text, and ends the test after a minute.
func (l *Log) Await(t testing.TB, text string) {
	t.Helper()
	for start := time.Now(); !strings.Contains(l.String(), text); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > time.Minute {
			t.Fatalf("the log never said %q:\n%s", text, l)
		}
	}
}

// Want fails the test unless the log holds text just so many times.
func (l *Log) Want(t testing.TB, times int, text string) {
	t.Helper()
	if got := strings.Count(l.String(), text); got != times {
		t.Errorf("the log says %q %d times, want %d:\n%s", text, got, times, l)
	}
}
