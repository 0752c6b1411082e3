//go:build unix

package main

import (
	"math"
	"runtime"
	"syscall"
)

// usage returns the process's CPU time so far, and its peak memory.
func usage() (seconds, megabytes float64) {
	var u syscall.Rusage
	if syscall.Getrusage(syscall.RUSAGE_SELF, &u) != nil {
		return math.NaN(), math.NaN()
	}
	unit := 1024.0
	if runtime.GOOS == "darwin" {
		unit = 1
	}
	return float64(u.Utime.Nano()+u.Stime.Nano()) / 1e9, float64(u.Maxrss) * unit / 1e6
}
