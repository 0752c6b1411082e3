package cli

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"time"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/outdir"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/storage"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// interimFolder keeps interim results apart, so that a summary beside the store still means a run that has ended.
const interimFolder = "interim"

// performInterim does a job that only reads the store. It takes neither the run's folder nor its queue.
func (ss *session) performInterim(ctx context.Context, s *site) (err error) {
	location := cmp.Or(s.store, filepath.Join(s.out, "store"))
	if _, err := os.Stat(location); err != nil && s.store == "" {
		return input.Errorf("", 0, "--interim finds no run in %q; give the --out or --store of the run", s.out)
	}
	if ss.root, err = storage.Open(location); err != nil {
		return err
	}
	ss.store = artifact.WithPrefix(ss.root, ss.prefix)
	return ss.inInterimFolder(ctx, s.out, ss.work)
}

func (ss *session) inInterimFolder(ctx context.Context, out string, work func(context.Context, *session) error) (err error) {
	if ss.dir, err = outdir.Open(filepath.Join(out, interimFolder)); err != nil {
		return err
	}
	defer ss.dir.Close()
	if err := ss.dir.Claim(resultNames(), ss.input); err != nil {
		return err
	}
	return work(ctx, ss)
}

// interimPlan is how to write interim results after an interrupt, and how long they are worth waiting for.
type interimPlan struct {
	write    func(context.Context, *session) error
	patience time.Duration
}

// offerInterim notes how to write interim results. Those of a large problem are not waited for.
func (ss *session) offerInterim(p *problem.Problem, options infer.Options) {
	const manyParameters, manyObservations = 20, 2000
	plan := interimPlan{patience: 10 * time.Second, write: func(ctx context.Context, ss *session) error { return ss.infer(ctx, p, options) }}
	if options.Interim = true; len(p.Parameters.Names()) > manyParameters || p.Replicated() > manyObservations {
		plan.patience = time.Second
	}
	ss.interim.Store(&plan)
}

// writeInterim follows an interrupt. It says nothing if there is nothing to show yet.
func (ss *session) writeInterim(ctx context.Context, out string) {
	plan := ss.interim.Load()
	if plan == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), plan.patience)
	defer cancel()
	after := &session{job: ss.job, command: ss.command, display: ss.display, root: ss.root, store: ss.store, isQuiet: true}
	after.isInterim = true
	done := make(chan error, 1)
	go func() { done <- after.inInterimFolder(ctx, out, plan.write) }()
	select {
	case err := <-done:
		if err == nil {
			say(ss.display, "Interim results, not yet to be trusted, are in %s.", filepath.Join(out, interimFolder))
		}
	case <-ctx.Done():
	}
	if ctx.Err() != nil {
		say(ss.display, "For interim results, run the same command with --interim.")
	}
}

// discardInterim removes interim results once the final ones are there.
func (ss *session) discardInterim() {
	if _, err := os.Stat(ss.dir.Path(interimFolder)); err != nil {
		return
	}
	if dir, err := outdir.Open(ss.dir.Path(interimFolder)); err == nil {
		dir.Discard(resultNames())
	}
}
