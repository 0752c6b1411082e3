//go:build slurm

package slurm

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/knothe-maps/knothe/test/manual"
)

const evaluations = "evaluations.csv"

var run = []string{"run", "problem.yaml", "--accuracy", "0.1"}

func simulate(rows int) []string {
	return []string{"simulate", "problem.yaml", "-n", strconv.Itoa(rows)}
}

func onCluster(args []string, options string, jobs int) []string {
	return slices.Concat(args, []string{"--out", "results", "--slurm", options, "--jobs", strconv.Itoa(jobs)})
}

func TestRunOutlastsGenerationsOfJobs(t *testing.T) {
	tr := newTrial(t)
	tr.set("seconds", "25")
	p := tr.start(onCluster(run, "--time=2 --cpus-per-task=2", 2)...)
	p.until("the first run", func() bool { return tr.count("start") > 0 })
	tr.checkTokenIsPrivate()
	p.until("three generations", func() bool {
		if jobs := tr.jobs(alive); len(jobs) > 2 {
			t.Fatalf("there are the jobs %v at once", jobs)
		}
		return len(tr.jobs("COMPLETED")) >= 6
	})
	tr.set("seconds", "0")
	p.exits(0)
	if left := tr.jobs("PENDING,RUNNING,TIMEOUT,FAILED"); len(left) > 0 {
		t.Errorf("the jobs %v are left, or have ended badly", left)
	}
	rows := strings.Count(tr.read("results/"+evaluations), "\n") - 1
	if starts, ends := tr.count("start"), tr.count("end"); starts != ends || tr.count("here") > 0 || ends < rows {
		t.Errorf("for %d rows, %d runs began, %d of them beside the coordinator, and %d ended", rows, starts, tr.count("here"), ends)
	}
	t.Logf("%d runs in %d jobs", rows, len(tr.jobs("all")))
	tr.checkAgainstOneSlot(run, evaluations, "draws.csv")
}

// checkTokenIsPrivate looks at the command lines, and at the files of the run and of SLURM.
func (tr *trial) checkTokenIsPrivate() {
	const private = "results/slurm/access.env"
	token := regexp.MustCompile(`TOKEN=(\w{20,})`).FindStringSubmatch(tr.read(private))[1]
	paths, err := filepath.Glob("/proc/*/cmdline")
	must(tr.t, err)
	must(tr.t, filepath.WalkDir(tr.dir, func(path string, entry fs.DirEntry, _ error) error {
		if entry != nil && entry.Type().IsRegular() {
			paths = append(paths, path)
		}
		return nil
	}))
	for _, path := range paths {
		text, _ := os.ReadFile(path) // files and processes come and go
		if info, err := os.Stat(path); err == nil && strings.Contains(string(text), token) && (!strings.HasSuffix(path, private) || info.Mode().Perm() != 0o600) {
			tr.t.Errorf("the token is in %s, of mode %v", path, info.Mode())
		}
	}
}

func TestWaitIsExplainedAndAnIdleJobIsLetGo(t *testing.T) {
	tr := newTrial(t)
	tr.set("once", "90")
	tr.set("seconds", "10")
	tr.call("scontrol", "update", "PartitionName=usual", "State=DOWN")
	p := tr.start(onCluster(simulate(2), "", 10)...).says("waiting for a worker: 2 jobs queued")
	tr.call("scontrol", "update", "PartitionName=usual", "State=UP")
	p.until("an idle job to go", func() bool { return len(tr.jobs("CANCELLED")) == 1 && len(tr.jobs("RUNNING")) == 1 })
	p.exits(0)
	if jobs := tr.jobs("all"); len(jobs) != 2 {
		t.Errorf("two runs got the jobs %v", jobs)
	}
}

func TestRunThatCannotFitEndsTheCommand(t *testing.T) {
	tr := newTrial(t)
	tr.set("seconds", "70")
	local := tr.start(append(simulate(1), "--out", "timed")...)
	tr.start(onCluster(simulate(1), "--time=1", 1)...).exits(1).says("give the jobs more time")
	if tr.count("start") != 2 || len(tr.jobs("TIMEOUT")) > 0 {
		t.Errorf("the jobs began %d runs, want one, and none may be killed", tr.count("start")-1)
	}

	// With a stored run to go by, it takes no attempt.
	local.exits(0)
	tr.start(append(simulate(2), "--out", "timed", "--slurm", "--time=1")...).exits(1).says("needs 70 s or more")
	if tr.awaitNoJobs(); tr.count("start") != 2 {
		t.Error("a run was begun that was known to be too long")
	}
}

func TestOptionsThatSLURMRefusesEndTheCommand(t *testing.T) {
	tr := newTrial(t)
	tr.start(onCluster(run, "--partition=gpu", 3)...).exits(2).says("invalid partition specified: gpu")
	tr.start(onCluster(run, "--tiem=5", 3)...).exits(2).says("unrecognized option '--tiem=5'")
	tr.start(onCluster(run, "--time=6:00:00", 3)...).exits(1).says("PartitionTimeLimit")
	if jobs := tr.jobs(alive); len(jobs) > 0 {
		t.Errorf("the jobs %v are left", jobs)
	}
}

func TestJobsThatFailPauseTheSubmitting(t *testing.T) {
	tr := newTrial(t)
	bin, programs := t.TempDir(), os.Getenv(binVariable)
	must(t, os.Link(filepath.Join(programs, "coordinator"), filepath.Join(bin, "coordinator")))
	worker := "#!/bin/sh\ntest -e \"$TRIAL/mended\" && exec " + programs + "/likelihood-worker \"$@\"\necho libsolver.so is missing >&2\nexit 127\n"
	must(t, os.WriteFile(filepath.Join(bin, "likelihood-worker"), []byte(worker), 0o755))
	p := tr.startFrom(bin, onCluster(simulate(40), "--time=5", 10)...).says("submitting is paused", "libsolver.so is missing", "no jobs, as the last 3 failed")
	if jobs := tr.jobs("all"); len(jobs) != 3 {
		t.Errorf("the jobs %v were submitted before the pause", jobs)
	}
	tr.set("mended", "")
	p.exits(0)
}

func TestKilledCoordinatorLeavesNoJobs(t *testing.T) {
	tr := newTrial(t)
	tr.set("seconds", "3000")
	args := onCluster(simulate(40), "--time=4:00:00 --cpus-per-task=4", 3)
	killed := tr.start(args...)
	killed.until("two jobs to work", func() bool { return tr.count("start") == 8 })
	killed.kill()

	old := tr.jobs(alive)
	successor := tr.start(args...).says("cancelled 3 jobs of an earlier attempt")
	successor.until("two more jobs to work", func() bool { return tr.count("start") >= 16 })
	if jobs := tr.jobs(alive); slices.ContainsFunc(jobs, func(job string) bool { return slices.Contains(old, job) }) {
		t.Errorf("of the jobs %v, some of %v are still there", old, jobs)
	}

	successor.kill()
	since := time.Now()
	tr.awaitNoJobs()
	t.Logf("two running jobs and a queued one were gone after %v", time.Since(since).Round(time.Second))

	interrupted := tr.start(args...)
	interrupted.until("a job", func() bool { return len(tr.jobs("RUNNING")) > 0 })
	must(t, interrupted.command.Process.Signal(syscall.SIGINT))
	if interrupted.exits(1); len(tr.jobs("PENDING,RUNNING")) > 0 {
		t.Error("an interrupt left jobs behind")
	}
}

func TestCancelledAndPreemptedJobsFailNoPoint(t *testing.T) {
	tr := newTrial(t)
	tr.set("seconds", "3000")
	p := tr.start(onCluster(simulate(8), "--time=4:00:00 --cpus-per-task=8", 1)...)
	// That is more often than a point may lose its worker.
	for turn := range 8 {
		p.until("a job to work", func() bool {
			jobs := tr.jobs("RUNNING")
			return len(jobs) == 1 && tr.count("start "+jobs[0]+"\n") >= 8
		})
		job := tr.jobs("RUNNING")[0]
		if turn == 7 {
			tr.set("seconds", "0")
		}
		if turn%2 == 0 {
			tr.call("scancel", job)
		} else {
			tr.call("sbatch", "--partition=urgent", "--cpus-per-task=8", "--wrap=true")
		}
		p.until("the job to end", func() bool { return !slices.Contains(tr.jobs(alive), job) })
	}
	p.exits(0)
	if signalled, preempted := tr.count("signalled"), len(tr.jobs("PREEMPTED")); signalled == 0 || preempted != 4 {
		t.Errorf("%d runs caught a signal, and %d jobs were preempted", signalled, preempted)
	}
	tr.checkAgainstOneSlot(simulate(8), evaluations)
}

func TestMPISimulatorGetsItsCoresAndOutlastsACancel(t *testing.T) {
	tr := newTrial(t)
	if output, err := exec.Command("mpicc", "-ffp-contract=off", "-o", filepath.Join(tr.folder, "case", "line"), "testdata/line.c").CombinedOutput(); err != nil {
		t.Fatalf("mpicc: %v\n%s", err, output)
	}
	serial := tr.read("problem.yaml")
	parallel := strings.Replace(serial, "[sh, solver.sh]", `[sh, -c, 'exec mpirun --bind-to none -n "$KNOTHE_CORES" ./line']`+"\n  cores: 3", 1)
	must(t, os.WriteFile(filepath.Join(tr.folder, "parallel.yaml"), []byte(parallel), 0o644))
	tr.env = append(tr.env, "OMPI_ALLOW_RUN_AS_ROOT=1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1", "OMPI_MCA_mpi_yield_when_idle=1",
		"OMPI_MCA_oob_tcp_if_include=lo", "OMPI_MCA_btl=self,vader", "OMPI_MCA_pml=ob1")
	p := tr.start(onCluster([]string{"simulate", "parallel.yaml", "-n", "6"}, "--time=10 --ntasks=7", 1)...)
	p.until("both slots to work", func() bool { return tr.count("slot=0 threads=3")*tr.count("slot=1 threads=3") > 0 })
	tr.call("scancel", tr.jobs("RUNNING")[0])
	if p.exits(0); tr.count("slot=2") > 0 {
		t.Error("seven processors gave more than two slots of three")
	}
	tr.checkAgainstOneSlot(simulate(6), evaluations)
}

// The guide's script runs as it stands, but with small jobs and a time limit of a minute.
func TestGuidesCoordinatorJobSurvivesItsTimeLimit(t *testing.T) {
	tr := newTrial(t)
	tr.set("seconds", "5")
	guide := manual.Code(t, "docs/cluster.md", "The coordinator as a job")
	script := strings.NewReplacer("--time=24:00:00", "--time=1", "--cpus-per-task=32", "--cpus-per-task=2", "problem.yaml", "problem.yaml --accuracy 0.1").
		Replace(guide)
	tr.set("run.sh", script)
	tr.call("sbatch", "--chdir", tr.folder, "run.sh")
	await(t, "a time limit", func() bool { return tr.call("squeue", "--noheader", "--states=TIMEOUT") != "" })
	before := tr.count("end")
	tr.set("seconds", "0")
	if tr.awaitNoJobs(); before == 0 || tr.count("end") == before {
		t.Errorf("%d runs ended before the time limit, and %d in all", before, tr.count("end"))
	}
	tr.checkAgainstOneSlot(run, evaluations, "draws.csv")
}
