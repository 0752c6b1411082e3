package simulator

import (
	"context"
	"strings"
	"testing"
	"time"
)

// expect evaluates x and checks that the outcome, as described by describe or
// after "error: ", begins with the first of want and holds the others.
func expect(t *testing.T, slot Slot, x float64, want ...string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	out, err := slot.Evaluate(ctx, []float64{x})
	got := describe(out)
	if err != nil {
		got = "error: " + err.Error()
	}
	for i, part := range want {
		if at := strings.Index(got, part); at < 0 || i == 0 && at > 0 {
			t.Fatalf("at %v: got %q, want %q", x, got, want)
		}
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
