//go:build unix

package main

import (
	"bytes"
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"
)

const priors = "parameters:\n  a: normal(0, 1)\n  b: normal(0, 1)\n"

// wholeRun is the cost of a coordinator from its start to its exit.
type wholeRun struct {
	dir         string
	evaluations int
	elapsed     time.Duration
	state       *os.ProcessState
}

func (b bench) writeProblem(problem string) (dir string, err error) {
	if dir, err = os.MkdirTemp(b.dir, "run-"); err != nil {
		return "", err
	}
	return dir, os.WriteFile(filepath.Join(dir, "problem.yaml"), []byte(problem), 0o666)
}

func (b bench) command(ctx context.Context, dir, name string, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, b.program(name), args...)
	// No setting in the environment may send this run elsewhere.
	command.Dir, command.Env = dir, []string{"TMPDIR=" + b.dir}
	return command
}

func (b bench) coordinate(ctx context.Context, problem string, args ...string) (wholeRun, error) {
	dir, err := b.writeProblem(problem)
	if err != nil {
		return wholeRun{}, err
	}
	command := b.command(ctx, dir, "coordinator", append([]string{"run", "problem.yaml"}, args...)...)
	start := time.Now()
	if output, err := command.CombinedOutput(); err != nil {
		return wholeRun{}, fmt.Errorf("%w\n%s", err, output)
	}
	elapsed := time.Since(start)
	text, err := os.ReadFile(filepath.Join(dir, "results", "summary.json"))
	if err != nil {
		return wholeRun{}, err
	}
	var summary struct{ Evaluations int }
	err = json.Unmarshal(text, &summary)
	return wholeRun{dir: dir, evaluations: summary.Evaluations, elapsed: elapsed, state: command.ProcessState}, err
}

// coordinateWorkers gives the evaluations to a worker for each slowdown.
func (b bench) coordinateWorkers(ctx context.Context, problem string, slots int, slowdowns []int, args ...string) (wholeRun, error) {
	dir, err := b.writeProblem(problem)
	if err != nil {
		return wholeRun{}, err
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return wholeRun{}, err
	}
	address := free.Addr().String()
	if err := free.Close(); err != nil {
		return wholeRun{}, err
	}
	for _, slowdown := range slowdowns {
		worker := b.command(ctx, dir, "likelihood-worker", "--nats", address, "--problem", "problem.yaml", "--slots", strconv.Itoa(slots))
		worker.Env = append(worker.Env, "SLEEPER_SLOWDOWN="+strconv.Itoa(slowdown))
		if err := worker.Start(); err != nil {
			return wholeRun{}, err
		}
		defer func() { _, _ = worker.Process.Kill(), worker.Wait() }() // which reports the kill
	}
	return b.coordinate(ctx, problem, append(args, "--listen", address, "--slots", "0")...)
}

// sum adds up a function of the parameters over a table of results, and counts its rows.
func (r wholeRun) sum(table string, of func(a, b float64) float64) (total float64, rows int, err error) {
	text, err := os.ReadFile(filepath.Join(r.dir, "results", table))
	if err != nil {
		return 0, 0, err
	}
	_, body, _ := bytes.Cut(text, []byte("\n"))
	for reader := csv.NewReader(bytes.NewReader(body)); ; rows++ {
		row, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return total, rows, nil
		} else if err != nil {
			return 0, 0, err
		}
		a, errA := strconv.ParseFloat(row[0], 64)
		b, errB := strconv.ParseFloat(row[1], 64)
		if err := errors.Join(errA, errB); err != nil {
			return 0, 0, err
		}
		total += of(a, b)
	}
}

func measureGrowth(ctx context.Context, b bench) error {
	fmt.Printf("Whole runs of a free model, with all results written\n%8s %12s %8s %10s %12s %8s\n", "ess", "evaluations", "seconds", "processor", "a second", "MB")
	for _, ess := range []int{10_000, 100_000, 1_000_000} {
		r, err := b.coordinate(ctx, priors+"log_likelihood: -((a - 0.5)^2 + (b - a)^2) / 0.1\n", "--ess", strconv.Itoa(ess))
		if err != nil {
			return err
		}
		seconds := r.elapsed.Seconds()
		fmt.Printf("%8d %12d %8.2f %10.2f %12.0f %8.0f\n", ess, r.evaluations, seconds, processorTime(r.state).Seconds(), float64(r.evaluations)/seconds, peakMemory(r.state)/1e6)
	}
	return nil
}
