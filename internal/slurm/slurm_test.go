package slurm

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/queue"
)

// The tests against SLURM itself are in test/slurm.

func TestOptionsKeepTheirWordsAndGetDefaults(t *testing.T) {
	const common = "--job-name=knothe|--no-requeue|--output=100%%/%j.log|"
	for _, c := range []struct {
		text  string
		cores int
		want  string
	}{
		{"", 1, "--nodes=1"},
		{`-p short --comment="a; $b" -C a|b`, 4, "--nodes=1|--ntasks=4|-p|short|--comment=a; $b|-C|a|b"},
		{"-c32 -N2", 4, "-c32|-N2"},
		{"--ntasks-per-node=64\n--wait-all-nodes=1", 128, "--ntasks-per-node=64|--wait-all-nodes=1"},
	} {
		options, err := ParseOptions(c.text)
		if got := strings.ReplaceAll(strings.Join(options.withDefaults("100%", c.cores), "|"), `\`, "/"); err != nil || got != common+c.want {
			t.Errorf("%q: got %s, %v", c.text, got, err)
		}
	}
	for text, want := range map[string]string{
		"--array=1-9": "--jobs", "-a1-9": "--jobs", "--wrap=x": "--wrap", "-W": "-W", "--time=5 job.sh": `"job.sh" is none`, "sbatch -c4": `"sbatch" is none`, `--comment="a`: "quote",
	} {
		_, err := ParseOptions(text)
		if _, isInput := errors.AsType[*input.Error](err); !isInput || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestAnswersAreReadLeniently(t *testing.T) {
	for output, want := range map[string]jobID{
		"12\n": {"12", ""}, "12;west\n": {"12", "west"}, "You have 400 hours left\r\n12\r\n": {"12", ""}, "Submitted batch job 12 on cluster west\n": {"12", "west"}, "error 12\n": {},
	} {
		if got, err := parseJobID(output); got != want || (err != nil) != (want == jobID{}) {
			t.Errorf("%q: got %v, %v", output, got, err)
		}
	}
	got := parseRecords("CLUSTER: west\n7|RUNNING|2-01:00:00|4:05|32|None|/a|b/worker.sh\n8|PENDING|UNLIMITED|1:00:00|1|Priority|/a|b/worker.sh\n9|RUNNING|1:00|1:00|1|None|/other\n",
		func(script string) bool { return script == "/a|b/worker.sh" })
	if len(got) != 2 || got["7"] != (record{"RUNNING", "None", 49 * time.Hour, 245 * time.Second, 32}) || got["8"] != (record{"PENDING", "Priority", 0, time.Hour, 1}) {
		t.Errorf("got %+v", got)
	}
}

// scene is a plan with a clock and a queue of jobs.
type scene struct {
	plan
	t       *testing.T
	now     time.Time
	records map[string]record
}

func newScene(t *testing.T, jobs int) *scene {
	return &scene{plan: plan{mostJobs: jobs, cores: 1}, t: t, now: time.Now(), records: map[string]record{}}
}

func (s *scene) pass(d time.Duration) { s.now = s.now.Add(d) }

// submits checks how many jobs the demand gets, and adds them. Their numbers count from 1.
func (s *scene) submits(want int, demand queue.Demand) {
	s.t.Helper()
	if got := s.toSubmit(s.now, demand); got != want {
		s.t.Fatalf("%d jobs are submitted, want %d", got, want)
	}
	for range want {
		number := strconv.Itoa(len(s.records) + 1)
		s.records[number] = record{state: "PENDING"}
		s.jobs = append(s.jobs, &job{id: jobID{number: number}, record: s.records[number], submitted: s.now})
	}
}

func (s *scene) becomes(state state, numbers ...string) (failed []string) {
	for _, number := range numbers {
		s.records[number] = record{state: state}
	}
	return numbersOf(s.update(s.now, s.records))
}

func (s *scene) works(number string, busy, done int) {
	s.becomes("RUNNING", number)
	s.hear(s.now, queue.Worker{ID: number, Job: number, Slots: 8, Busy: busy, Done: done, Allocation: 4 * time.Hour})
}

func TestPoolGrowsWithTheWorkOnceAJobHasStarted(t *testing.T) {
	s := newScene(t, 10)
	s.submits(0, queue.Demand{})
	s.submits(3, queue.Demand{Points: 1000})
	s.submits(0, queue.Demand{Points: 1000})
	s.works("1", 8, 0)
	s.submits(2, queue.Demand{Points: 33})
	s.submits(5, queue.Demand{Points: 1000})
	if failed := s.becomes("PREEMPTED", "1", "2"); len(failed) > 0 {
		t.Errorf("%v count as failed", failed)
	}
	s.submits(2, queue.Demand{Points: 1000})
}

func TestSuccessorIsQueuedInTimeIfThereIsRoom(t *testing.T) {
	for jobs, successors := range map[int]int{1: 0, 5: 1} {
		s, demand := newScene(t, jobs), queue.Demand{Points: 1, Most: 10 * time.Minute}
		s.submits(1, demand)
		s.pass(time.Hour)
		s.works("1", 1, 0)
		s.pass(2*time.Hour + 49*time.Minute)
		s.submits(0, demand)
		s.pass(2 * time.Minute)
		s.submits(successors, demand)
		s.submits(0, demand)
	}
}

func TestIdleJobIsKeptAsLongAsANewOneWouldWait(t *testing.T) {
	for wait, kept := range map[time.Duration]time.Duration{time.Second: shortestIdle, 5 * time.Minute: 5 * time.Minute, 9 * time.Hour: longestIdle} {
		s := newScene(t, 3)
		s.submits(3, queue.Demand{Points: 100})
		s.pass(wait)
		s.works("1", 0, 5)
		s.works("2", 1, 0)
		s.toCancel(s.now, queue.Demand{Points: 1})
		for _, want := range []string{"[]", "[1 3]"} {
			s.pass(kept/2 + time.Second)
			s.works("1", 0, 5)
			s.works("2", 1, 0)
			if got := fmt.Sprint(numbersOf(s.toCancel(s.now, queue.Demand{}))); got != want {
				t.Errorf("after a wait of %v, %s are let go, want %s", wait, got, want)
			}
		}
	}
}

func TestFailuresPauseForLongerAndLongerUntilAJobWorks(t *testing.T) {
	s, demand := newScene(t, 10), queue.Demand{Points: 1000}
	s.submits(3, demand)
	if failed := s.becomes("FAILED", "1", "2", "3"); !slices.Equal(failed, []string{"1", "2", "3"}) {
		t.Fatalf("%v count as failed", failed)
	}
	for i, pause := range []time.Duration{time.Minute, 2 * time.Minute, 4 * time.Minute} {
		s.pass(pause - time.Second)
		s.submits(0, demand)
		s.pass(time.Second)
		s.submits(1, demand)
		s.submits(0, demand)
		if i < 2 {
			s.becomes("", strconv.Itoa(4+i))
		}
	}
	s.works("6", 8, 1)
	s.submits(9, demand)
}

func TestQuotaOnlyDelays(t *testing.T) {
	s, demand := newScene(t, 10), queue.Demand{Points: 1000}
	s.submits(3, demand)
	s.works("1", 8, 1)
	for range 2 * mostFailures {
		s.noteRefusal(s.now)
	}
	s.submits(0, demand)
	s.becomes("COMPLETED", "1")
	s.submits(8, demand)
}
