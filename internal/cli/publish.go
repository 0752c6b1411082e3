package cli

import (
	"context"
	"fmt"
	"io"
	"log/slog"

	"github.com/knothe-maps/knothe/internal/outdir"
	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/internal/report"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/internal/storage"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// keepMap puts a map in the store, and returns it as a result file.
func (ss *session) keepMap(ctx context.Context, text []byte) (outdir.File, error) {
	if ss.isInterim {
		return outdir.Bytes(results.MapFile, text), nil
	}
	_, err := storage.Keep(ctx, ss.store, results.MapFile, text)
	return outdir.Bytes(results.MapFile, text), err
}

// publish writes the files, the report and, last of all, the summary.
func (ss *session) publish(run report.Run, files ...outdir.File) error {
	run.Summary.Origin = ss.origin()
	run.Summary.Warnings = safeAll(run.Summary.Warnings)
	pages, err := report.Render(run)
	if err != nil {
		// A figure must not cost the user the numbers.
		slog.Warn("the report could not be drawn; the other results are complete", "cause", err)
	}
	for _, page := range pages {
		files = append(files, outdir.Bytes(page.Name, page.Data))
	}
	return ss.dir.Publish(append(files, outdir.File{Name: results.SummaryFile, Write: run.Summary.WriteJSON}))
}

func safeAll(texts []string) []string {
	safe := make([]string, len(texts))
	for i, text := range texts {
		safe[i] = program.Safe(text)
	}
	return safe
}

// conclude prints the findings to standard output and the verdict to standard
// error, where it is seen even if the findings go to a file.
func (ss *session) conclude(summary results.Summary) error {
	if ss.isQuiet {
		return nil
	}
	if ss.leaveQueue(true); !ss.isInterim {
		ss.discardInterim()
	}
	ss.display.Close()
	fmt.Fprintln(ss.display)
	if _, err := io.WriteString(ss.command.OutOrStdout(), summary.Findings()); err != nil {
		return err
	}
	say(ss.display, "\n%sThe report is %s, with the other results beside it.", summary.Verdict(), ss.dir.Path("report.html"))
	if summary.Status != infer.Converged {
		return program.ErrUntrusted
	}
	return nil
}
