//go:build unix

// Pool measures how busy Knothe keeps its slots, and what its queue can carry.
// docs/cluster.md has the figures. From the repository's root:
//
//	go run ./bench/pool [busy] [large] [field] [slow-host] [modes] [throughput] [growth] [tasks]
//
// With no argument it makes all measurements, in about an hour and a half.
package main

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// bench is a folder for programs and runs.
type bench struct{ dir string }

var measurements = map[string]func(context.Context, bench) error{
	"busy": measureBusy, "large": measureLarge, "field": measureField, "slow-host": measureSlowHost, "modes": measureModes,
	"throughput": measureThroughput, "growth": measureGrowth, "tasks": measureTasks,
}

func main() {
	slog.SetLogLoggerLevel(slog.LevelWarn)
	if err := run(context.Background(), os.Args[1:]); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, names []string) error {
	all := slices.Sorted(maps.Keys(measurements))
	if len(names) == 0 {
		names = all
	}
	if names[0] == workerArgument {
		return serveAsWorker(ctx, names[1:])
	}
	dir, err := os.MkdirTemp("", "knothe-pool-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	build := exec.CommandContext(ctx, "go", "build", "-o", dir, "./cmd/coordinator", "./cmd/likelihood-worker", "./bench/pool/sleeper", "github.com/nats-io/nats-server/v2")
	if output, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("building the programs (run this from the repository's root): %w\n%s", err, output)
	}
	for _, name := range names {
		if measurements[name] == nil {
			return fmt.Errorf("%q is not one of %s", name, strings.Join(all, ", "))
		}
		if err := measurements[name](ctx, bench{dir: dir}); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		fmt.Println()
	}
	return nil
}

func (b bench) program(name string) string { return filepath.Join(b.dir, name) }

func processorTime(state *os.ProcessState) time.Duration {
	return state.UserTime() + state.SystemTime()
}
