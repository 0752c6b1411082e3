//go:build linux

package cli_test

import (
	"strconv"
	"syscall"
	"testing"
)

// BenchmarkDefaultSIRRun times the whole process, from its start to the report,
// on a new seed and an empty folder each time.
func BenchmarkDefaultSIRRun(b *testing.B) {
	var cpu, peak float64
	seed := 0
	for b.Loop() {
		seed++
		f := newFolder(b)
		command := f.command(binary, "run", sirProblem(), "--seed", strconv.Itoa(seed))
		f.finish(0, command)
		state := command.ProcessState
		cpu += (state.UserTime() + state.SystemTime()).Seconds()
		peak = max(peak, float64(state.SysUsage().(*syscall.Rusage).Maxrss)*1024/1e6)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(b.Elapsed().Seconds()/float64(b.N), "s/run")
	b.ReportMetric(cpu/float64(b.N), "cpu-s/run")
	b.ReportMetric(peak, "peak-MB")
}
