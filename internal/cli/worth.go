package cli

import (
	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/internal/worth"
)

func newWorth() *cobra.Command {
	var question worth.Question
	command := &cobra.Command{
		Use:   "worth RESULTS --of NAME",
		Short: "Rank measurements by how much they narrow a quantity",
		Long: `Write CSV to standard output: each row of the data, with its share of the variance
of a quantity. No model is run.

For a row without an observation, the share is the part that measuring it is
expected to remove. For an observed row, it is the part that the row has removed,
given all the others. It is empty where the stored runs cannot tell.`,
		Example: `  coordinator worth results --of half_life
  coordinator worth results --of 'flow[120]' > worth.csv
  coordinator worth results --of sw_gw_1 --sd 0.01`,
		RunE: func(command *cobra.Command, args []string) error { return printWorth(command, args[0], question) },
	}
	command.Flags().StringVar(&question.Name, "of", "", "the `NAME` of a parameter, a derived quantity or an observation, or COLUMN[ROW] (required)")
	command.Flags().Var(program.Positive(&question.SD), "sd", "the error of a measurement in the rows that state none; by default they count as exact")
	return withArguments(command, resultsArgument)
}

func printWorth(command *cobra.Command, folder string, question worth.Question) error {
	if question.Name == "" {
		return input.Errorf("", 0, "say which quantity is to be narrowed, such as --of half_life or --of 'flow[120]'")
	}
	result, err := results.Open(folder)
	if err != nil {
		return err
	}
	ranking, err := worth.Rank(result, question, stream(defaultSeed, "worth"))
	if err != nil {
		return err
	}
	// The remarks come first, since a pipe to head may end the process.
	for _, note := range ranking.Notes {
		say(command.ErrOrStderr(), "Note: %s", note)
	}
	for _, warning := range ranking.Warnings {
		warn(command, "%s", warning)
	}
	return ranking.WriteCSV(command.OutOrStdout())
}
