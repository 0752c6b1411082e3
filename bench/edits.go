package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/task"
)

// edit is a problem whose posterior lies about one sd from that of an earlier run.
type edit struct {
	name    string
	problem infer.Problem
	earlier infer.Earlier
}

// edits measures what an earlier run saves. Each result is judged by a fresh run to the default goal.
func (b bench) edits(ctx context.Context) error {
	printHeader("problem", "edit", "goal before", "goal", "right", "new evaluations", "the most", "a fresh run's")
	return b.withAndWithoutPredictions(ctx, fewProblems[:3], b.editCase)
}

func (b bench) editCase(ctx context.Context, c cases.Case) error {
	var rows []string
	again, fresh := map[string]trials{}, map[string]trials{}
	for k := range cmp.Or(b.seeds, 3) {
		c.Options.Seed = uint64(b.firstSeed + k)
		err := b.editOnce(ctx, c, func(row string, withEarlier, alone trial) {
			if again[row] == nil {
				rows = append(rows, row)
			}
			again[row], fresh[row] = append(again[row], withEarlier), append(fresh[row], alone)
		})
		if err != nil {
			return err
		}
	}
	for _, row := range rows {
		all := again[row]
		fmt.Printf("| `%s` | %s | %d of %d | %.0f | %.0f | %.0f |\n", c.Name, row, all.count(func(t trial) bool { return t.matches }), len(all),
			all.median(evaluations), all.worst(evaluations), fresh[row].median(evaluations))
	}
	return nil
}

func (b bench) editOnce(ctx context.Context, c cases.Case, record func(row string, withEarlier, alone trial)) error {
	folder, err := os.MkdirTemp("", "knothe-edits")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	root, err := artifact.NewDirStore(folder)
	if err != nil {
		return err
	}
	goals, names := []float64{0, cmp.Or(b.accuracy, 0.1)}, []string{"default", "accuracy"}
	stores, results := make([]artifact.Store, len(goals)), make([]*infer.Result, len(goals))
	for g, accuracy := range goals {
		stores[g] = artifact.WithPrefix(root, names[g])
		if results[g], err = infer.Posterior(ctx, c.Problem, infer.Options{Seed: c.Options.Seed, Accuracy: accuracy, Backend: task.Backend{Store: stores[g]}}); err != nil {
			return err
		}
	}
	all, err := editsOf(c.Problem, results[0])
	if err != nil {
		return err
	}
	for _, e := range all {
		alone := make([]trial, len(goals))
		for g, accuracy := range goals {
			if alone[g], err = count(ctx, e.problem, infer.Options{Seed: c.Options.Seed, Accuracy: accuracy}, infer.Posterior); err != nil {
				return err
			}
		}
		truth := cases.TruthOf(c.Problem.Prior.Names(), alone[0].Result)
		if b.verbosity >= 1 {
			fmt.Fprintf(os.Stderr, "  the edit of the %s moves a mean by %.2f sd\n", e.name, truth.Compare(c.Problem.Prior.Names(), results[0]).Mean)
		}
		for _, pair := range [][2]int{{0, 0}, {0, 1}, {1, 1}} {
			before, now := pair[0], pair[1]
			e.earlier.Store = stores[before]
			row := fmt.Sprintf("%s | %s | %s", e.name, names[before], names[now])
			edited := cases.Case{
				Name: c.Name + " | " + row, Problem: e.problem, Truth: func() cases.Truth { return truth },
				Options: infer.Options{Seed: c.Options.Seed, Accuracy: goals[now], Earlier: e.earlier},
			}
			t, err := try(ctx, edited, infer.Posterior)
			if err != nil {
				return err
			}
			b.log(edited, t)
			record(row, t, alone[now])
		}
	}
	return nil
}

// editsOf moves the first parameter by one sd, and the others as their correlation with it says.
func editsOf(p infer.Problem, before *infer.Result) ([]edit, error) {
	column := func(k int) (values []float64) {
		for _, x := range before.Draws {
			values = append(values, x[k])
		}
		return values
	}
	mean, step := make([]float64, len(before.Draws[0])), make([]float64, len(before.Draws[0]))
	for k := range mean {
		mean[k], step[k] = stat.Mean(column(k), nil), stat.Covariance(column(k), column(0), nil)/stat.StdDev(column(0), nil)
	}
	back := func(x []float64) []float64 { return floats.SubTo(slices.Clone(x), x, step) }

	prior, model := p, p
	// With sd s and distance d, a normal mean moves by d/(s√(1+s²)) of its new sd.
	prior.Prior = narrowedAround(p.Prior, mean[0]+2.7*step[0], 1.5*step[0])
	if p.Predict == nil {
		model.LogLikelihood = func(x []float64) (float64, error) { return p.LogLikelihood(back(x)) }
		return []edit{{"prior", prior, infer.Earlier{Prior: p.Prior}}, {"simulator", model, infer.Earlier{IsStale: true}}}, nil
	}
	model.Predict = func(x []float64) ([]float64, error) { return p.Predict(back(x)) }
	here, err := p.Predict(mean)
	there, other := model.Predict(mean)
	if err = errors.Join(err, other); err != nil {
		return nil, err
	}
	data := p
	data.Observe = shiftedData(p.Observe, floats.SubTo(there, there, here), before)
	return []edit{{"prior", prior, infer.Earlier{Prior: p.Prior}}, {"data", data, infer.Earlier{}}, {"simulator", model, infer.Earlier{IsStale: true}}}, nil
}

// shiftedData moves the observations against a direction, until the earlier draws, weighed anew, move by one sd.
func shiftedData(observe func(x, y []float64) float64, direction []float64, before *infer.Result) func(x, y []float64) float64 {
	for size := 0.5; ; size *= 1.1 {
		shifted := func(x, y []float64) float64 {
			return observe(x, floats.AddScaledTo(slices.Clone(y), y, size, direction))
		}
		if !(largestShift(before, shifted) < 0.95) || size > 20 {
			return shifted
		}
	}
}

// largestShift is that of a mean under another observation model, in its new sds.
func largestShift(before *infer.Result, observe func(x, y []float64) float64) (largest float64) {
	for k := range before.Draws[0] {
		var values, was, is []float64
		for _, p := range before.Points {
			if w := math.Exp(p.LogWeight); w > 0 {
				values, was, is = append(values, p.X[k]), append(was, w), append(is, w*math.Exp(observe(p.X, p.Predictions)-p.LogLikelihood))
			}
		}
		mean, sd := stat.PopMeanStdDev(values, is)
		largest = max(largest, math.Abs(mean-stat.Mean(values, was))/sd)
	}
	return largest
}

// narrowed is a prior whose first normal coordinate is shifted and scaled.
type narrowed struct {
	infer.Prior
	centre, scale float64
}

func narrowedAround(p infer.Prior, mean, sd float64) narrowed {
	normalAt := func(value float64) float64 {
		z, x := make([]float64, len(p.Names())), make([]float64, len(p.Names()))
		for width := 4.0; width > 1e-9; width /= 2 {
			p.FromNormal(x, z)
			z[0] += math.Copysign(width, value-x[0])
		}
		return z[0]
	}
	return narrowed{p, normalAt(mean), normalAt(mean+sd/2) - normalAt(mean-sd/2)}
}

func (n narrowed) FromNormal(x, z []float64) {
	z = slices.Clone(z)
	z[0] = n.centre + n.scale*z[0]
	n.Prior.FromNormal(x, z)
}
