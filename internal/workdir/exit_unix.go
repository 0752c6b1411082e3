//go:build unix

package workdir

import (
	"os"
	"os/exec"
	"syscall"
)

// removeAtExit returns the function that removes a folder. If we die first, a shell
// that reads a pipe from us does, once the program that ran there has been killed.
func removeAtExit(folder string) func() error {
	guard := exec.Command("/bin/sh", "-c", `trap '' HUP INT TERM; read -r line; sleep 1; rm -rf -- "$1"`, "knothe-sweeper", folder)
	guard.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	lifeline, err := guard.StdinPipe()
	isGuarded := err == nil && guard.Start() == nil
	return func() error {
		err := os.RemoveAll(folder)
		if isGuarded {
			_ = guard.Process.Kill()
			_ = guard.Wait() // It reports the kill.
			_ = lifeline.Close()
		}
		return err
	}
}
