package program

import (
	"context"
	"io"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"time"
)

// NewLogger returns a logger that writes each record of level Info and above
// as one plain line, made Safe.
func NewLogger(out io.Writer) *slog.Logger {
	return slog.New(lineHandler{out: out, mu: new(sync.Mutex)})
}

type lineHandler struct {
	out io.Writer
	mu  *sync.Mutex
	// attrs is the text of the attributes given to WithAttrs.
	attrs string
	group string
}

func (h lineHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo
}

func (h lineHandler) Handle(_ context.Context, record slog.Record) error {
	line := record.Time.Format(time.TimeOnly) + " "
	switch {
	case record.Level >= slog.LevelError:
		line += "error: "
	case record.Level >= slog.LevelWarn:
		line += "warning: "
	}
	line += record.Message + h.attrs
	for attr := range record.Attrs {
		line += h.format(attr)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	_, err := io.WriteString(h.out, Safe(line)+"\n")
	return err
}

func (h lineHandler) format(attr slog.Attr) string {
	// Quoting could change the spelling of a secret, so it is hidden first.
	value := Safe(attr.Value.Resolve().String())
	if value == "" || strings.ContainsAny(value, " \t\n=") {
		value = strconv.Quote(value)
	}
	return " " + h.group + attr.Key + "=" + value
}

func (h lineHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, attr := range attrs {
		h.attrs += h.format(attr)
	}
	return h
}

func (h lineHandler) WithGroup(name string) slog.Handler {
	h.group += name + "."
	return h
}
