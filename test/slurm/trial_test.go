//go:build slurm

package slurm

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/test/logtest"
)

// trial is a site with a copy of the problem, in a folder whose name tries the quoting.
type trial struct {
	*site
	folder string
}

func newTrial(t *testing.T) *trial {
	tr := &trial{site: startSite(t)}
	tr.folder = filepath.Join(tr.dir, "Ann's 100% $tudy")
	must(t, os.CopyFS(tr.folder, os.DirFS("testdata")))
	tr.env = append(tr.env, "TRIAL="+tr.dir)
	return tr
}

// set writes one of the files that steer solver.sh.
func (tr *trial) set(name, text string) {
	must(tr.t, os.WriteFile(filepath.Join(tr.dir, name), []byte(text), 0o644))
}

func (tr *trial) read(path string) string {
	tr.t.Helper()
	text, err := os.ReadFile(filepath.Join(tr.folder, path))
	must(tr.t, err)
	return string(text)
}

// count counts a word in the solver's notes.
func (tr *trial) count(word string) int {
	text, _ := os.ReadFile(filepath.Join(tr.dir, "runs")) // there is none before the first run
	return strings.Count(string(text), word)
}

// process is a coordinator.
type process struct {
	t       *testing.T
	command *exec.Cmd
	log     logtest.Log
	ended   chan struct{}
}

func (tr *trial) start(args ...string) *process {
	return tr.startFrom(os.Getenv(binVariable), args...)
}

func (tr *trial) startFrom(bin string, args ...string) *process {
	p := &process{t: tr.t, command: exec.Command(filepath.Join(bin, "coordinator"), args...), ended: make(chan struct{})}
	p.command.Dir, p.command.Env, p.command.Stderr = tr.folder, tr.env, &p.log
	must(tr.t, p.command.Start())
	go func() {
		_ = p.command.Wait() // exits looks at the status
		close(p.ended)
	}()
	tr.t.Cleanup(func() {
		p.kill()
		if tr.t.Failed() || os.Getenv("KNOTHE_TEST_LOGS") != "" {
			logs, _ := tr.try("sh", "-c", `tail -n 8 "$0"/results/slurm/*.log`, tr.folder)
			tr.t.Logf("%q said:\n%s\n%s", args, p.log.String(), logs)
		}
	})
	return p
}

func (p *process) kill() {
	_ = p.command.Process.Kill() // it may have ended
	<-p.ended
}

func (p *process) hasEnded() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

// until waits for something that must happen while the process runs.
func (p *process) until(what string, holds func() bool) {
	p.t.Helper()
	await(p.t, what, func() bool {
		if hasEnded := p.hasEnded(); holds() {
			return true
		} else if hasEnded {
			p.t.Fatalf("the coordinator ended before %s", what)
		}
		return false
	})
}

func (p *process) says(texts ...string) *process {
	p.t.Helper()
	for _, text := range texts {
		p.until("the words "+text, func() bool { return strings.Contains(p.log.String(), text) })
	}
	return p
}

func (p *process) exits(status int) *process {
	p.t.Helper()
	await(p.t, "the coordinator to exit", p.hasEnded)
	if got := p.command.ProcessState.ExitCode(); got != status {
		p.t.Fatalf("the coordinator exited with %d, want %d", got, status)
	}
	return p
}

// checkAgainstOneSlot runs a command again on this host, and compares files of the results.
func (tr *trial) checkAgainstOneSlot(args []string, files ...string) {
	tr.t.Helper()
	tr.set("seconds", "0")
	tr.start(append(args, "--slots", "1", "--out", "alone")...).exits(0)
	for _, file := range files {
		if got, want := tr.read("results/"+file), tr.read("alone/"+file); got != want {
			tr.t.Errorf("%s differs from that of one slot:\n%.1000s\nwant\n%.1000s", file, got, want)
		}
	}
}
