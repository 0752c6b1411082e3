package cli

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/archive"
	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/table"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// readRuns reads the table of --runs. It leaves out failures and points outside the priors, and says so.
func readRuns(command *cobra.Command, path string, p *problem.Problem) (*archive.Imported, error) {
	if path == "" {
		return nil, input.Errorf("", 0, `--runs "" names no table`)
	}
	names := p.Parameters.Names()
	t, err := table.Read(path, slices.Concat(names, p.RunColumns(1).Names, p.RowNames)...)
	if err != nil {
		return nil, err
	}
	columns := p.RunColumns(max(1, countElements(t, "prediction")))
	if named := columns.Named(errorColumn, secondsColumn); slices.ContainsFunc(columns.Names, func(name string) bool { return !t.Has(name) }) {
		columns = named
	}
	// The model's own parameters come first, and the table must have those.
	inputs := p.ModelInputs()
	places := slices.Clone(inputs)
	for k, name := range names {
		if _, isInput := slices.BinarySearch(inputs, k); !isInput && t.Has(name) {
			places = append(places, k)
		}
	}
	given := make([]string, len(places))
	for i, k := range places {
		given[i] = names[k]
	}
	if err := checkRunColumns(t, given, columns.Names); err != nil {
		return nil, err
	}
	points, err := rowsOf(t, given)
	if err != nil {
		return nil, err
	}
	outputs, err := outputsOf(t, p, columns.Names)
	if err != nil {
		return nil, err
	}
	columns = columns.Fitting(outputs)
	imported, failed, outside := &archive.Imported{Path: path}, 0, 0
	rng := rand.New(rand.NewPCG(1, 1))
	for row, values := range points {
		if j := slices.IndexFunc(values[:len(inputs)], math.IsNaN); j >= 0 {
			return nil, input.Errorf(path, t.Line(row), "the run has no value of %s", input.Quote(given[j]))
		}
		x := completed(p.Parameters, places, values, rng)
		switch run := (infer.Point{X: x, Evaluation: columns.Evaluation(x, outputs[row])}); {
		case run.Failure != "" || hasError(t, row, names):
			failed++
		case !p.Parameters.Allows(x):
			outside++
		default:
			imported.Runs, imported.Lines = append(imported.Runs, run), append(imported.Lines, t.Line(row))
		}
	}
	if len(imported.Runs) == 0 {
		return nil, input.Errorf(path, 0, "no run can be used: %d failed or lack an output, and %d lie outside the priors", failed, outside)
	} else if failed+outside > 0 {
		say(command.ErrOrStderr(), "Note: of the runs in %s, %s failed or lack an output and %s lie outside the priors. Those are left out.", path, human.Int(failed), human.Int(outside))
	}
	return imported, nil
}

// completed returns a point with the values at their places, and with a draw from the prior wherever it has none.
func completed(prior *problem.Parameters, places []int, values []float64, rng *rand.Rand) []float64 {
	x := slices.Repeat([]float64{math.NaN()}, len(prior.Names()))
	z := make([]float64, len(x))
	for i, k := range places {
		x[k] = values[i]
	}
	for k := range z {
		z[k] = rng.NormFloat64()
	}
	return prior.Complete(x, z)
}

// hasError takes the words by which tables mark an empty cell for none.
func hasError(t *table.Table, row int, parameters []string) bool {
	column, err := t.Column(errorColumn)
	return err == nil && !slices.Contains(parameters, t.Names()[column]) && !t.IsMissing(row, column)
}

func countElements(t *table.Table, vector string) (count int) {
	for _, name := range t.Names() {
		if own, k := splitElement(name); k > 0 && strings.EqualFold(own, vector) {
			count++
		}
	}
	return count
}

func checkRunColumns(t *table.Table, parameters, outputs []string) error {
	wanted, vectors := map[string]bool{}, map[string]bool{}
	var missing []string
	for _, name := range slices.Concat(parameters, outputs) {
		vector, _ := splitElement(name)
		if wanted[strings.ToLower(name)], vectors[vector] = true, true; !t.Has(name) {
			missing = append(missing, name)
		}
	}
	if len(missing) > 0 {
		return input.Errorf(t.Path(), 0, "there is no column for %s. A table of runs needs each parameter that the model gets and each output of the model; this one has %s",
			human.List(missing), human.List(t.Names()))
	}
	for _, name := range t.Names() {
		if vector, k := splitElement(name); k > 0 && vectors[vector] && !wanted[strings.ToLower(name)] {
			return input.Errorf(t.Path(), 0, "the table has a column %s, but the problem's %s is shorter; these are runs of another problem", input.Quote(name), input.Quote(vector))
		}
	}
	return nil
}

func outputsOf(t *table.Table, p *problem.Problem, names []string) ([][]float64, error) {
	if p.Predicts() {
		return rowsOf(t, names)
	}
	column, err := t.Column(names[0])
	if err != nil {
		return nil, err
	}
	values, err := t.Logarithms(column)
	return slices.Collect(slices.Chunk(values, 1)), err
}
