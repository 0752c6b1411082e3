package slurm

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/queue"
)

const (
	workerProgram = "likelihood-worker"
	scriptFile    = "worker.sh"
	accessFile    = "access.env"
	// orphanLimit is how long a job outlives a coordinator that was killed.
	orphanLimit = "1m"
)

// CheckHost makes sure that this host can submit workers.
func CheckHost() error {
	for _, name := range []string{"sbatch", "squeue", "scancel"} {
		if _, err := exec.LookPath(name); err != nil {
			return input.Errorf("", 0, "--slurm needs SLURM's command %s, which is not on the PATH; run this on a host that can submit jobs", name)
		}
	}
	_, err := findWorker()
	return err
}

// findWorker prefers the program beside this one, which is of the same release.
func findWorker() (string, error) {
	self, _ := os.Executable() // the PATH remains
	for _, name := range []string{filepath.Join(filepath.Dir(self), workerProgram), workerProgram} {
		if path, err := exec.LookPath(name); err == nil {
			return filepath.Abs(path)
		}
	}
	return "", input.Errorf("", 0, "--slurm needs the program %s, which is neither beside %s nor on the PATH", workerProgram, self)
}

// writeScript writes what each job runs. SLURM's administrators can read a job's script and
// environment, so the secrets go in a file of their own.
func writeScript(folder, problem string, access queue.Access) error {
	worker, err := findWorker()
	if err != nil {
		return err
	}
	if problem, err = filepath.Abs(problem); err != nil {
		return err
	}
	settings, err := access.Environment()
	if err != nil {
		return err
	}
	var exports strings.Builder
	for _, setting := range settings {
		fmt.Fprintln(&exports, human.Command("export", setting))
	}
	if err := writePrivate(filepath.Join(folder, accessFile), exports.String()); err != nil {
		return err
	}
	// With exec, a signal for the script reaches the worker.
	return writePrivate(filepath.Join(folder, scriptFile), fmt.Sprintf("#!/bin/sh\n%s\n%s\n",
		human.Command(".", filepath.Join(folder, accessFile)), human.Command("exec", worker, "--problem", problem, "--orphan-exit", orphanLimit)))
}

// writePrivate makes the file anew, as another user may hold an old one open.
func writePrivate(path, text string) error {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if info, err := file.Stat(); err == nil && info.Mode().Perm()&0o077 != 0 {
		return errors.Join(input.Errorf(path, 0, "this file system lets other users read the workers' token; choose another --out"), file.Close())
	}
	_, err = file.WriteString(text)
	return errors.Join(err, file.Close())
}

// tailOf returns the last lines of a log, indented.
func tailOf(path string) (string, error) {
	const mostBytes, mostLines = 4096, 12
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	_, _ = file.Seek(-mostBytes, io.SeekEnd) // a shorter file is read from its start
	text, err := io.ReadAll(io.LimitReader(file, mostBytes))
	lines := strings.Split(strings.TrimSpace(strings.ToValidUTF8(string(text), "?")), "\n")
	return "    " + strings.Join(lines[max(0, len(lines)-mostLines):], "\n    "), err
}
