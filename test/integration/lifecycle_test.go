//go:build unix

package integration

import (
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

func TestSIGTERMDrainsAWorker(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	moments := tr.moments(faults)
	fitter, worker := tr.fitWorker(), tr.likelihoodWorker("first")
	// With this patience, a task that a worker dropped would stall the run.
	tr.lab = tr.with("KNOTHE_PATIENCE=1h")
	coordinator := tr.coordinator()
	for i, moment := range moments {
		moment.await()
		worker.signal(syscall.SIGTERM)
		fitter.signal(syscall.SIGTERM)
		worker.says("draining")
		moment.release()
		worker.exits(0)
		fitter.exits(0)
		fitter, worker = tr.fitWorker(), tr.likelihoodWorker(strconv.Itoa(i))
	}
	tr.finishes(coordinator, 0)
}

func TestSecondSignalGivesBackTheEvaluationInFlight(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	tr.lab = tr.with("KNOTHE_PATIENCE=1h")
	endless := tr.moments(1)[0]
	tr.fitWorker()
	worker, coordinator := tr.likelihoodWorker("first"), tr.coordinator()
	endless.await()
	worker.signal(syscall.SIGTERM)
	worker.says("draining").signal(syscall.SIGTERM)
	worker.exits(0)
	tr.likelihoodWorker("second")
	tr.finishes(coordinator, slotsEach)
}

func TestInterruptedRunKeepsTheEvaluationInFlight(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	// An interrupted coordinator gives up its lease, or this would take an hour.
	tr.lab = tr.with("KNOTHE_PATIENCE=1h")
	moment := tr.moments(1)[0]
	tr.fitWorker()
	tr.likelihoodWorker("only")
	coordinator := tr.coordinator()
	moment.await()
	coordinator.signal(syscall.SIGINT)
	coordinator.exits(1, "resume")
	moment.release()
	tr.finishes(tr.coordinator(), rechecked)
}

func TestCoordinatorSaysWhatItWaitsFor(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	tr.write("edited.yaml", strings.Replace(tr.read("problem.yaml"), "model:\n", "model:\n  version: edited\n", 1))
	stranger := tr.with(tr.tally.env("stranger")...).start("likelihood-worker", "--nats", tr.nats.url, "--problem", "edited.yaml")
	coordinator := tr.coordinator().says("waiting for a likelihood worker").says("likelihood-worker --nats " + tr.nats.url)
	coordinator.says("model differs").says(":" + strconv.Itoa(stranger.cmd.Process.Pid) + " problem=edited.yaml")
	tr.likelihoodWorker("matching")
	coordinator.says("waiting for a fit worker")
	tr.fitWorker()
	tr.finishes(coordinator, 0)
	if calls := tr.tally.callsBy("stranger"); calls > 0 {
		t.Errorf("the worker with another model made %d calls", calls)
	}
}

func TestRunsShareACluster(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	moment := tr.tally.hold(1)
	tr.fitWorker()
	tr.likelihoodWorker("a")
	tr.likelihoodWorker("b")
	first := tr.coordinator("--out", "first")
	moment.await()
	second := tr.coordinator("--out", "second", "--seed", "2")
	await(t, "both runs", func() bool { return second.ended() || len(tr.nats.inspect().Runs) == 2 })
	moment.release()
	first.exits(0)
	second.exits(0)
	tr.checkOutcome("first", undisturbed(t, 1).outcome)
	tr.checkOutcome("second", undisturbed(t, 2).outcome)
	tr.nats.checkEmpty()
}

func TestTwoCoordinatorsCannotOwnOneRun(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	tr.lab = tr.with("KNOTHE_PATIENCE=10s")
	moment := tr.moments(1)[0]
	tr.fitWorker()
	worker, owner := tr.likelihoodWorker("only"), tr.coordinator()
	moment.await()
	tr.coordinator("--out", "elsewhere").exits(1, "another coordinator owns this run", strconv.Itoa(owner.cmd.Process.Pid))
	await(t, "status to show the run and its worker", func() bool {
		status := tr.start("coordinator", "status", "--nats", tr.nats.url).exits(0).stdout.String()
		return strings.Contains(status, strconv.Itoa(worker.cmd.Process.Pid)) && strings.Contains(status, strconv.Itoa(owner.cmd.Process.Pid))
	})
	moment.release()
	tr.finishes(owner, 0)
}

func TestFrozenCoordinatorYieldsToItsSuccessor(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	early, late := tr.tally.hold(10), tr.tally.hold(undisturbed(t, 1).evaluations-10)
	tr.fitWorker()
	tr.likelihoodWorker("only")
	frozen := tr.coordinator("--out", "elsewhere")
	early.await()
	frozen.signal(syscall.SIGSTOP)
	early.release()
	successor := tr.coordinator()
	late.await()
	frozen.signal(syscall.SIGCONT)
	frozen.exits(1, "another coordinator owns this run")
	late.release()
	tr.finishes(successor, 2*inFlight+rechecked)
}

var listeningAt = regexp.MustCompile(`listening for workers url=(\S+)`)

func TestOutsideWorkersJoinAListeningCoordinator(t *testing.T) {
	t.Parallel()
	tr := newTrial(t)
	tr.lab = tr.with("KNOTHE_NATS_TOKEN=correct-horse")
	first, later := tr.tally.hold(1), tr.tally.hold(undisturbed(t, 1).evaluations/2)
	coordinator := tr.coordinator("--listen", "127.0.0.1:0").says("listening for workers")
	url := listeningAt.FindStringSubmatch(coordinator.stderr.String())[1]
	first.await()
	tr.with("KNOTHE_NATS_TOKEN=wrong").start("likelihood-worker", "--nats", url, "--problem", "problem.yaml").exits(1, "refuses our credentials")
	worker := tr.likelihoodWorkerAt(url, "outside")
	first.release()

	// The worker outlives its server, and joins the next one.
	later.await()
	coordinator.kill()
	later.release()
	last := tr.tally.hold(undisturbed(t, 1).evaluations - 50)
	coordinator = tr.coordinator("--listen", strings.TrimPrefix(url, "nats://"))
	last.await()
	worker.says("NATS is back")
	last.release()
	tr.finishes(coordinator, 4*inFlight)
	if tr.tally.callsBy("outside") == 0 {
		t.Error("the outside worker got no work")
	}
}

func TestSimulatorThatCannotStartOnACluster(t *testing.T) {
	t.Parallel()
	const complaint = "libsolver.so: cannot open shared object file"
	tr := onCluster(t)
	tr.write("problem.yaml", "parameters:\n  a: normal(0, 1)\nmodel:\n  command: [sh, -c, 'echo \""+complaint+"\" >&2; exit 127']\n")
	workers := []*process{tr.likelihoodWorker("a"), tr.likelihoodWorker("b")}
	tr.coordinator().exits(1, complaint)
	await(t, "a worker to give up", func() bool { return workers[0].ended() || workers[1].ended() })
	for _, worker := range workers {
		if worker.ended() {
			worker.exits(1, complaint)
		}
	}
}

func TestWorkersRefuseBadUsage(t *testing.T) {
	t.Parallel()
	tr := newTrial(t)
	for want, args := range map[string][]string{
		"no problem is given":     {"likelihood-worker"},
		"missing.yaml":            {"likelihood-worker", "--problem", "missing.yaml"},
		"no NATS server is given": {"likelihood-worker", "--problem", "problem.yaml"},
		"no store is given":       {"worker"},
		"takes a URL":             {"worker", "--store", "store", "--nats", "http://"},
		"whole number":            {"worker", "--slots", "0"},
		"cannot be negative":      {"worker", "--idle-exit", "-1s"},
		"did you mean --store":    {"worker", "--stor", "store"},
	} {
		tr.start(args[0], args[1:]...).exits(2, want)
	}
}
