package cli

import (
	"cmp"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/archive"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/storage"
	"github.com/knothe-maps/knothe/internal/table"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

const errorColumn, secondsColumn = "error", "seconds"

// A storePlace says where earlier runs have left their store.
type storePlace struct{ out, store string }

func (s *storePlace) addFlags(command *cobra.Command) {
	command.Flags().StringVar(&s.out, "out", defaultOut, "the `DIR` that the runs wrote to")
	command.Flags().StringVar(&s.store, "store", "", "the `URL` of their store (default KNOTHE_STORE, or DIR/store)")
	_ = command.MarkFlagDirname("out") // fails only for an unknown flag
}

func (s *storePlace) location() string {
	return cmp.Or(s.store, os.Getenv("KNOTHE_STORE"), filepath.Join(s.out, "store"))
}

func (s *storePlace) open() (artifact.Store, error) {
	if info, err := os.Stat(s.location()); (err != nil || !info.IsDir()) && !strings.Contains(s.location(), "://") {
		return nil, s.missing()
	}
	return storage.Open(s.location())
}

func (s *storePlace) missing() error {
	return input.Errorf(s.location(), 0, "%w; give the --out or --store that the run had", archive.ErrNoStore)
}

func newRuns() *cobra.Command {
	var place storePlace
	command := &cobra.Command{
		Use:   "runs PROBLEM.yaml",
		Short: "Print every stored run of a problem's model",
		Long: `Write CSV to standard output: each stored run of the model, under any prior, data
or seed. Its columns are the parameters; log_likelihood, or each observed column
as name[1], name[2] and so on, or the observations that instruction files name;
error; and seconds. No model is run.`,
		Example: `  coordinator runs problem.yaml > runs.csv
  coordinator run problem.yaml --runs runs.csv --out elsewhere`,
		RunE: func(command *cobra.Command, args []string) error {
			return printRuns(command, args[0], place)
		},
	}
	place.addFlags(command)
	return withArguments(command, problemArgument)
}

func printRuns(command *cobra.Command, path string, place storePlace) error {
	p, err := load(command, path)
	if err != nil {
		return err
	}
	store, err := place.open()
	if err != nil {
		return err
	}
	w := runsWriter{problem: p, csv: table.NewWriter(command.OutOrStdout())}
	remark, err := archive.Export(command.Context(), store, p, w.write)
	if err != nil {
		return err
	}
	if remark != "" {
		warn(command, "%s", remark)
	}
	if w.columns == nil && len(w.waiting) == 0 {
		warn(command, "%s holds no run of this model.", place.location())
	}
	if w.columns == nil {
		w.begin(0)
	}
	return w.csv.Flush()
}

// runsWriter holds runs back until one tells the number of predictions.
type runsWriter struct {
	problem *problem.Problem
	csv     *table.Writer
	columns *problem.RunColumns
	cells   []float64
	waiting []infer.StoredRun
}

func (w *runsWriter) begin(predictions int) {
	w.columns = new(w.problem.RunColumns(predictions).Named(errorColumn, secondsColumn))
	w.cells = make([]float64, len(w.columns.Names))
	w.csv.Header(slices.Concat(w.problem.Parameters.Names(), w.columns.Names, []string{errorColumn, secondsColumn})...)
	for _, run := range w.waiting {
		w.write(run)
	}
}

func (w *runsWriter) write(run infer.StoredRun) {
	if w.columns == nil && w.problem.Predicts() && len(run.Predictions) == 0 {
		w.waiting = append(w.waiting, run)
		return
	} else if w.columns == nil {
		w.begin(len(run.Predictions))
	}
	w.columns.Cells(w.cells, run.Evaluation)
	w.csv.Numbers(run.X)
	w.csv.Numbers(w.cells)
	w.csv.Text(run.Failure)
	w.csv.Number(cmp.Or(run.Seconds, math.NaN()))
	w.csv.EndRow()
}
