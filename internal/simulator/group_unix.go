//go:build unix

package simulator

import (
	"io"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// A group is a simulator's process group. One member is a guard: a shell that
// reads a pipe from us, and kills the group when the pipe closes. The kernel
// closes it however we die.
type group struct {
	id       int
	guard    *exec.Cmd
	lifeline io.Closer
	// strays are descendants that may have left the group, as those of mpirun do.
	strays []*os.Process
}

func startGroup(cmd *exec.Cmd) (*group, error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	g := &group{id: cmd.Process.Pid}
	guard := exec.Command("/bin/sh", "-c", "trap '' HUP INT TERM; read -r line; kill -s KILL 0", "knothe-guard")
	guard.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: g.id}
	// A system with no shell is a bare container, whose processes all end with the first.
	if lifeline, err := guard.StdinPipe(); err == nil && guard.Start() == nil {
		g.guard, g.lifeline = guard, lifeline
	}
	return g, nil
}

func (g *group) terminate() {
	for _, pid := range family(g.id)[1:] {
		if stray, err := os.FindProcess(pid); err == nil {
			g.strays = append(g.strays, stray)
		}
	}
	_ = syscall.Kill(-g.id, syscall.SIGTERM) // The group may be gone.
}

// kill cannot hit a stranger: the group's id is not reused until the guard is
// reaped.
func (g *group) kill() {
	_ = syscall.Kill(-g.id, syscall.SIGKILL)
	for _, stray := range g.strays {
		_ = stray.Kill()
		_ = stray.Release()
	}
	if g.guard != nil {
		_ = g.lifeline.Close()
		_ = g.guard.Wait() // It reports the kill.
	}
}

// hasUnread reports whether bytes wait in a pipe.
func hasUnread(pipe *os.File) bool {
	fds := []unix.PollFd{{Fd: int32(pipe.Fd()), Events: unix.POLLIN}}
	_, err := unix.Poll(fds, 0)
	return err == nil && fds[0].Revents&(unix.POLLIN|unix.POLLHUP) == unix.POLLIN
}
