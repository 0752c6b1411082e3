//go:build unix

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"
)

const priors = "parameters:\n  a: normal(0, 1)\n  b: normal(0, 1)\n"

// wholeRun is the cost of a coordinator from its start to its exit.
type wholeRun struct {
	evaluations int
	elapsed     time.Duration
	state       *os.ProcessState
}

func (b bench) coordinate(ctx context.Context, problem string, args ...string) (wholeRun, error) {
	dir, err := os.MkdirTemp(b.dir, "run-")
	if err != nil {
		return wholeRun{}, err
	}
	defer os.RemoveAll(dir)
	if err := os.WriteFile(filepath.Join(dir, "problem.yaml"), []byte(problem), 0o666); err != nil {
		return wholeRun{}, err
	}
	command := exec.CommandContext(ctx, b.program("coordinator"), append([]string{"run", "problem.yaml"}, args...)...)
	// No setting in the environment may send this run elsewhere.
	command.Dir, command.Env = dir, []string{"TMPDIR=" + b.dir}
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
	return wholeRun{evaluations: summary.Evaluations, elapsed: elapsed, state: command.ProcessState}, err
}

// measureBusy counts a slot as busy only while its simulator sleeps at a new point.
func measureBusy(ctx context.Context, b bench) error {
	const cost = 200 * time.Millisecond
	fmt.Printf("Whole runs of a %v simulator\n%6s  %-28s %12s %8s %10s %6s\n", cost, "slots", "settings", "evaluations", "seconds", "processor", "busy")
	for _, c := range []struct {
		slots    int
		settings string
	}{{32, "{}"}, {256, "{batch: 1024, ess: 20000}"}} {
		problem := fmt.Sprintf("%smodel:\n  command: [%q, %v]\nsettings: %s\n", priors, b.program("sleeper"), cost, c.settings)
		r, err := b.coordinate(ctx, problem, "--slots", strconv.Itoa(c.slots))
		if err != nil {
			return err
		}
		busy := float64(r.evaluations) * cost.Seconds() / (float64(c.slots) * r.elapsed.Seconds())
		fmt.Printf("%6d  %-28s %12d %8.1f %10.1f %5.1f%%\n", c.slots, c.settings, r.evaluations, r.elapsed.Seconds(), processorTime(r.state).Seconds(), 100*busy)
	}
	return nil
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
