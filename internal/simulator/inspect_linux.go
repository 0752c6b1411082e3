package simulator

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// family returns pid and then its descendants.
func family(pid int) []int {
	pids := []int{pid}
	for i := 0; i < len(pids); i++ {
		for _, thread := range threadsOf(pids[i]) {
			for _, field := range procFields(thread, "children") {
				if child, err := strconv.Atoi(field); err == nil {
					pids = append(pids, child)
				}
			}
		}
	}
	return pids
}

// awaitsInput reports whether some thread of pid's family is blocked reading
// the pipe, and none is running.
func awaitsInput(pid int, pipe *os.File) bool {
	ours, err := pipe.Stat()
	if err != nil {
		return false
	}
	reading := false
	for _, member := range family(pid) {
		for _, thread := range threadsOf(member) {
			// proc_pid_syscall(5): "running", or the call's number and arguments.
			call := procFields(thread, "syscall")
			if len(call) == 1 {
				return false
			}
			if len(call) > 1 && call[0] == strconv.Itoa(syscall.SYS_READ) {
				fd, _ := strconv.ParseInt(call[1], 0, 64)
				theirs, err := os.Stat(fmt.Sprintf("/proc/%d/fd/%d", member, fd))
				reading = reading || err == nil && os.SameFile(ours, theirs)
			}
		}
	}
	return reading
}

func threadsOf(pid int) []string {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*", pid)) // The pattern is sound.
	return threads
}

// procFields is empty for a thread that has ended or that we may not inspect.
func procFields(thread, file string) []string {
	text, _ := os.ReadFile(filepath.Join(thread, file))
	return strings.Fields(string(text))
}
