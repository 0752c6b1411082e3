package simulator

import (
	"strings"
	"testing"
	"time"
)

func TestMissingFlushGivesTheRightReplyAndAWarning(t *testing.T) {
	t.Parallel()
	s := newScript(t, `buffer=$(while next; do reply; done); echo "$buffer"`)
	slot := s.open()
	expect(t, slot, -1, "-1")
	expect(t, slot, -2, "-2")
	s.wantLines("calls", 2)
	if log := s.read("log"); strings.Count(log, "flush its output") != 1 {
		t.Errorf("the log has %q", log)
	}
}

func TestReplyOnStandardErrorIsNamed(t *testing.T) {
	t.Parallel()
	s := newScript(t, `while next; do reply >&2; done`)
	expect(t, s.open(), 1, "error: ", "without a reply on its standard output", `"log_likelihood": 1.0`)
}

// ssh, srun and docker wait for input all the time, as cat does here.
func TestSlowProgramBehindARelayLosesNothing(t *testing.T) {
	t.Parallel()
	s := newScript(t, `cat | while next; do sleep 2; reply; done`)
	s.waits.idle = 100 * time.Millisecond
	slot := s.open()
	for range 3 {
		expect(t, slot, -1, "-1")
	}
	s.wantLines("calls", 3)
	s.wantLines("starts", 2)
}
