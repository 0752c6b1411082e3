package cli

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/outdir"
	"github.com/knothe-maps/knothe/internal/report"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/internal/table"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/learn"
)

// learning is a table made ready for learn.Density.
type learning struct {
	table   learn.Table
	options learn.Options
	// warnings name the columns that were left out for holding no numbers.
	warnings []string
}

func (f *learnFlags) run(command *cobra.Command, path string) error {
	l, err := readLearning(path, f.options())
	if err != nil {
		return err
	}
	return f.perform(command, job{input: path, seed: l.options.Seed, prefix: "learned/" + l.hash(), work: l.work})
}

func readLearning(path string, options learn.Options) (*learning, error) {
	t, err := table.Read(path, slices.Concat(options.Columns, options.Given)...)
	if err != nil {
		return nil, err
	}
	if t.ChosenSheet() != "" {
		slog.Info("the workbook has several sheets; to read another, save it as a table of its own", "read", t.ChosenSheet())
	}
	l := &learning{options: options}
	if l.options.Given, err = spelled(t, options.Given); err != nil {
		return nil, err
	}
	if l.options.Columns, err = spelled(t, options.Columns); err != nil {
		return nil, err
	}
	names := l.options.Columns
	if len(names) == 0 {
		names, l.warnings = numericColumns(t)
	}
	l.table.Names = slices.Concat(l.options.Given, slices.DeleteFunc(slices.Clone(names), func(name string) bool { return slices.Contains(l.options.Given, name) }))
	if len(l.table.Names) == 0 {
		return nil, input.Errorf(path, 0, "no named column holds numbers. %s", l.warnings[0])
	}
	l.table.Rows, err = rowsOf(t, l.table.Names)
	return l, err
}

// hash covers all that decides the learned map.
func (l *learning) hash() string {
	digest, o := sha256.New(), l.options
	fmt.Fprintf(digest, "%q %q %q %d %t %s %+v\n", l.table.Names, o.Columns, o.Given, o.Seed, o.SoSOnly, o.Preconditioner, o.Diffusion)
	for _, row := range l.table.Rows {
		_ = binary.Write(digest, binary.LittleEndian, row) // a hash takes any bytes
	}
	return fmt.Sprintf("%x", digest.Sum(nil)[:16])
}

func (l *learning) work(ctx context.Context, ss *session) error {
	// The queue stores each fit's outcome, which is all that resuming needs.
	l.options.Backend.Fitter = ss.queue
	l.options.Progress = func(p learn.Progress) { ss.display.Show(learningStatus(p)) }
	result, err := learn.Density(ctx, l.table, l.options)
	if _, ok := errors.AsType[*learn.InputError](err); ok {
		return &input.Error{File: ss.input, Err: err}
	} else if err != nil {
		return err
	}
	document, err := result.Model.Document()
	if err != nil {
		return err
	}
	text, err := artifact.EncodeMap(document)
	if err != nil {
		return err
	}
	mapFile, err := ss.keepMap(ctx, text)
	if err != nil {
		return err
	}
	run, err := l.report(result, document)
	if err != nil {
		return err
	}
	draws := results.Draws{Names: run.Names, Rows: run.Draws}
	if err := ss.publish(run, mapFile, outdir.File{Name: results.DrawsFile, Write: draws.WriteCSV}); err != nil {
		return err
	}
	return ss.conclude(run.Summary)
}

func (l *learning) report(result *learn.Result, document *artifact.Map) (report.Run, error) {
	data := l.completeRows(document.Names)
	rows, err := drawLike(result.Model, data, l.options.Seed)
	if err != nil {
		return report.Run{}, err
	}
	given := result.Model.Given()
	return report.Run{
		Summary: results.Summary{
			Kind: results.KindLearned, Status: infer.Converged, Warnings: slices.Concat(l.warnings, result.Warnings),
			Learning: &results.Learning{
				Rows: result.Rows, Given: append([]string{}, given...),
				HeldOut: results.Number(result.LogLikelihood), GaussianHeldOut: results.Number(result.GaussianLogLikelihood),
				SoSWeight: results.Number(result.SoSWeight),
			},
			Layers: document.Mixture.LayerCount(), Parameters: results.Draws{Names: document.Names, Rows: rows}.Quantities()[len(given):],
		},
		Names: document.Names, Draws: rows, Data: data, Validation: result.Curve,
	}, nil
}

// completeRows returns the named columns of the rows that miss none of them.
func (l *learning) completeRows(names []string) [][]float64 {
	places := make([]int, len(names))
	for j, name := range names {
		places[j] = slices.Index(l.table.Names, name)
	}
	var rows [][]float64
	for _, source := range l.table.Rows {
		row := make([]float64, len(names))
		for j, place := range places {
			row[j] = source[place]
		}
		if !slices.ContainsFunc(row, math.IsNaN) {
			rows = append(rows, row)
		}
	}
	return rows
}

// drawLike draws rows like the data's. A conditional model draws each at the
// given values of a random row.
func drawLike(model *learn.Model, data [][]float64, seed uint64) ([][]float64, error) {
	rng, given := stream(seed, "draws"), len(model.Given())
	if given == 0 {
		return model.Sample(shownDraws, nil, rng)
	}
	rows := make([][]float64, shownDraws)
	for i := range rows {
		values := data[rng.IntN(len(data))][:given]
		draw, err := model.Sample(1, values, rng)
		if err != nil {
			return nil, err
		}
		rows[i] = slices.Concat(values, draw[0])
	}
	return rows, nil
}
