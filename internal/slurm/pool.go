package slurm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/queue"
)

const (
	reviewEvery = 250 * time.Millisecond
	// Sites ask that squeue be called seldom. The time between calls is a quarter
	// of that since the pool last changed, within these bounds.
	shortestPoll, longestPoll = 2 * time.Second, 30 * time.Second
	// closeTimeout bounds the cancelling at the end. Jobs that it misses end by themselves.
	closeTimeout = 20 * time.Second
)

// Config describes a pool.
type Config struct {
	Options Options
	// Jobs is the most that may be queued or running at once.
	Jobs int
	// Folder takes the script and the logs. The nodes must see it, and no other pool may use it meanwhile.
	Folder string
	// Problem is the workers' problem file, and Cores the processors of one evaluation.
	Problem string
	Cores   int
}

// Pool submits and cancels jobs as a run's demand changes.
type Pool struct {
	run            *queue.Run
	folder, script string
	options        []string
	// cluster is the one that sbatch has named, if any.
	cluster      string
	hasSubmitted bool
	// polled and released are the times of the last calls of squeue and scancel.
	polled, released time.Time
	// complaint is the last error of one of SLURM's commands, which is not shown twice in a row.
	complaint string
	// lastFailure describes the job or submission that failed last.
	lastFailure string
	warnOfSize  sync.Once

	// mu guards the rest. It is not held during a command, so that progress is shown meanwhile.
	mu      sync.Mutex
	plan    plan
	changed time.Time
}

// Open prepares a pool for a run with a model. It submits nothing.
func Open(run *queue.Run, c Config) (*Pool, error) {
	if err := os.MkdirAll(c.Folder, 0o777); err != nil {
		return nil, err
	}
	// The script's path is how the next pool knows this one's jobs.
	folder, err := filepath.Abs(c.Folder)
	if err == nil {
		folder, err = filepath.EvalSymlinks(folder)
	}
	if err != nil {
		return nil, err
	}
	p := &Pool{
		run: run, folder: folder, script: filepath.Join(folder, scriptFile), options: c.Options.withDefaults(folder, c.Cores),
		plan: plan{mostJobs: c.Jobs, cores: max(c.Cores, 1)},
	}
	access, err := run.Supply(p.hear)
	if err != nil {
		return nil, err
	}
	return p, writeScript(folder, c.Problem, access)
}

func (p *Pool) hear(w queue.Worker) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if w.Draining && w.Job != "" {
		p.changed = time.Now()
	}
	var misfit string
	switch j, used := p.plan.hear(time.Now(), w), w.Slots*p.plan.cores; {
	case j == nil || j.cpus == 0:
	case j.cpus < p.plan.cores:
		misfit = fmt.Sprintf("the model has cores: %d, but the job %s has only %s", p.plan.cores, j.id.number, human.Count(j.cpus, "processor"))
	case j.cpus >= 2*used:
		misfit = fmt.Sprintf("the job %s has %d processors, but its worker uses only %d. A worker runs on one node, so ask for smaller jobs and raise --jobs", j.id.number, j.cpus, used)
	}
	if misfit != "" {
		p.warnOfSize.Do(func() { slog.Warn(misfit) })
	}
}

// Describe says what the jobs are doing, for a run that has no worker.
func (p *Pool) Describe() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.plan.describe(time.Now())
}

// Keep keeps the pool going until ctx ends, or with an error until it is clear that no job will
// work. It then cancels the jobs.
func (p *Pool) Keep(ctx context.Context) error {
	defer p.close(ctx)
	for ticks := time.Tick(reviewEvery); ; {
		if err := p.review(ctx); err != nil && ctx.Err() == nil {
			return err
		}
		select {
		case <-ticks:
		case <-ctx.Done():
			return nil
		}
	}
}

func (p *Pool) review(ctx context.Context) error {
	if p.isPollDue() {
		p.poll(ctx)
	}
	now, demand := time.Now(), p.run.Demand()
	p.mu.Lock()
	idle, wanted, failures, obstacle := p.plan.toCancel(now, demand), p.plan.toSubmit(now, demand), p.plan.failures, p.plan.obstacle(demand)
	p.mu.Unlock()
	switch {
	case obstacle != nil:
		return obstacle
	case failures >= mostFailures && p.run.Slots() == 0:
		return fmt.Errorf("%d jobs in a row have failed. The last: %s", failures, p.lastFailure)
	}
	p.release(ctx, idle)
	if wanted > 0 {
		return p.submit(ctx)
	}
	return nil
}

func (p *Pool) isPollDue() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	gap := min(max(time.Since(p.changed)/4, shortestPoll), longestPoll)
	return p.polled.IsZero() || len(p.plan.jobs) > 0 && time.Since(p.polled) > gap
}

// poll also cancels the jobs of this folder that are not the pool's: those of a coordinator
// that was killed, and those whose submission seemed to fail.
func (p *Pool) poll(ctx context.Context) {
	records, err := list(ctx, p.cluster, p.script)
	if p.polled = time.Now(); err != nil {
		p.complain(ctx, "SLURM does not list the jobs", err)
		return
	}
	p.mu.Lock()
	var strays []string
	for number, r := range records {
		if !r.state.isOver() && r.state != "COMPLETING" && !slices.ContainsFunc(p.plan.jobs, func(j *job) bool { return j.id.number == number }) {
			strays = append(strays, number)
		}
	}
	before := p.plan.pausedUntil
	failed := p.plan.update(time.Now(), records)
	p.mu.Unlock()
	if len(strays) > 0 && cancel(ctx, p.cluster, strays...) == nil {
		slog.InfoContext(ctx, "cancelled "+human.Count(len(strays), "job")+" of an earlier attempt")
	}
	if len(failed) > 0 {
		p.reportFailure(ctx, p.describeFailure(ctx, failed[len(failed)-1]), before)
	}
}

func (p *Pool) complain(ctx context.Context, what string, err error) {
	if ctx.Err() == nil && err.Error() != p.complaint {
		p.complaint = err.Error()
		slog.WarnContext(ctx, what+"; Knothe will try again", "cause", err)
	}
}

func (p *Pool) describeFailure(ctx context.Context, j *job) string {
	path := logPath(p.folder, j.id.number)
	if _, err := os.Stat(path); err != nil {
		path = cmp.Or(logOf(ctx, j.id), path) // the user's options may name another
	}
	text := "the job " + j.id.number + " ended before it did any work"
	if j.state != "" {
		text += " (" + string(j.state) + ")"
	}
	switch tail, err := tailOf(path); {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Sprintf("%s, and left no log at %s. The nodes must be able to write to that folder.", text, path)
	case err != nil:
		return fmt.Sprintf("%s, and its log cannot be read: %v", text, err)
	default:
		return fmt.Sprintf("%s. Its log %s ends:\n%s", text, path, tail)
	}
}

func (p *Pool) reportFailure(ctx context.Context, failure string, pausedBefore time.Time) {
	p.mu.Lock()
	failures, pausedUntil := p.plan.failures, p.plan.pausedUntil
	p.changed = time.Now()
	p.mu.Unlock()
	p.lastFailure = failure
	slog.WarnContext(ctx, failure)
	if pausedUntil.After(pausedBefore) {
		slog.WarnContext(ctx, fmt.Sprintf("%d jobs in a row have failed, so submitting is paused for %s", failures, human.Seconds(time.Until(pausedUntil).Seconds())))
	}
}

// submit adds one job. Only the first refusal is final: a later one may be a quota, or a controller that is away.
func (p *Pool) submit(ctx context.Context) error {
	// A job that is submitted must be known, so that it can be cancelled.
	submitting, stop := afterGrace(ctx)
	defer stop()
	id, err := submit(submitting, p.options, p.script)
	if err != nil && !p.hasSubmitted {
		return input.Errorf("", 0, "sbatch refuses the options of --slurm:\n%w", err)
	}
	now := time.Now()
	p.mu.Lock()
	if p.changed = now; err != nil {
		p.plan.noteRefusal(now)
	} else {
		p.plan.jobs = append(p.plan.jobs, &job{id: id, record: record{state: "PENDING"}, submitted: now})
	}
	p.mu.Unlock()
	if err != nil {
		p.lastFailure = err.Error()
		p.complain(ctx, "sbatch refuses a further job", err)
		return nil
	}
	if p.cluster = id.cluster; !p.hasSubmitted {
		p.hasSubmitted = true
		slog.InfoContext(ctx, "submitted the first job", "job", id.number, "logs", p.folder)
		p.poll(ctx) // for its size and its time limit
	}
	return nil
}

// afterGrace returns a context that ends closeTimeout after ctx does.
func afterGrace(ctx context.Context) (context.Context, context.CancelFunc) {
	lasting, stop := context.WithCancel(context.WithoutCancel(ctx))
	detach := context.AfterFunc(ctx, func() { time.AfterFunc(closeTimeout, stop) })
	return lasting, func() { detach(); stop() }
}

func (p *Pool) release(ctx context.Context, idle []*job) {
	if len(idle) == 0 || time.Since(p.released) < shortestPoll {
		return
	}
	p.released = time.Now()
	if err := cancel(ctx, p.cluster, numbersOf(idle)...); err != nil {
		p.complain(ctx, "SLURM does not cancel idle jobs", err)
		return
	}
	slog.InfoContext(ctx, "let "+human.Count(len(idle), "idle job")+" go")
	p.mu.Lock()
	defer p.mu.Unlock()
	p.changed = time.Now()
	for _, j := range idle {
		j.isCancelled = true
	}
}

func (p *Pool) close(ctx context.Context) {
	ctx, stop := context.WithTimeout(context.WithoutCancel(ctx), closeTimeout)
	defer stop()
	p.mu.Lock()
	numbers := numbersOf(p.plan.jobs)
	p.mu.Unlock()
	if err := cancel(ctx, p.cluster, numbers...); err != nil {
		slog.WarnContext(ctx, "jobs could not be cancelled, and will end by themselves", "jobs", human.List(numbers), "cause", err)
	}
	if err := os.Remove(filepath.Join(p.folder, accessFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		slog.WarnContext(ctx, "the workers' token could not be removed", "cause", err)
	}
}

func numbersOf(jobs []*job) []string {
	numbers := make([]string, len(jobs))
	for i, j := range jobs {
		numbers[i] = j.id.number
	}
	return numbers
}
