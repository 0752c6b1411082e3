package simulator

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// brood hangs once it has a child that ignores polite signals.
const brood = `next; (trap '' TERM HUP; exec sleep 600) & echo $! >> children; wait`

func (s script) awaitChild() {
	eventually(s.t, "the child to start", func() bool { return strings.HasSuffix(s.read("children"), "\n") })
}

func (s script) awaitAllDead() {
	for _, pid := range strings.Fields(s.read("starts") + s.read("children")) {
		eventually(s.t, "process "+pid+" to die", func() bool {
			status, err := os.ReadFile("/proc/" + pid + "/stat")
			return err != nil || strings.Contains(string(status), ") Z ")
		})
	}
}

func TestChildrenDieWhenTheEvaluationIsCancelled(t *testing.T) {
	t.Parallel()
	for _, source := range []string{brood, `next; setsid sh -c 'echo $$ >> children; exec sleep 600' & wait`} {
		s := newScript(t, source)
		ctx, cancel := context.WithCancel(t.Context())
		ended := make(chan error)
		go func() {
			_, err := s.Slot().Evaluate(ctx, []float64{1})
			ended <- err
		}()
		s.awaitChild()
		cancel()
		if err := <-ended; !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		s.awaitAllDead()
	}
}

func TestChildrenDieWithTheirSimulator(t *testing.T) {
	t.Parallel()
	s := newScript(t, `sleep 600 & echo $! >> children; next; once && exit 1; reply; next`)
	slot := s.open()
	expect(t, slot, -1, "-1")
	slot.Close()
	s.wantLines("children", 2)
	s.awaitAllDead()
}

func TestChildrenDieWhenTheirOwnerIsKilled(t *testing.T) {
	if dir := os.Getenv("OWNER_OF_SIMULATOR_IN"); dir != "" {
		model := NewCommand(Command{Args: []string{"sh", "model.sh"}, Dir: dir, Parameters: []Parameter{{Name: "x"}}})
		expect(t, model.Slot(), 1, "to be killed first")
	}
	t.Parallel()
	s := newScript(t, brood)
	owner := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	owner.Env = append(os.Environ(), "OWNER_OF_SIMULATOR_IN="+s.Dir)
	if err := owner.Start(); err != nil {
		t.Fatal(err)
	}
	s.awaitChild()
	if err := owner.Process.Kill(); err != nil {
		t.Fatal(err)
	}
	_ = owner.Wait()
	s.awaitAllDead()
}
