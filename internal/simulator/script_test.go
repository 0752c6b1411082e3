//go:build unix

package simulator

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// prelude gives a shell script the protocol: next reads a request into $id and
// $x, and reply answers it with the log-likelihood $x. The files starts and
// calls get a line for each of these.
const prelude = `
echo $$ >> starts
next() { read -r line || return 1; id=${line#*: }; id=${id%%,*}; x=${line##*: }; x=${x%??}; echo $x >> calls; }
reply() { echo "{\"id\": $id, \"log_likelihood\": $x}"; }
once() { [ ! -e once ] && : > once; }
`

// A script is a simulator in the shell, with a folder and a log of its own.
type script struct {
	*command
	t *testing.T
}

func newScript(t *testing.T, source string) script {
	t.Helper()
	dir := t.TempDir()
	log, err := os.Create(filepath.Join(dir, "log"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { log.Close() })
	c := NewCommand(Command{
		Args: []string{"sh", "model.sh"}, Dir: dir, Parameters: []Parameter{{Name: "x"}}, Log: slog.New(slog.NewTextHandler(log, nil)),
	}).(*command)
	c.waits.restart = time.Millisecond
	if err := os.WriteFile(filepath.Join(dir, "model.sh"), []byte(prelude+source), 0o600); err != nil {
		t.Fatal(err)
	}
	return script{c, t}
}

func (s script) open() Slot {
	slot := s.Slot()
	s.t.Cleanup(func() { slot.Close() })
	return slot
}

// read is empty for a file that is not there.
func (s script) read(name string) string {
	text, _ := os.ReadFile(filepath.Join(s.Dir, name))
	return string(text)
}

func (s script) wantLines(name string, want int) {
	s.t.Helper()
	if got := strings.Count(s.read(name), "\n"); got != want {
		s.t.Errorf("%d %s, want %d; the log:\n%s", got, name, want, s.read("log"))
	}
}
