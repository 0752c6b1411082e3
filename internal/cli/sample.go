package cli

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/mapfile"
	"github.com/knothe-maps/knothe/internal/table"
)

// blockRows bounds the memory that any number of draws takes.
const blockRows = 2048

type sampleFlags struct {
	seed  seedFlag
	rows  int
	given []string
	data  string
}

func newSample() *cobra.Command {
	var f sampleFlags
	command := &cobra.Command{
		Use:   "sample MAP.json -n N",
		Short: "Draw from a map, with no run of the model",
		Long: `Write draws from a map to standard output as CSV.

A run's map only approximates its posterior; the run's draws.csv is corrected by
the model itself. A map learned with --given needs a value for each given column.`,
		Example: `  coordinator sample results/map.json -n 100000 > many.csv
  coordinator sample learned/map.json -n 2000 --given age=40,height=1.8
  coordinator sample learned/map.json -n 2000 --data today.csv`,
		RunE: func(command *cobra.Command, args []string) error { return f.run(command, args[0]) },
	}
	addRowsFlag(command, &f.rows)
	f.seed.add(command.Flags())
	command.Flags().StringSliceVar(&f.given, "given", nil, "the values of the given columns, as `a=1,b=2`")
	command.Flags().StringVar(&f.data, "data", "", "take the given values from this `TABLE`: name[k] is row k of its column name")
	return withArguments(command, mapArgument)
}

func (f *sampleFlags) run(command *cobra.Command, path string) error {
	m, err := openMap(command, path)
	if err != nil {
		return err
	}
	given, err := givenValues(m.Given(), f.given, f.data)
	if err != nil {
		return err
	}
	if warning, err := m.Unfamiliar(given); err != nil {
		return err
	} else if warning != "" {
		warn(command, "%s", warning)
	}
	csv, rng := table.NewWriter(command.OutOrStdout()), stream(f.seed.value, "sample")
	csv.Header(slices.Concat(m.Columns(), m.Derived)...)
	for left := f.rows; left > 0; left -= blockRows {
		rows, err := m.Sample(min(left, blockRows), given, rng)
		if err != nil {
			return err
		}
		for _, row := range rows {
			csv.Numbers(row)
			csv.EndRow()
		}
		if err := csv.Flush(); err != nil {
			return err
		}
	}
	return nil
}

func openMap(command *cobra.Command, path string) (*mapfile.Map, error) {
	m, err := mapfile.Open(path)
	if err != nil {
		return nil, err
	}
	for _, warning := range m.Warnings {
		warn(command, "%s", warning)
	}
	return m, nil
}
