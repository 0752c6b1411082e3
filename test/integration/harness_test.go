//go:build unix

// Package integration tests Knothe's three programs as real processes, with a
// real NATS server. Nothing here reaches beyond the loopback interface.
package integration

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/knothe-maps/knothe/test/logtest"
)

const (
	// deadline bounds every wait. It is met only by a test that fails.
	deadline = 3 * time.Minute
	// patience is the programs' acknowledgement wait and lease in these tests.
	patience = 3 * time.Second
	// root is the repository's folder.
	root = "../.."
)

// binDir holds the programs while the tests run.
var binDir string

func TestMain(m *testing.M) {
	var err error
	if binDir, err = os.MkdirTemp("", "knothe-programs-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(binDir)
	// These tests mostly wait, so more run at once than there are processors,
	// unless -parallel says otherwise.
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	m.Run()
}

var buildPrograms = sync.OnceValue(func() error {
	// Go's test cache knows only the files that the test itself looks at.
	for _, dir := range []string{"cmd", "internal", "pkg", "bench/pool"} {
		if err := filepath.WalkDir(filepath.Join(root, dir), func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			return err
		}
	}
	return goBuild("../../cmd/...", "./testdata/counted", "../../bench/pool/sleeper", "github.com/nats-io/nats-server/v2")
})

func goBuild(packages ...string) error {
	if output, err := exec.Command("go", append([]string{"build", "-o", binDir}, packages...)...).CombinedOutput(); err != nil {
		return fmt.Errorf("building %v: %w\n%s", packages, err, output)
	}
	return nil
}

// program returns the path of coordinator, worker, likelihood-worker,
// nats-server, counted or sleeper.
func program(t *testing.T, name string) string {
	t.Helper()
	must(t, buildPrograms())
	return filepath.Join(binDir, name)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// await returns once a condition holds that only another process can bring about.
func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > deadline {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// lab is a folder in which programs run, and their environment. That starts
// nearly empty, so that no server of the developer's can be reached.
type lab struct {
	t   *testing.T
	dir string
	env []string
}

func newLab(t *testing.T) *lab {
	return &lab{t: t, dir: t.TempDir(), env: []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + os.Getenv("HOME"), "TMPDIR=" + t.TempDir(), "KNOTHE_PATIENCE=" + patience.String(),
	}}
}

// with returns the same lab with more variables, each as NAME=value.
func (l *lab) with(env ...string) *lab {
	return &lab{t: l.t, dir: l.dir, env: append(l.env[:len(l.env):len(l.env)], env...)}
}

func (l *lab) path(name string) string { return filepath.Join(l.dir, name) }

func (l *lab) write(name, content string) {
	l.t.Helper()
	must(l.t, os.MkdirAll(filepath.Dir(l.path(name)), 0o777))
	must(l.t, os.WriteFile(l.path(name), []byte(content), 0o777))
}

func (l *lab) read(name string) string {
	l.t.Helper()
	data, err := os.ReadFile(l.path(name))
	must(l.t, err)
	return string(data)
}

// start starts one of the programs, which is killed when the test ends. If the
// test fails, its log shows the program's output.
func (l *lab) start(name string, args ...string) *process {
	l.t.Helper()
	p := &process{t: l.t, name: name, cmd: exec.Command(program(l.t, name), args...), exited: make(chan struct{})}
	p.cmd.Dir, p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = l.dir, l.env, &p.stdout, &p.stderr
	p.cmd.WaitDelay = time.Second // a child that outlives it may hold its pipes
	must(l.t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait() // the status is in ProcessState
		close(p.exited)
	}()
	l.t.Cleanup(func() {
		p.kill()
		if l.t.Failed() {
			l.t.Logf("%s %s (process %d):\n%s%s", name, strings.Join(args, " "), p.cmd.Process.Pid, &p.stdout, &p.stderr)
		}
	})
	return p
}

// process is a program that a lab has started.
type process struct {
	t              *testing.T
	name           string
	cmd            *exec.Cmd
	stdout, stderr logtest.Log
	exited         chan struct{}
}

// wait returns the exit status, or -1 after a signal.
func (p *process) wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(deadline):
		p.signal(syscall.SIGQUIT) // which makes it print its goroutines
		<-p.exited
		p.t.Fatalf("%s did not exit", p.name)
	}
	return p.cmd.ProcessState.ExitCode()
}

// exits waits for the given status, and checks that standard error has each text.
func (p *process) exits(status int, texts ...string) *process {
	p.t.Helper()
	if got := p.wait(); got != status {
		p.t.Fatalf("%s exited with %d, want %d", p.name, got, status)
	}
	for _, text := range texts {
		if !p.said(text) {
			p.t.Errorf("%s did not say %q", p.name, text)
		}
	}
	return p
}

func (p *process) said(text string) bool { return strings.Contains(p.stderr.String(), text) }

// says waits until standard error has the text.
func (p *process) says(text string) *process {
	p.t.Helper()
	await(p.t, fmt.Sprintf("%s to say %q", p.name, text), func() bool { return p.ended() || p.said(text) })
	if !p.said(text) {
		p.t.Fatalf("%s exited without saying %q", p.name, text)
	}
	return p
}

func (p *process) ended() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

func (p *process) signal(signal syscall.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil && !errors.Is(err, os.ErrProcessDone) {
		p.t.Error(err)
	}
}

// kill is kill -9, and returns when the process is gone.
func (p *process) kill() {
	p.signal(syscall.SIGKILL)
	<-p.exited
}
