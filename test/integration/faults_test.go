//go:build unix

package integration

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/knothe-maps/knothe/test/s3test"
)

// faults is how often a test repeats its fault in one run.
const faults = 3

func TestClusterGivesTheLaptopsDraws(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	tr.fitWorker()
	tr.likelihoodWorker("first")
	tr.likelihoodWorker("second")
	tr.finishes(tr.with("KNOTHE_PATIENCE=1h").start("coordinator", "run", "problem.yaml", "--nats", tr.nats.url, "--store", tr.store), 0)
	if tr.tally.callsBy("first") == 0 || tr.tally.callsBy("second") == 0 {
		t.Error("a worker got no work")
	}
}

func TestKilledLikelihoodWorkers(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	moments := tr.moments(faults)
	tr.fitWorker()
	workers := map[string]*process{"a": tr.likelihoodWorker("a"), "b": tr.likelihoodWorker("b")}
	coordinator := tr.coordinator()
	for i, moment := range moments {
		workers[moment.await().caller].kill()
		workers[strconv.Itoa(i)] = tr.likelihoodWorker(strconv.Itoa(i))
	}
	tr.finishes(coordinator, faults*inFlight)
	for _, moment := range moments {
		if calls := tr.tally.callsAt(moment.point); calls < 2 {
			t.Errorf("a point that was in flight at a kill was started %d times", calls)
		}
	}
}

// A model that is slow enough to travel point by point loses exactly the
// evaluations in flight, whichever program is killed.
func TestKillCostsASlowModelOneEvaluationASlot(t *testing.T) {
	t.Parallel()
	const budget = "40"
	reference := newTrial(t)
	reference.coordinator("--max-evaluations", budget).exits(3)

	tr := onCluster(t)
	tr.tally.takes(110 * time.Millisecond)
	first, second := tr.tally.hold(9), tr.tally.hold(25)
	tr.fitWorker()
	worker, coordinator := tr.likelihoodWorker("first"), tr.coordinator("--max-evaluations", budget)
	first.await()
	worker.kill()
	tr.likelihoodWorker("second")
	second.await()
	coordinator.kill()
	second.release()
	tr.coordinator("--max-evaluations", budget).exits(3)
	tr.checkOutcome("results", reference.outcome("results"))
	needed, _ := reference.tally.totals()
	if calls, _ := tr.tally.totals(); calls <= needed || calls > needed+slotsEach {
		t.Errorf("%d calls in place of %d, after a kill of %d slots", calls, needed, slotsEach)
	}
}

func TestKilledFitWorkers(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	tr.likelihoodWorker("only")
	coordinator := tr.coordinator().says("waiting for a fit worker")
	// A fit is over too soon to aim at. A worker whose input is a pipe stays in it.
	inputs, err := filepath.Glob(tr.path("store/*/*/fits/inputs/*.data"))
	if must(t, err); len(inputs) == 0 {
		t.Fatal("the store has no input for a fit")
	}
	must(t, os.Rename(inputs[0], tr.path("input")))
	must(t, syscall.Mkfifo(inputs[0], 0o666))
	for range faults {
		worker := tr.fitWorker()
		var pipe *os.File
		await(t, "the worker to start the fit", func() bool {
			pipe, err = os.OpenFile(inputs[0], os.O_WRONLY|syscall.O_NONBLOCK, 0)
			return err == nil
		})
		worker.kill()
		must(t, pipe.Close())
	}
	must(t, os.Rename(tr.path("input"), inputs[0]))

	// These kills fall wherever the run then is.
	for life := 5 * time.Millisecond; !coordinator.ended() && life < time.Second; life *= 3 {
		worker := tr.fitWorker()
		time.Sleep(life)
		worker.kill()
	}
	tr.fitWorker()
	tr.finishes(coordinator, 0)
}

func TestKilledCoordinatorOnALaptop(t *testing.T) {
	t.Parallel()
	tr := newTrial(t)
	for _, moment := range tr.moments(faults) {
		coordinator := tr.coordinator()
		moment.await()
		coordinator.kill()
	}
	// Besides the chunks in flight, those that were just being stored are lost.
	tr.finishes(tr.coordinator(), faults*(2*inFlight+rechecked))
}

// Here the workers and NATS outlive the coordinator, so nothing is repeated.
func TestKilledCoordinatorOnACluster(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	moments := tr.moments(faults)
	tr.fitWorker()
	tr.likelihoodWorker("only")
	for _, moment := range moments {
		coordinator := tr.coordinator()
		moment.await()
		coordinator.kill()
		moment.release()
	}
	tr.finishes(tr.coordinator(), faults*rechecked)
}

// These kills also fall in fits, in writes to the store and in the start-up.
func TestCoordinatorKilledAtAnyTime(t *testing.T) {
	t.Parallel()
	tr := newTrial(t)
	tr.tally.takes(0)
	kills := 0
	for life := 10 * time.Millisecond; ; life += life / 4 {
		coordinator := tr.coordinator()
		select {
		case <-coordinator.exited:
			coordinator.exits(0)
			tr.checkOutcome("results", undisturbed(t, 1).outcome)
			t.Logf("killed %d times", kills)
			return
		case <-time.After(life):
			coordinator.kill()
			kills++
		}
	}
}

func TestNATSRestarted(t *testing.T) {
	t.Parallel()
	for name, wipe := range map[string]bool{"with its disk": false, "with its disk empty": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tr := onCluster(t)
			moments := tr.moments(faults)
			tr.fitWorker()
			tr.likelihoodWorker("only")
			coordinator := tr.coordinator()
			for _, moment := range moments {
				moment.await()
				tr.nats.kill()
				moment.release()
				if wipe {
					tr.nats.wipeDisk()
				}
				tr.nats.resume()
			}
			// Replies that NATS had not yet passed on are lost with it.
			tr.finishes(coordinator, faults*2*inFlight)
		})
	}
}

func TestS3AwayForAWhile(t *testing.T) {
	t.Parallel()
	tr, s3 := onCluster(t), s3test.Start(t)
	tr.lab, tr.store = tr.with(s3.Env()...), "s3://knothe/runs"
	moments := tr.moments(faults)
	tr.fitWorker()
	tr.likelihoodWorker("only")
	coordinator := tr.coordinator()
	for i, moment := range moments {
		moment.await()
		await(t, "the last outage to end", func() bool { return strings.Count(coordinator.stderr.String(), "S3 answers again") == i })
		s3.Stop()
		moment.release()
		await(t, "the coordinator to miss S3", func() bool { return strings.Count(coordinator.stderr.String(), "S3 does not answer") > i })
		if i == 0 {
			time.Sleep(2 * patience) // the outage itself, longer than any deadline
		}
		s3.Restart(t)
	}
	tr.finishes(coordinator, 0)
}

func TestWorkerFrozenPastItsDeadline(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	moments := tr.moments(2)
	tr.fitWorker()
	workers := map[string]*process{"a": tr.likelihoodWorker("a"), "b": tr.likelihoodWorker("b")}
	coordinator := tr.coordinator()
	for _, moment := range moments {
		frozen := workers[moment.await().caller]
		frozen.signal(syscall.SIGSTOP)
		moment.release()
		await(t, "another worker to take over", func() bool { return tr.tally.callsAt(moment.point) > 1 })
		frozen.signal(syscall.SIGCONT)
	}
	// A thawed worker also starts the chunks that reached it while it was frozen.
	tr.finishes(coordinator, len(moments)*2*inFlight)
	for _, worker := range workers {
		worker.signal(syscall.SIGTERM)
		worker.exits(0)
	}
}

func TestEvaluationLongerThanTheAcknowledgementWaitRunsOnce(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	long := tr.moments(1)[0]
	tr.fitWorker()
	tr.likelihoodWorker("only") // whose other slot would get the task if it came round again
	coordinator := tr.coordinator()
	long.await()
	time.Sleep(3 * patience) // the evaluation itself
	long.release()
	tr.finishes(coordinator, 0)
}

func TestEvaluationThatHangsOnOneHostIsCopiedToAnother(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	hung := tr.tally.hold(undisturbed(t, 1).evaluations / 2)
	tr.fitWorker()
	tr.likelihoodWorker("a")
	tr.likelihoodWorker("b")
	tr.finishes(tr.with("KNOTHE_PATIENCE=1h").start("coordinator", "run", "problem.yaml", "--nats", tr.nats.url, "--store", tr.store), 1)
	if calls := tr.tally.callsAt(hung.await().point); calls != 2 {
		t.Errorf("the point was started %d times", calls)
	}
}
