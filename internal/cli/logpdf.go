package cli

import (
	"cmp"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/mapfile"
	"github.com/knothe-maps/knothe/internal/table"
)

func newLogPDF() *cobra.Command {
	return withArguments(&cobra.Command{
		Use:   "logpdf MAP.json POINTS.csv",
		Short: "Evaluate a map's log-density at the rows of a table",
		Long: `Write the map's columns of each row, and a column log_density, to standard
output as CSV. Columns are found by name, and others are ignored.

The density is normalised, in the parameters' or the table's own units, and
conditional for a map learned with --given.`,
		Example: `  coordinator logpdf results/map.json results/draws.csv`,
		RunE:    func(command *cobra.Command, args []string) error { return logPDF(command, args[0], args[1]) },
	}, mapArgument, argument{"POINTS.csv", tableExtensions})
}

func logPDF(command *cobra.Command, mapPath, pointsPath string) error {
	m, err := openMap(command, mapPath)
	if err != nil {
		return err
	}
	names := slices.Concat(m.Given(), m.Columns())
	t, err := table.Read(pointsPath, names...)
	if err != nil {
		return err
	}
	rows, err := rowsOf(t, names)
	if err != nil {
		return err
	}
	csv := table.NewWriter(command.OutOrStdout())
	csv.Header(append(names, "log_density")...)
	for block := range slices.Chunk(rows, blockRows) {
		logProb, err := m.LogProb(block)
		if err != nil {
			return err
		}
		for i, row := range block {
			csv.Numbers(row)
			csv.Number(logProb[i])
			csv.EndRow()
		}
	}
	if err := csv.Flush(); err != nil {
		return err
	}
	return warnOfRows(command, m, t, rows)
}

// warnOfRows counts the rows whose density is missing or a guess, and points to the first.
func warnOfRows(command *cobra.Command, m *mapfile.Map, t *table.Table, rows [][]float64) error {
	var incomplete, unfamiliar []int
	var firstWarning string
	given := len(m.Given())
	for i, row := range rows {
		if slices.ContainsFunc(row, math.IsNaN) {
			incomplete = append(incomplete, t.Line(i))
			continue
		}
		warning, err := m.Unfamiliar(row[:given])
		if err != nil {
			return err
		}
		if warning != "" {
			unfamiliar, firstWarning = append(unfamiliar, t.Line(i)), cmp.Or(firstWarning, warning)
		}
	}
	if len(incomplete) > 0 {
		warn(command, "log_density is empty in %s with a missing cell, first at %s:%d.", human.Count(len(incomplete), "row"), t.Path(), incomplete[0])
	}
	if len(unfamiliar) > 0 {
		warn(command, "The given values are unfamiliar in %s, first at %s:%d. %s", human.Count(len(unfamiliar), "row"), t.Path(), unfamiliar[0], firstWarning)
	}
	return nil
}
