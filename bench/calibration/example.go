package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/learn"
)

// example is a problem whose data.csv holds times and one observed column.
type example struct{ *problem.Problem }

func loadExample(folder string) (example, error) {
	p, err := problem.Load(filepath.Join(folder, "problem.yaml"))
	if err == nil && len(p.Observed()) != 1 {
		err = errors.New("the example must observe one column")
	}
	return example{p}, err
}

// simulate returns n rows of parameters from the prior, each followed by its observations.
func (e example) simulate(ctx context.Context, n int, seed uint64) (learn.Table, error) {
	local, stop := e.Local(ctx, slog.Default())
	defer stop()
	points, err := infer.Simulate(ctx, local, n, infer.Options{Seed: seed})
	table, rng := learn.Table{Names: slices.Concat(e.Parameters.Names(), e.ReplicateNames())}, rand.New(rand.NewPCG(seed, 0))
	for _, p := range points {
		row := make([]float64, len(table.Names))
		e.Replicate(row[copy(row, p.X):], p.X, p.Predictions, rng)
		table.Rows = append(table.Rows, row)
	}
	return table, err
}

// exactPosterior does what `coordinator run` would on a copy of the example with these observations.
func (e example) exactPosterior(ctx context.Context, observed []float64) (*infer.Result, error) {
	folder, err := os.MkdirTemp("", "calibration")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(folder)
	series := e.Observed()[0]
	data := fmt.Appendf(nil, "%s,%s\n", series.AxisName, series.Name)
	for i, y := range observed {
		data = fmt.Appendf(data, "%v,%v\n", series.Axis[i], y)
	}
	text, err := os.ReadFile(e.Path)
	if err := errors.Join(err, os.WriteFile(filepath.Join(folder, "problem.yaml"), text, 0o600), os.WriteFile(filepath.Join(folder, "data.csv"), data, 0o600)); err != nil {
		return nil, err
	}
	copied, err := loadExample(folder)
	if err != nil {
		return nil, err
	}
	local, stop := copied.Local(ctx, slog.Default())
	defer stop()
	return infer.Posterior(ctx, local, copied.Options)
}

// reportWidths compares intervals on the example's own data, and on the observations of the rows.
func (e example) reportWidths(ctx context.Context, out io.Writer, model *learn.Model, rows [][]float64, rng *rand.Rand) error {
	names := model.Columns()
	sets := [][]float64{e.Observed()[0].Values}
	for _, row := range rows {
		sets = append(sets, row[len(names):])
	}
	fmt.Fprintln(out, "\n| data | parameter | learned | run | ratio of widths | status of run |\n|---|---|---|---|---|---|")
	for k, observed := range sets {
		learned, err := model.Sample(draws, observed, rng)
		exact, exactErr := e.exactPosterior(ctx, observed)
		if err := errors.Join(err, exactErr); err != nil {
			return err
		}
		label := "data.csv"
		if k > 0 {
			label = fmt.Sprint("new ", k)
		}
		for j, name := range names {
			a, b := intervalOf(learned, j), intervalOf(exact.Draws, j)
			fmt.Fprintf(out, "| %s | %s | %.3f to %.3f | %.3f to %.3f | %.2f | %s |\n", label, name, a.low, a.high, b.low, b.high, (a.high-a.low)/(b.high-b.low), exact.Status)
		}
	}
	return nil
}
