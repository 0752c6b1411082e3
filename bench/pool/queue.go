//go:build unix

package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"time"

	"github.com/knothe-maps/knothe/internal/queue"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

// workerArgument makes this program a likelihood worker.
const workerArgument = "-worker"

// sleeping is a model that needs no process, so that one host can have 10,000 slots.
type sleeping time.Duration

func (s sleeping) Evaluate(_ context.Context, x []float64) (artifact.Evaluation, error) {
	time.Sleep(time.Duration(s))
	return artifact.Evaluation{LogLikelihood: x[0]}, nil
}

func (sleeping) Close() error { return nil }

// load is one round of two-parameter points, and the slots that evaluate it.
type load struct {
	points, slots int
	cost          time.Duration
}

func (l load) model() queue.Model {
	return queue.Model{Fingerprint: "pool", Slots: l.slots, Open: func() (queue.Evaluator, error) { return sleeping(l.cost), nil }}
}

// expense is a round's time, and the processor time of each program.
type expense struct{ elapsed, coordinator, server, worker time.Duration }

// evaluate sends a load through the queue, and writes its results durably to a
// directory store as a run does. With no URL the server and worker are embedded.
func (b bench) evaluate(ctx context.Context, l load, url string) (expense, error) {
	dir, err := os.MkdirTemp(b.dir, "store-")
	if err != nil {
		return expense{}, err
	}
	store, err := artifact.NewDirStore(dir)
	if err != nil {
		return expense{}, err
	}
	batch := task.Batch{}
	for i := range l.points {
		batch.Indices, batch.Points = append(batch.Indices, i), append(batch.Points, []float64{float64(i), 1})
	}
	start, before, groups := time.Now(), ownProcessorTime(), 0
	run, err := queue.Start(ctx, queue.Config{Access: queue.Access{URL: url}, Model: l.model()})
	if err != nil {
		return expense{}, err
	}
	err = run.Evaluate(ctx, batch, func(results []artifact.Result) error {
		groups++
		return store.Put(ctx, strconv.Itoa(groups), artifact.EncodeResults(results))
	})
	return expense{elapsed: time.Since(start), coordinator: ownProcessorTime() - before}, errors.Join(err, run.Close(true))
}

// evaluateApart gives the server, which keeps its streams on disk, and the worker
// a process each.
func (b bench) evaluateApart(ctx context.Context, l load) (expense, error) {
	ctx, kill := context.WithCancel(ctx)
	defer kill()
	self, err := os.Executable()
	if err != nil {
		return expense{}, err
	}
	server := exec.CommandContext(ctx, b.program("nats-server"), "-js", "-a", "127.0.0.1", "-p", "-1", "-sd", b.dir)
	address, err := launch(server, `client connections on (\S+)`)
	if err != nil {
		return expense{}, err
	}
	worker := exec.CommandContext(ctx, self, workerArgument, address, strconv.Itoa(l.slots), l.cost.String())
	if _, err := launch(worker, "(started)"); err != nil {
		return expense{}, err
	}
	e, err := b.evaluate(ctx, l, address)
	kill()
	_, _ = server.Wait(), worker.Wait() // both report the kill
	e.server, e.worker = processorTime(server.ProcessState), processorTime(worker.ProcessState)
	return e, err
}

// launch starts a command, and returns the pattern's group once it is on standard error.
func launch(command *exec.Cmd, pattern string) (string, error) {
	output, err := command.StderrPipe()
	if err != nil {
		return "", err
	}
	if err := command.Start(); err != nil {
		return "", err
	}
	for lines, wanted := bufio.NewScanner(output), regexp.MustCompile(pattern); lines.Scan(); {
		if match := wanted.FindStringSubmatch(lines.Text()); match != nil {
			go func() { _, _ = io.Copy(io.Discard, output) }()
			return match[1], nil
		}
	}
	return "", fmt.Errorf("%s did not start: %w", command.Path, command.Wait())
}

func serveAsWorker(ctx context.Context, args []string) error {
	if len(args) != 3 {
		return errors.New("a worker takes a URL, its slots and the model's cost")
	}
	slots, slotsErr := strconv.Atoi(args[1])
	cost, costErr := time.ParseDuration(args[2])
	if err := errors.Join(slotsErr, costErr); err != nil {
		return err
	}
	fmt.Fprintln(os.Stderr, "started")
	return queue.ServeModel(ctx, queue.Service{Access: queue.Access{URL: args[0]}}, load{slots: slots, cost: cost}.model())
}

func measureThroughput(ctx context.Context, b bench) error {
	fmt.Printf("Evaluations a second of a free model through the queue, stored\n%10s %12s %16s\n", "points", "embedded", "three processes")
	for _, points := range []int{10_000, 100_000, 1_000_000} {
		l := load{points: points, slots: runtime.GOMAXPROCS(0)}
		embedded, err := b.evaluate(ctx, l, "")
		if err != nil {
			return err
		}
		apart, err := b.evaluateApart(ctx, l)
		if err != nil {
			return err
		}
		fmt.Printf("%10d %12.0f %16.0f\n", points, float64(points)/embedded.elapsed.Seconds(), float64(points)/apart.elapsed.Seconds())
	}
	return nil
}

// measureTasks uses models slow enough that every point is a task. The last
// load asks for more tasks a second than one host can give.
func measureTasks(ctx context.Context, b bench) error {
	fmt.Printf("One point a task, in three processes; processor time in µs a task\n%6s %6s %6s %9s %12s %7s %7s\n",
		"slots", "cost", "busy", "a second", "coordinator", "server", "worker")
	for _, l := range []load{
		{points: 20_000, slots: 1000, cost: time.Second},
		{points: 50_000, slots: 10_000, cost: 10 * time.Second},
		{points: 200_000, slots: 10_000, cost: 200 * time.Millisecond},
	} {
		e, err := b.evaluateApart(ctx, l)
		if err != nil {
			return err
		}
		rate := float64(l.points) / e.elapsed.Seconds()
		each := func(total time.Duration) int64 { return total.Microseconds() / int64(l.points) }
		fmt.Printf("%6d %6v %5.1f%% %9.0f %12d %7d %7d\n",
			l.slots, l.cost, 100*rate*l.cost.Seconds()/float64(l.slots), rate, each(e.coordinator), each(e.server), each(e.worker))
	}
	return nil
}
