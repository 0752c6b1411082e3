//go:build unix

package simulator

import (
	"context"
	"errors"
	"io"
	"os/exec"
	"sync"
	"syscall"
)

// A witness is a shell that echoes empty lines, in a process group of its own. Only a signal
// to every process of the job reaches it. It ends with its input, and so however we die.
type witness struct {
	// signalled ends if SIGTERM, SIGINT or SIGHUP has ended the shell.
	signalled context.Context
	exited    chan struct{}

	mu        sync.Mutex
	questions io.WriteCloser
	answers   io.Reader
}

// startWitness returns one that never tells anything if the system has no shell.
func startWitness() *witness {
	signalled, tell := context.WithCancel(context.Background())
	w := &witness{signalled: signalled, exited: make(chan struct{})}
	cmd := exec.Command("/bin/sh", "-c", "trap '' USR1 USR2; while read -r line; do echo; done", "knothe-witness")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	questions, inErr := cmd.StdinPipe()
	answers, outErr := cmd.StdoutPipe()
	if errors.Join(inErr, outErr) == nil && cmd.Start() == nil {
		w.questions, w.answers = questions, answers
	}
	go func() {
		defer close(w.exited)
		if exit, hasRun := errors.AsType[*exec.ExitError](cmd.Wait()); hasRun {
			status, _ := exit.Sys().(syscall.WaitStatus)
			if signal := status.Signal(); signal == syscall.SIGTERM || signal == syscall.SIGINT || signal == syscall.SIGHUP {
				tell()
			}
		}
	}()
	return w
}

// ask brings signalled up to date: a process does nothing more once a fatal signal has been sent to it.
func (w *witness) ask() {
	if w.questions == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	line := []byte{'\n'}
	_, _ = w.questions.Write(line) // If it has ended, the read fails too.
	if _, err := w.answers.Read(line); err != nil {
		<-w.exited
	}
}

func (w *witness) stop() {
	if w.questions != nil {
		_ = w.questions.Close()
	}
	<-w.exited
}
