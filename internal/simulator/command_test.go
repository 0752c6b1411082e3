//go:build unix

package simulator

import (
	"strings"
	"testing"
	"time"
)

func TestEachSlotKeepsOneProcess(t *testing.T) {
	t.Parallel()
	s := newScript(t, `while next; do reply; done; echo >> goodbyes`)
	s.waits.exit = time.Minute
	a, b := s.open(), s.open()
	s.wantLines("starts", 0)
	for range 3 {
		expect(t, a, -1.5, "-1.5")
		expect(t, b, -2, "-2")
	}
	s.wantLines("starts", 2)
	a.Close()
	s.wantLines("goodbyes", 1)
}

func TestChatterGoesToTheLog(t *testing.T) {
	t.Parallel()
	s := newScript(t, `echo banner
while next; do
	echo "$line"; echo '{"id": 999, "log_likelihood": 5}'; echo "residual 1e-9" >&2
	reply; reply
	seq 10000; seq 10000 >&2
done`)
	slot := s.open()
	expect(t, slot, -1, "-1")
	expect(t, slot, -2, "-2")
	slot.Close()
	log := s.read("log")
	if !strings.Contains(log, "simulator: banner") || !strings.Contains(log, "prints a lot") || strings.Count(log, "\n") > 4*chatterBurst {
		t.Errorf("the log of %d bytes begins\n%s", len(log), shorten(log, 1000))
	}
	s.wantLines("calls", 2)
}

func TestErrorReplyIsNotRetried(t *testing.T) {
	t.Parallel()
	s := newScript(t, `while next; do echo "{\"id\": $id, \"error\": \"mesh did not converge\"}"; done`)
	slot := s.open()
	for range maxFailedPoints + 1 {
		expect(t, slot, 1, "failure: mesh did not converge")
	}
	s.wantLines("calls", maxFailedPoints+1)
	s.wantLines("starts", 1)
}

func TestFaultThatDoesNotRepeatLeavesNoTrace(t *testing.T) {
	t.Parallel()
	for name, misdeed := range map[string]string{
		"crash":         `kill -SEGV $$`,
		"silent exit":   `exit 0`,
		"hang":          `sleep 600`,
		"wrong id":      `id=0; reply; continue`,
		"no line break": `printf 'working... '; reply; continue`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newScript(t, `while next; do if once; then `+misdeed+`; fi; reply; done`)
			s.Timeout = 3 * time.Second
			expect(t, s.open(), -4, "-4")
			s.wantLines("calls", 2)
		})
	}
}

func TestCrashThatRepeatsFailsThePoint(t *testing.T) {
	t.Parallel()
	s := newScript(t, `while next; do [ $x = 1.0 ] && { echo "ValueError: bad mesh" >&2; echo bye >&2; exit 3; }; reply; done`)
	slot := s.open()
	expect(t, slot, 1, "failure: the simulator crashed (exit status 3): ValueError: bad mesh")
	s.wantLines("calls", maxCrashes)
	expect(t, slot, -2, "-2")
	for range maxFailedPoints {
		expect(t, slot, 1, "failure: the simulator crashed")
	}
}

func TestHangThatRepeatsFailsThePoint(t *testing.T) {
	t.Parallel()
	s := newScript(t, `while next; do trap '' TERM; sleep 600; done`)
	s.Timeout = 500 * time.Millisecond
	expect(t, s.open(), 1, "failure: timeout: the simulator gave no reply within 500ms", "flush")
	s.wantLines("starts", maxTimeouts)
}

func TestTimeoutLeavesOutTheStart(t *testing.T) {
	t.Parallel()
	s := newScript(t, `sleep 3; while next; do reply; done`)
	s.Timeout = 2 * time.Second
	expect(t, s.open(), -1, "-1")
	s.wantLines("starts", 1)
}

func TestProgramThatEndsAfterEachReplyIsRestarted(t *testing.T) {
	t.Parallel()
	s := newScript(t, `next; printf %s "$(reply)"`)
	slot := s.open()
	for range 5 {
		expect(t, slot, -1, "-1")
	}
	s.wantLines("calls", 5)
	if log := s.read("log"); log != "" {
		t.Errorf("the log has %s", log)
	}
}

func TestProgramThatCannotStartIsAnError(t *testing.T) {
	t.Parallel()
	s := newScript(t, `echo "Traceback:" >&2; echo "No module named 'numpy'" >&2; exit 1`)
	expect(t, s.open(), 1, "error: the command [sh, model.sh] cannot start", "exit status 1", "Traceback:\n    No module named 'numpy'")
	for program, hint := range map[string]string{
		"no-such-simulator": "not found", "model.sh": "write ./model.sh", "./model.sh": "make it executable",
	} {
		s.Args = []string{program}
		expect(t, s.open(), 1, "error: the command ["+program+"] cannot start", hint)
	}
}

func TestProgramThatNeverReadsIsAnError(t *testing.T) {
	t.Parallel()
	s := newScript(t, `sleep 600`)
	s.Timeout, s.waits.start = 100*time.Millisecond, 100*time.Millisecond
	// This request does not fit in a pipe.
	s.Parameters[0].Name = strings.Repeat("x", 1<<20)
	expect(t, s.open(), 1, "error: ", "cannot start", "did not read its standard input within 200ms")
}

func TestFailedRestartsDoNotCountAgainstThePoint(t *testing.T) {
	t.Parallel()
	s := newScript(t, `case $(($(wc -l < starts))) in 1|8) next; reply;; *) echo "no licence" >&2; exit 1;; esac`)
	slot := s.open()
	expect(t, slot, -1, "-1")
	expect(t, slot, -2, "-2")
	expect(t, slot, -3, "error: ", "cannot start", "no licence")
}

func TestProgramThatNeverWorksIsAnError(t *testing.T) {
	t.Parallel()
	for reason, source := range map[string]string{
		"NameError: betta": `next; echo "NameError: betta" >&2; exit 1`,
		"returned 3":       `while next; do echo "{\"id\": $id, \"predictions\": [1, 2, 3]}"; done`,
	} {
		s := newScript(t, source)
		s.Shape = twoRows
		slot := s.open()
		for range maxFailedPoints - 1 {
			expect(t, slot, 1, "failure: ", reason)
		}
		expect(t, slot, 1, "error: ", "failed at each of its first 20 points", reason)
	}
}

func TestBrokenProtocolIsNamed(t *testing.T) {
	t.Parallel()
	for cause, answer := range map[string]string{
		"has the wrong id":              `id=0; reply`,
		"is not one line of valid JSON": `echo "{'id': $id, 'log_likelihood': $x}"`,
		"longer than the limit of 16":   `cat /dev/zero`,
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			s := newScript(t, `while next; do `+answer+`; done`)
			s.waits.flaw = 100 * time.Millisecond
			expect(t, s.open(), 1, "error: ", "does not follow the protocol", cause)
		})
	}
}

func TestSlowReplyAfterAFlawedLineStillCounts(t *testing.T) {
	t.Parallel()
	s := newScript(t, `while next; do echo '{"step": 1, "log_likelihood": -99}'; sleep 1; reply; done`)
	s.waits.flaw = 50 * time.Millisecond
	slot := s.open()
	for range 3 {
		expect(t, slot, -1, "-1")
	}
	s.wantLines("calls", 3)
	if starts := strings.Count(s.read("starts"), "\n"); starts > 2 {
		t.Errorf("%d starts", starts)
	}
}
