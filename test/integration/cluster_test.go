//go:build unix

package integration

import (
	"encoding/json"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"
)

const (
	// slotsEach is the number of slots of every likelihood worker in a trial.
	slotsEach = 2
	// callCost keeps chunks, which aim at a tenth of a second, to chunk points.
	callCost = 5 * time.Millisecond
	chunk    = 20
	// inFlight is the most that one worker has evaluated and not yet delivered.
	inFlight = slotsEach * chunk
)

// trial is a lab with a problem whose simulator's calls are counted.
type trial struct {
	*lab
	tally *tally
	// nats and store are set for a trial on a cluster.
	nats  *natsServer
	store string
	// coordinators has those that the method coordinator has started.
	coordinators []*process
}

func newTrial(t *testing.T) *trial {
	tr := &trial{lab: newLab(t), tally: newTally(t)}
	tr.tally.takes(callCost)
	tr.write("problem.yaml", fmt.Sprintf(`parameters:
  a: normal(0, 1)
  b: normal(0, 1)
model:
  command: [%q]
settings:
  ess: 300
`, program(t, "counted")))
	return tr
}

// onCluster returns a trial with a NATS server and a store, but no workers yet.
func onCluster(t *testing.T) *trial {
	tr := newTrial(t)
	tr.nats, tr.store = startNATS(t), "store"
	return tr
}

func (tr *trial) coordinator(args ...string) *process {
	tr.t.Helper()
	where := []string{"--slots", strconv.Itoa(slotsEach)}
	if tr.nats != nil {
		where = []string{"--nats", tr.nats.url, "--store", tr.store}
	}
	p := tr.with(tr.tally.env("coordinator")...).start("coordinator", slices.Concat([]string{"run", "problem.yaml"}, where, args)...)
	tr.coordinators = append(tr.coordinators, p)
	return p
}

var saidRechecks = regexp.MustCompile(`Rechecked the stored runs with (\d+) call`)

// rechecks counts the calls with which resumed coordinators tested the stored runs.
func (tr *trial) rechecks() (calls int) {
	for _, p := range tr.coordinators {
		if match := saidRechecks.FindStringSubmatch(p.stderr.String()); match != nil {
			count, _ := strconv.Atoi(match[1]) // the pattern admits only digits
			calls += count
		}
	}
	return calls
}

// likelihoodWorker returns when the worker is ready. Its calls are counted under the name.
func (tr *trial) likelihoodWorker(name string) *process {
	tr.t.Helper()
	return tr.likelihoodWorkerAt(tr.nats.url, name)
}

func (tr *trial) likelihoodWorkerAt(url, name string) *process {
	tr.t.Helper()
	return tr.with(tr.tally.env(name)...).
		start("likelihood-worker", "--nats", url, "--problem", "problem.yaml", "--slots", strconv.Itoa(slotsEach)).says("ready for tasks")
}

func (tr *trial) fitWorker() *process {
	tr.t.Helper()
	return tr.start("worker", "--nats", tr.nats.url, "--store", tr.store, "--slots", "2").says("ready for tasks")
}

// outcome is what a run ended with.
type outcome struct {
	draws       string
	evaluations int
}

func (tr *trial) outcome(dir string) outcome {
	tr.t.Helper()
	var summary struct{ Evaluations int }
	must(tr.t, json.Unmarshal([]byte(tr.read(dir+"/summary.json")), &summary))
	return outcome{draws: tr.read(dir + "/draws.csv"), evaluations: summary.Evaluations}
}

// baseline is an undisturbed run. It has a few more calls than points, as it
// checks that the model is repeatable.
type baseline struct {
	outcome
	calls, points int
}

var undisturbedRuns struct {
	sync.Mutex
	bySeed [3]baseline
}

// undisturbed returns the run of the trials' problem on a laptop.
func undisturbed(t *testing.T, seed int) baseline {
	t.Helper()
	undisturbedRuns.Lock()
	defer undisturbedRuns.Unlock()
	known := &undisturbedRuns.bySeed[seed]
	if known.evaluations == 0 {
		tr := newTrial(t)
		tr.tally.takes(0)
		tr.with("KNOTHE_PATIENCE=1h").with(tr.tally.env("alone")...).start("coordinator", "run", "problem.yaml", "--seed", strconv.Itoa(seed)).exits(0)
		known.outcome = tr.outcome("results")
		if known.calls, known.points = tr.tally.totals(); known.points != known.evaluations || known.calls > known.points+8 {
			t.Errorf("an undisturbed run of %d evaluations made %d calls at %d points", known.evaluations, known.calls, known.points)
		}
	}
	return *known
}

// finishes checks that the coordinator ends as if undisturbed, having had at
// most the given number of evaluations repeated, and leaves nothing in NATS.
func (tr *trial) finishes(coordinator *process, repeats int) {
	tr.t.Helper()
	coordinator.exits(0)
	want := undisturbed(tr.t, 1)
	tr.checkOutcome("results", want.outcome)
	calls, points := tr.tally.totals()
	calls -= tr.rechecks()
	tr.t.Logf("%d calls, of which the faults caused %d", calls, calls-want.calls)
	if points != want.points || calls > want.calls+repeats {
		tr.t.Errorf("the simulator had %d calls at %d points, want at most %d at %d", calls, points, want.calls+repeats, want.points)
	}
	if tr.nats != nil {
		tr.nats.checkEmpty()
	}
}

func (tr *trial) checkOutcome(dir string, want outcome) {
	tr.t.Helper()
	if got := tr.outcome(dir); got != want {
		tr.t.Errorf("%s has %d evaluations and the undisturbed run %d; their draws are equal: %v", dir, got.evaluations, want.evaluations, got.draws == want.draws)
	}
}

// moments holds one call, chosen at random, in each of n parts of the run. The
// early parts are shorter, as the rounds are. The test's name is the seed.
func (tr *trial) moments(n int) []*hold {
	name := fnv.New64a()
	name.Write([]byte(tr.t.Name()))
	rng, unit := rand.New(rand.NewPCG(name.Sum64(), 0)), undisturbed(tr.t, 1).evaluations/(n*n)
	holds := make([]*hold, n)
	for i := range holds {
		// The gap between parts lets a test deal with one fault before the next.
		holds[i] = tr.tally.hold(i*i*unit + 1 + rng.IntN((2*i+1)*unit*3/4))
	}
	return holds
}
