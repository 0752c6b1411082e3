package cli

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/knothe-maps/knothe/internal/archive"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/internal/progress"
	"github.com/knothe-maps/knothe/internal/table"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/task"
)

// reuseFlags say what a run takes from the archive.
type reuseFlags struct {
	fresh, otherSeeds, noRecheck, retryFailed bool
	runs                                      string
}

func (f *reuseFlags) add(flags *pflag.FlagSet) {
	flags.BoolVar(&f.fresh, "fresh", false, "run afresh even if nothing was edited; no stored run is used or destroyed")
	flags.BoolVar(&f.otherSeeds, "other-seeds", false, "reuse the runs of other seeds too")
	flags.BoolVar(&f.noRecheck, "no-recheck", false, "trust the stored runs without running a few of them again")
	flags.BoolVar(&f.retryFailed, "retry-failed", false, "run the stored failures again")
	flags.StringVar(&f.runs, "runs", "", "learn from the runs in this `TABLE`, laid out as the command runs prints them")
}

// inArchive moves the session to the folder that the archive chooses for a request, and does the work there.
func (ss *session) inArchive(ctx context.Context, request archive.Request, work func(infer.Options) error) (err error) {
	const patience = 5 * time.Second
	defer func() { err = blameTables(err, ss.input) }()
	if ss.root == nil {
		return work(request.Options)
	}
	request.Folder, request.Evaluator = ss.prefix, rechecking{ss}
	request.Say = func(format string, args ...any) { say(ss.display, format, args...) }
	run, err := archive.Open(ctx, ss.root, request)
	if err != nil {
		return err
	}
	ss.prefix, ss.store = run.Folder, artifact.WithPrefix(ss.root, run.Folder)
	err = work(run.Options)
	closing, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	if err := run.Close(closing, err == nil || errors.Is(err, program.ErrUntrusted), err == nil); err != nil {
		slog.Warn("the end of the run could not be noted in the archive", "cause", err)
	}
	return err
}

// blameTables makes bad input of an output whose rows are not the data's. A worker reports that as text.
func blameTables(err error, path string) error {
	if err == nil {
		return nil
	}
	if _, detail, isMismatch := strings.Cut(err.Error(), table.ErrMismatch.Error()); isMismatch {
		return input.Errorf(path, 0, "%w%s", table.ErrMismatch, detail)
	}
	return err
}

// rechecking is the queue, with a word on the display about what it is used for.
type rechecking struct{ session *session }

func (r rechecking) Evaluate(ctx context.Context, batch task.Batch, keep func([]artifact.Result) error) error {
	s := progress.Status{Phase: "recheck"}
	s.Add("the model is running", "model")
	r.session.display.Show(s)
	return r.session.queue.Evaluate(ctx, batch, keep)
}
