package cli

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/internal/slurm"
	"github.com/knothe-maps/knothe/pkg/artifact"
)

const defaultJobs = 10

// clusterFlags ask for workers in SLURM's jobs.
type clusterFlags struct {
	text string
	jobs int
	// isWanted and options follow from text, which may be given and empty.
	isWanted bool
	options  slurm.Options
}

func (c *clusterFlags) add(flags *pflag.FlagSet) {
	c.jobs = defaultJobs
	flags.StringVar(&c.text, "slurm", "", "submit likelihood workers with sbatch and these `OPTIONS`, and keep them coming")
	flags.Var(program.Count(&c.jobs, 1), "jobs", "with --slurm, at most so many jobs at once")
}

// completeCluster checks --slurm, and opens a way for its workers.
func (s *site) completeCluster(flags *pflag.FlagSet) (err error) {
	c := &s.cluster
	if c.isWanted = flags.Changed("slurm"); !c.isWanted {
		if flags.Changed("jobs") {
			return input.Errorf("", 0, "--jobs counts the jobs that --slurm submits, and goes with that flag; for runs at once on this host, use --slots")
		}
		return nil
	}
	if c.options, err = slurm.ParseOptions(c.text); err != nil {
		return err
	}
	// A user who gives both an address and a token may have workers of their own.
	if s.access.URL == "" && (s.listen == "" || s.access.Token == "") {
		s.access.Token = rand.Text()
	}
	if s.access.URL == "" && s.listen == "" {
		s.listen = ":0"
	}
	return nil
}

// findWorkers starts the pool that --slurm asks for, and has the display explain a lack of workers.
// The pool calls fail if it gives up and there is nobody else to do the work.
func (ss *session) findWorkers(ctx context.Context, s *site, fail func(error)) error {
	if ss.model.Fingerprint == "" {
		return nil
	}
	describe := func() string { return "none has joined" }
	if s.cluster.isWanted {
		pool, err := ss.startPool(ctx, s.cluster, fail)
		if err != nil {
			return err
		}
		describe = pool.Describe
	}
	ss.display.ExplainWaits(func() string {
		if ss.queue.Slots() > 0 {
			return ""
		}
		return "waiting for a worker: " + describe()
	})
	return nil
}

func (ss *session) startPool(ctx context.Context, c clusterFlags, fail func(error)) (*slurm.Pool, error) {
	if err := slurm.CheckHost(); err != nil {
		return nil, err
	}
	folder, err := ss.poolFolder()
	if err != nil {
		return nil, err
	}
	pool, err := slurm.Open(ss.queue, slurm.Config{Options: c.options, Jobs: c.jobs, Folder: folder, Problem: ss.model.Name, Cores: ss.model.Cores})
	if err != nil {
		return nil, err
	}
	for _, elapsed := range storedRunTimes(ctx, ss.store) {
		ss.queue.Expect(elapsed)
	}
	keeping, stop := context.WithCancel(ctx)
	stopped := make(chan struct{})
	ss.stopPool = func() {
		stop()
		<-stopped
	}
	go func() {
		defer close(stopped)
		err := pool.Keep(keeping)
		if _, isMistake := errors.AsType[*input.Error](err); isMistake || err != nil && ss.model.Slots == 0 {
			fail(err)
		} else if err != nil {
			slog.Warn(fmt.Sprintf("no more jobs are submitted, and this process's own slots go on alone: %v", err))
		}
	}()
	return pool, nil
}

// poolFolder is beside the results. Without those it is in the user's cache, which the nodes share as a rule.
func (ss *session) poolFolder() (string, error) {
	if ss.dir != nil {
		return ss.dir.Subfolder("slurm")
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", input.Errorf("", 0, "--slurm needs a folder that the nodes share; give one with --out")
	}
	return filepath.Join(cache, "knothe", "slurm", time.Now().Format("20060102-150405-")+rand.Text()[:6]), nil
}

// storedRunTimes returns those of a few of the last evaluations in a store, which may be nil.
// What it cannot read is for the run itself to report.
func storedRunTimes(ctx context.Context, store artifact.Store) (times []time.Duration) {
	const enough = 16
	if store == nil {
		return nil
	}
	keys, _ := store.List(ctx, "")
	keys = slices.DeleteFunc(keys, func(key string) bool { return !strings.HasSuffix(key, ".results") })
	for i := len(keys) - 1; i >= max(0, len(keys)-enough) && len(times) < enough; i-- {
		data, _ := store.Get(ctx, keys[i])
		results, _ := artifact.DecodeResults(data)
		for _, r := range results {
			if r.Seconds > 0 && r.Failure == "" && len(times) < enough {
				times = append(times, time.Duration(r.Seconds*float64(time.Second)))
			}
		}
	}
	return times
}
