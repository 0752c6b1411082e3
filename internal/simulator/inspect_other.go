//go:build !linux

package simulator

import "os"

// Only Linux shows cheaply what a process has started and what it waits for.

func family(pid int) []int { return []int{pid} }

func awaitsInput(int, *os.File) bool { return false }
