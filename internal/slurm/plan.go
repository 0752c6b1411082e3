package slurm

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/queue"
)

const (
	// trialJobs are submitted before one has shown that it works, and so many failures in a row pause the submitting.
	trialJobs = 3
	// Each further failure doubles the pause, and mostFailures, about an hour and a half in all, end it.
	firstPause, longestPause = time.Minute, 30 * time.Minute
	mostFailures             = 10
	// An idle job is kept for as long as a new one would wait in SLURM's queue, within these bounds.
	shortestIdle, longestIdle = 30 * time.Second, 30 * time.Minute
)

// job is one that the pool has submitted, and that has not ended.
type job struct {
	id jobID
	record
	submitted time.Time
	// worker is its last word, and joined the time of its first. That is zero until then.
	worker queue.Worker
	joined time.Time
	// active is when it was last seen to work.
	active      time.Time
	isCancelled bool
}

func (j *job) hasJoined() bool { return !j.joined.IsZero() }

func (j *job) isLeaving() bool { return j.isCancelled || j.worker.Draining || j.state == "COMPLETING" }

// hasFailed is for a job that is over.
func (j *job) hasFailed() bool {
	return !j.isCancelled && !j.state.isRevoked() && j.worker.Done == 0 && (!j.hasJoined() || j.state.isFailure())
}

// plan decides what to submit and to cancel. It has no clock, and calls nothing.
type plan struct {
	mostJobs, cores int
	jobs            []*job

	// slots, allocation and queueTime are those of the last worker that joined.
	slots                 int
	allocation, queueTime time.Duration
	// needed is when there last was work.
	needed time.Time
	// failures counts the jobs and submissions that have failed since a new job last did some work.
	failures    int
	pausedUntil time.Time
	// refusedUntil is when to try again after sbatch has refused, unless a job ends sooner.
	refusedUntil time.Time
}

// hear takes in a worker's state, and returns its job if it has just joined.
func (p *plan) hear(now time.Time, w queue.Worker) (joined *job) {
	i := slices.IndexFunc(p.jobs, func(j *job) bool { return j.id.number == w.Job })
	if i < 0 {
		return nil
	}
	j := p.jobs[i]
	if w.ID != j.worker.ID {
		joined, j.joined, j.active, j.worker = j, now, now, queue.Worker{}
		p.slots, p.allocation, p.queueTime = w.Slots, w.Allocation, now.Sub(j.submitted)
	}
	if w.Done > 0 && j.worker.Done == 0 {
		p.failures, p.pausedUntil = 0, time.Time{}
	}
	if w.Busy > 0 || w.Done != j.worker.Done {
		j.active = now
	}
	j.worker = w
	return joined
}

// update takes in squeue's answer, and returns the jobs that have failed.
func (p *plan) update(now time.Time, records map[string]record) (failed []*job) {
	p.jobs = slices.DeleteFunc(p.jobs, func(j *job) bool {
		wasRunning := j.state == "RUNNING" || j.state == "COMPLETING"
		if j.record = records[j.id.number]; wasRunning && j.state.isWaiting() {
			j.submitted, j.joined, j.worker = now, time.Time{}, queue.Worker{} // it has been requeued
		}
		if !j.state.isOver() {
			return false
		}
		if p.refusedUntil = (time.Time{}); j.hasFailed() {
			failed = append(failed, j)
			p.noteFailure(now)
		}
		return true
	})
	return failed
}

// noteFailure counts those during a pause as one, since they began before it.
func (p *plan) noteFailure(now time.Time) {
	if now.Before(p.pausedUntil) {
		return
	}
	if p.failures++; p.failures >= trialJobs {
		p.pausedUntil = now.Add(min(firstPause<<min(p.failures-trialJobs, mostFailures), longestPause))
	}
}

// noteRefusal pauses at once. While there are jobs, the refusal is most likely a quota's, and no failure.
func (p *plan) noteRefusal(now time.Time) {
	if len(p.jobs) == 0 {
		p.noteFailure(now)
	}
	p.refusedUntil = now.Add(firstPause)
}

// toSubmit counts the jobs that the demand calls for, beyond those that are there.
func (p *plan) toSubmit(now time.Time, demand queue.Demand) int {
	if demand.Points == 0 || now.Before(p.pausedUntil) || now.Before(p.refusedUntil) {
		return 0
	}
	slots, staying, untried := p.slots, 0, 0
	for _, j := range p.jobs {
		slots = cmp.Or(slots, j.cpus/p.cores)
		switch {
		case j.isLeaving():
			demand.Points -= j.worker.Busy
		case !j.hasJoined():
			staying, untried = staying+1, untried+1
		case !p.needsSuccessor(now, j, demand):
			staying++
		}
	}
	slots = max(slots, 1)
	count := min((demand.Points+slots-1)/slots-staying, p.mostJobs-len(p.jobs))
	if p.slots == 0 || p.failures > 0 {
		count = min(count, max(trialJobs-p.failures, 1)-untried)
	}
	return max(count, 0)
}

// needsSuccessor says that a job submitted now would start when this one takes its last task.
func (p *plan) needsSuccessor(now time.Time, j *job, demand queue.Demand) bool {
	allocation, age := j.worker.Allocation, now.Sub(j.joined)
	// Otherwise, where the queue is long, each successor would get one of its own at once.
	return allocation > 0 && age > allocation/2 && allocation-age < demand.Most+p.queueTime
}

// toCancel returns the jobs that have had no work for too long.
func (p *plan) toCancel(now time.Time, demand queue.Demand) (idle []*job) {
	if demand.Points > 0 {
		p.needed = now
	}
	wait := p.queueTime
	for _, j := range p.jobs {
		if !j.hasJoined() {
			wait = max(wait, p.needed.Sub(j.submitted))
		}
	}
	patience := min(max(wait, shortestIdle), longestIdle)
	for _, j := range p.jobs {
		since := p.needed
		if j.hasJoined() {
			since = j.active
		}
		if !j.isLeaving() && now.Sub(since) > patience {
			idle = append(idle, j)
		}
	}
	return idle
}

// hopeless are the reasons for which a job waits for ever, as it asks for more than it may have.
// PartitionConfig, PartitionNodeLimit and InvalidAccount sound so too, but may pass.
var hopeless = []string{"PartitionTimeLimit", "BadConstraints", "AccountNotAllowed", "QOSNotAllowed"}

// obstacle says why no job will ever do the work, or is nil.
func (p *plan) obstacle(demand queue.Demand) error {
	room := p.allocation
	for _, j := range p.jobs {
		if j.state == "PENDING" && (slices.Contains(hopeless, j.reason) || strings.Contains(j.reason, "PerJob") && strings.Contains(j.reason, "Max")) {
			return fmt.Errorf("SLURM will never start the job %s, for the reason %s; change the options of --slurm", j.id.number, j.reason)
		}
		room = cmp.Or(room, j.limit)
	}
	if room > 0 && demand.Least >= room && demand.Points > 0 {
		return &queue.TooShortError{Run: demand.Least, Job: room}
	}
	return nil
}

// describe says why no worker is there.
func (p *plan) describe(now time.Time) string {
	var waiting []*job
	starting, ending := 0, 0
	for _, j := range p.jobs {
		switch {
		case j.isLeaving():
			ending++
		case j.state.isWaiting():
			waiting = append(waiting, j)
		default:
			starting++
		}
	}
	switch {
	case starting > 0:
		return human.Count(starting, "job") + " starting"
	case len(waiting) > 0 && waiting[0].reason != "" && waiting[0].reason != "None":
		return fmt.Sprintf("%s queued (%s)", human.Count(len(waiting), "job"), waiting[0].reason)
	case len(waiting) > 0:
		return human.Count(len(waiting), "job") + " queued"
	case now.Before(p.pausedUntil):
		return fmt.Sprintf("no jobs, as the last %d failed; next try in %s", p.failures, human.Seconds(max(1, p.pausedUntil.Sub(now).Seconds())))
	case ending > 0:
		return human.Count(ending, "job") + " ending"
	}
	return "no jobs"
}
