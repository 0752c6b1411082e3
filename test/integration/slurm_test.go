//go:build unix

package integration

import (
	"context"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/knothe-maps/knothe/test/manual"
)

// The guide's scripts run as they stand, but on a free port of loopback, and with
// stand-ins for SLURM's commands that start one worker on this host.
func TestGuidesSLURMScripts(t *testing.T) {
	t.Parallel()
	tr := newTrial(t)
	free, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	must(t, free.Close())
	local := strings.NewReplacer("0.0.0.0:4222", free.Addr().String(), "$(hostname):4222", free.Addr().String())
	for _, script := range []string{"worker.sh", "run.sh"} {
		tr.write(script, local.Replace(manual.Code(t, "docs/cluster.md", script)))
	}
	tr.write("token", "correct-horse\n")
	tr.write("slurm/sbatch", "#!/bin/sh\nshift 2\nSLURM_CPUS_PER_TASK=4 bash \"$@\" >&2 &\necho \"$!;cluster\"\n")
	tr.write("slurm/scancel", "#!/bin/sh\nkill \"$1\"\n")

	ctx, cancel := context.WithTimeout(t.Context(), deadline)
	defer cancel()
	job := exec.CommandContext(ctx, "bash", "run.sh")
	job.Dir, job.SysProcAttr, job.WaitDelay = tr.dir, &syscall.SysProcAttr{Setpgid: true}, deadline
	job.Env = tr.with(tr.tally.env("node")...).with("PATH=" + tr.path("slurm") + ":" + binDir + ":" + os.Getenv("PATH")).env
	job.Cancel = func() error { return syscall.Kill(-job.Process.Pid, syscall.SIGKILL) }
	// The worker shares the job's output, so this also waits for the worker to exit.
	if output, err := job.CombinedOutput(); err != nil {
		t.Fatalf("%v, and killing what is left gives %v:\n%s", err, job.Cancel(), output)
	}
	tr.checkOutcome("results", undisturbed(t, 1).outcome)
}
