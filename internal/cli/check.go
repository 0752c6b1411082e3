package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/pkg/artifact"
)

const (
	defaultTries = 5
	// While every draw fails, check goes on up to mostTries, if they are quick:
	// a model that fails in most of its prior may still be sound.
	mostTries  = 50
	quickTries = 2 * time.Second
)

type checkFlags struct {
	seed  seedFlag
	tries int
}

func newCheck() *cobra.Command {
	f := checkFlags{tries: defaultTries}
	command := &cobra.Command{
		Use:   "check PROBLEM.yaml",
		Short: "Validate a problem, and try its model on a few prior draws",
		Long: `Validate a problem file and its data, say how they were read, and try the
model on a few draws from the prior. Nothing is stored.`,
		Example: `  coordinator check problem.yaml
  coordinator check problem.yaml -n 0   # validate without running the model`,
		RunE: func(command *cobra.Command, args []string) error { return f.run(command, args[0]) },
	}
	command.Flags().VarP(program.Count(&f.tries, 0), "draws", "n", "the number of prior draws to try")
	f.seed.add(command.Flags())
	return withArguments(command, problemArgument)
}

func (f *checkFlags) run(command *cobra.Command, path string) (err error) {
	p, err := load(command, path)
	if err != nil {
		return err
	}
	out := command.OutOrStdout()
	describe(out, p)
	if f.tries == 0 {
		return nil
	}
	ctx, stop := program.Interruptible(command.Context())
	defer stop()
	if err := p.TryModel(ctx); err != nil {
		return err
	}
	t := &trial{problem: p, model: p.NewModel(slog.Default()), out: out}
	defer func() { err = errors.Join(err, t.model.Close()) }()
	say(out, "\nDraws from the prior:")
	rng := stream(f.seed.or(p.Options.Seed), "check")
	for len(t.times) < f.tries || t.failed == len(t.times) && t.failed < mostTries && t.total < quickTries {
		if err := t.try(ctx, p.Parameters.Draw(rng)); ctx.Err() != nil {
			return errors.New("interrupted")
		} else if err != nil {
			return err
		}
	}
	return t.conclude(command)
}

func describe(out io.Writer, p *problem.Problem) {
	const mostShown = 40
	names, priors := p.Parameters.Names(), p.Parameters.Priors()
	say(out, "%s is valid.\n\n%s:", p.Path, human.Count(len(names), "parameter"))
	for first, shown := 0, 0; first < len(names); shown++ {
		if shown == mostShown {
			say(out, "  and %s more", human.Int(len(names)-first))
			break
		}
		vector, _ := splitElement(names[first])
		last := first
		for last+1 < len(names) && strings.HasPrefix(names[last+1], vector+"[") {
			last++
		}
		say(out, "  %s ~ %s", names[last], priors[first])
		first = last + 1
	}
	for _, f := range p.Parameters.Fields() {
		say(out, "Field: %s, at %s", f.Name, describePoints(f))
	}
	if constraints := p.Parameters.Constraints(); len(constraints) > 0 {
		say(out, "Constraints: %s", strings.Join(constraints, "; "))
	}
	if derived := append(p.Parameters.DerivedNames(), p.OutcomeNames()...); len(derived) > 0 {
		say(out, "Derived: %s", human.List(derived))
	}
	say(out, "Model: %s", p.Kind)
	for _, series := range p.Observed() {
		say(out, "Observed: %s, %s", series.Name, describeValues(series.Values))
	}
	if observed := p.Observed(); len(observed) > 0 && observed[0].Labels != nil {
		labels := slices.Compact(slices.Sorted(slices.Values(observed[0].Labels)))
		say(out, "Series: %s by %s (%s)", human.Int(len(labels)), observed[0].LabelName, human.List(labels))
	}
	if p.Event != "" {
		say(out, "Event: %s", p.Event)
	}
}

// describePoints gives the range of each coordinate, which a field's lengths must suit.
func describePoints(f problem.Field) string {
	ranges := make([]string, len(f.Coordinates))
	for axis, name := range f.Coordinates {
		least, most := math.Inf(1), math.Inf(-1)
		for _, point := range f.Points {
			least, most = min(least, point[axis]), max(most, point[axis])
		}
		ranges[axis] = fmt.Sprintf("%s (%.7g to %.7g)", name, least, most)
	}
	return fmt.Sprintf("%s with the coordinates %s", human.Count(len(f.Points), "point"), human.List(ranges))
}

// describeValues gives the range, in which a misread column shows at a glance.
func describeValues(values []float64) string {
	made := slices.DeleteFunc(slices.Clone(values), math.IsNaN)
	text := human.Count(len(made), "value")
	if len(made) > 0 {
		text += fmt.Sprintf(" from %g to %g", slices.Min(made), slices.Max(made))
	}
	if missing := len(values) - len(made); missing > 0 {
		text += fmt.Sprintf(", and %s missing", human.Int(missing))
	}
	return text
}

// trial runs a model on one draw after another.
type trial struct {
	problem            *problem.Problem
	model              *problem.Model
	out                io.Writer
	times              []time.Duration
	total              time.Duration
	failed, impossible int
	lastFailure        string
}

func (t *trial) try(ctx context.Context, x []float64) error {
	start := time.Now()
	evaluation, err := t.model.Evaluate(ctx, x)
	if err != nil {
		return err
	}
	elapsed := time.Since(start)
	t.times, t.total = append(t.times, elapsed), t.total+elapsed
	if outcome := t.count(evaluation); evaluation.Failure == "" || t.failed <= defaultTries {
		say(t.out, "  %s: %s", describePoint(t.problem, x), outcome)
	}
	if len(t.times) == 1 {
		t.showFiles(x, evaluation.Predictions)
	}
	return nil
}

// showFiles gives the start of what a program was given, and of what was read from it.
func (t *trial) showFiles(x, predictions []float64) {
	const mostFiles, mostLines, mostColumns = 4, 12, 160
	files, _ := t.problem.InputFiles(x) // The evaluation has said what is wrong.
	for _, f := range files[:min(len(files), mostFiles)] {
		lines := strings.Split(strings.TrimRight(string(f.Text), "\r\n"), "\n")
		say(t.out, "    Wrote %s, of %s:", f.Path, human.Count(len(lines), "line"))
		for _, line := range lines[:min(len(lines), mostLines)] {
			say(t.out, "    | %.*s", mostColumns, strings.TrimSuffix(line, "\r"))
		}
	}
	if len(files) == 0 || len(predictions) == 0 {
		return
	}
	values := make([]string, len(predictions))
	for i, v := range predictions {
		if values[i] = fmt.Sprint(v); i < len(t.problem.RowNames) {
			values[i] = t.problem.RowNames[i] + "=" + values[i]
		}
	}
	say(t.out, "    Read %s", human.List(values))
}

// count notes an evaluation's outcome, and words it.
func (t *trial) count(e artifact.Evaluation) string {
	switch {
	case e.Failure != "":
		t.failed, t.lastFailure = t.failed+1, e.Failure
		return "failed: " + e.Failure
	case t.problem.Event != "" && e.LogLikelihood > 0:
		return fmt.Sprintf("inside the event by %.4g", e.LogLikelihood)
	case t.problem.Event != "":
		return fmt.Sprintf("short of the event by %.4g", -e.LogLikelihood)
	case math.IsInf(e.LogLikelihood, -1):
		t.impossible++
		return "impossible (log-likelihood -inf)"
	default:
		return fmt.Sprintf("log-likelihood %.6g", e.LogLikelihood)
	}
}

func (t *trial) conclude(command *cobra.Command) error {
	tried := len(t.times)
	if t.failed == tried {
		return fmt.Errorf("the model failed at each of %s, last with: %s", human.Count(tried, "draw"), t.lastFailure)
	}
	// The median leaves out a simulator's start.
	slices.Sort(t.times)
	say(t.out, "\nAn evaluation takes about %s; a run usually needs some thousands.", human.Seconds(t.times[(tried-1)/2].Seconds()))
	if t.failed > 0 {
		warn(command, "The model failed at %d of %d draws. A run records failures, and says whether they matter.", t.failed, tried)
	}
	if t.failed+t.impossible == tried {
		warn(command, "None of these draws is possible. A run looks much further, but check the likelihood and the priors first.")
	}
	return nil
}
