package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/knothe-maps/knothe/internal/fitting"
	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/outdir"
	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/internal/progress"
	"github.com/knothe-maps/knothe/internal/queue"
	"github.com/knothe-maps/knothe/internal/report"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/internal/storage"
	"github.com/knothe-maps/knothe/internal/tracing"
	"github.com/knothe-maps/knothe/internal/version"
	"github.com/knothe-maps/knothe/pkg/artifact"
)

// job is work that goes through the queue: a run, a simulation or a learning.
type job struct {
	// input is the problem file or table.
	input string
	seed  uint64
	// prefix is the job's place in the store. It changes with all that decides the results.
	prefix string
	model  queue.Model
	// tryModel, if set, finds out whether the model can start here.
	tryModel func(context.Context) error
	work     func(context.Context, *session) error
	// isInterim says that the job only reads the store. It has no queue.
	isInterim bool
	// forbidsCopies is for a run whose calls are capped, or whose model is random, so that the quicker of two answers is no fair one.
	forbidsCopies bool
}

// session is a job under way.
type session struct {
	job
	command *cobra.Command
	display *progress.Display
	// dir is nil for a simulation without --out, and store too unless one is named.
	dir *outdir.Dir
	// store is the job's part of root.
	root, store artifact.Store
	queue       *queue.Run
	// stopPool cancels the batch jobs. It is nil without --slurm.
	stopPool func()
	// unsettled counts the batches of evaluations that are not stored whole. Once there have been
	// some and none is left, the queue holds nothing for a later attempt.
	unsettled    atomic.Int64
	hasEvaluated atomic.Bool
	// interim is set once a run could give interim results, and isQuiet while they follow an interrupt.
	interim atomic.Pointer[interimPlan]
	isQuiet bool
	// storing is held for reading while evaluations may arrive, and leaving lets the queue be left once.
	storing sync.RWMutex
	leaving sync.Once
}

// perform opens the folder, the store and the queue for a job, and does it.
func (s *site) perform(command *cobra.Command, j job) (err error) {
	if err := s.complete(command); err != nil {
		return err
	}
	ctx, stop := program.Interruptible(command.Context())
	defer stop()
	j.model.Slots = s.ownSlots(command.Flags(), j.model)
	if j.tryModel != nil && j.model.Slots > 0 && s.access.URL == "" && !j.isInterim {
		if err := j.tryModel(ctx); err != nil {
			return err
		}
	}
	ss := &session{job: j, command: command, display: progress.New(command.ErrOrStderr())}
	defer ss.display.Close()
	slog.SetDefault(program.NewLogger(ss.display))
	defer tracing.Setup(programName, version.String())()
	ctx, span := otel.Tracer("knothe").Start(ctx, command.Name(), trace.WithAttributes(attribute.String("knothe.run", j.prefix)))
	defer span.End()

	if j.isInterim {
		return ss.performInterim(ctx, s)
	}
	if s.out != "" {
		if ss.dir, err = outdir.Open(s.out); err != nil {
			return err
		}
		defer ss.dir.Close()
	}
	err = ss.run(ctx, s)
	if err == nil || errors.Is(err, program.ErrUntrusted) {
		return err
	}
	if ctx.Err() != nil {
		ss.writeInterim(ctx, s.out)
		err = ss.interruption(s.access.URL)
	}
	span.SetStatus(codes.Error, program.Safe(err.Error()))
	return err
}

func (ss *session) run(ctx context.Context, s *site) (err error) {
	if ss.dir != nil {
		if err := ss.dir.Claim(resultNames(), ss.input); err != nil {
			return err
		}
	}
	if err := ss.connect(ctx, s); err != nil {
		return err
	}
	defer func() {
		_, badInput := errors.AsType[*input.Error](err)
		ss.leaveQueue(ss.store == nil || ctx.Err() == nil && (ss.hasEvaluated.Load() && ss.unsettled.Load() == 0 || badInput))
	}()
	working, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	if err := ss.findWorkers(ctx, s, fail); err != nil {
		return err
	}
	if ss.dir != nil {
		if err := ss.dir.Retire(resultNames()); err != nil {
			return err
		}
	}
	if err = ss.workUntilInterrupted(working); err != nil && working.Err() != nil {
		return context.Cause(working)
	}
	return err
}

// workUntilInterrupted waits for evaluations to be stored, but not for arithmetic that can be done again.
func (ss *session) workUntilInterrupted(ctx context.Context) error {
	const patience = 300 * time.Millisecond
	done := make(chan error, 1)
	go func() { done <- ss.work(ctx, ss) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		return err
	case <-time.After(patience):
	}
	ss.storing.Lock()
	defer ss.storing.Unlock()
	return context.Cause(ctx)
}

func (ss *session) connect(ctx context.Context, s *site) (err error) {
	config := queue.Config{
		NoCopies: ss.forbidsCopies,
		Access:   s.access, Listen: s.listen, Prefix: ss.prefix, Model: ss.model, Fit: fitting.Handle, FitSlots: s.fitSlots(),
		Title: fmt.Sprintf("%s %s, seed %d", ss.command.Name(), ss.input, ss.seed),
	}
	location := s.store
	if location == "" && ss.dir != nil {
		if location, err = ss.dir.Subfolder("store"); err != nil {
			return err
		}
	}
	if location != "" {
		if config.Store, err = storage.Open(location); err != nil {
			return err
		}
		ss.root, ss.store = config.Store, artifact.WithPrefix(config.Store, ss.prefix)
	}
	ss.queue, err = queue.Start(ctx, config)
	return err
}

// leaveQueue stops this process's workers and, if the job is over for good,
// removes its streams. A job calls it before it writes to standard output,
// where a closed pipe would end the process.
func (ss *session) leaveQueue(over bool) {
	ss.leaving.Do(func() {
		if ss.queue == nil {
			return
		}
		if ss.stopPool != nil {
			ss.stopPool()
		}
		if err := ss.queue.Close(over); err != nil {
			slog.Warn("the run's queues could not be tidied away", "cause", err)
		}
	})
}

// resultNames lists every file that any job writes. The summary comes first, so
// that it is the first to be retired.
func resultNames() []string { return slices.Concat(results.FileNames(), report.FileNames()) }

func (ss *session) interruption(natsURL string) error {
	if ss.store == nil {
		return errors.New("interrupted. Nothing was stored; with --out DIR a simulation can be resumed")
	}
	return fmt.Errorf("interrupted. The work so far is stored; to resume, run the same command again:\n  %s", commandLine(os.Args[1:], natsURL))
}

// commandLine hides the credentials in natsURL itself, as it need not have the
// scheme by which program.Safe knows a URL.
func commandLine(args []string, natsURL string) string {
	words := []string{programName}
	for _, arg := range args {
		if at := strings.LastIndexByte(natsURL, '@'); at >= 0 {
			arg = strings.Replace(arg, natsURL, "***"+natsURL[at:], 1)
		}
		words = append(words, arg)
	}
	return human.Command(words...)
}

func (ss *session) origin() results.Origin {
	return results.Origin{Input: ss.input, Seed: ss.seed, Run: ss.prefix, Release: version.String()}
}
