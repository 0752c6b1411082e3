// Package scenario prepares and scores a run of a model at the draws of an earlier result. docs/scenarios.md describes it.
package scenario

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Plan is where a problem's model is to be run.
type Plan struct {
	Draws []Draw
	// Effective is what they are worth in independent draws, which is no more than the result's are.
	Effective float64
	// Notes say how the result's draws were matched with the problem, and Warnings what is doubtful about that.
	Notes, Warnings []string
}

// Points returns the parameters of each draw.
func (p Plan) Points() [][]float64 {
	points := make([][]float64, len(p.Draws))
	for i, d := range p.Draws {
		points[i] = d.X
	}
	return points
}

// NewPlan chooses n distinct rows of a result's draws, and completes each from the prior of the problem p.
func NewPlan(p *problem.Problem, result *results.Written, n int, seed uint64) (plan Plan, err error) {
	draws, err := result.Draws()
	if err != nil {
		return plan, err
	}
	columns, err := matchColumns(p, draws, result.DrawsPath())
	if err != nil {
		return plan, err
	}
	rows, err := rowsOf(draws, columns, result.DrawsPath())
	if err != nil {
		return plan, err
	}
	distinct, missing := merge(rows), namesWhere(p, func(j int) bool { return columns[j] < 0 })
	plan.Effective = min(effective(distinct), MostEffective(result))
	if len(missing) > 0 && len(distinct) < n {
		distinct = rows // What the prior adds will part them.
	}
	if len(missing) > 0 {
		plan.Notes = append(plan.Notes, fmt.Sprintf("the result has no draws of %s, so the prior in %s is used", human.List(missing), p.Path))
	}
	if unused := unusedColumns(p, draws); len(unused) > 0 {
		plan.Notes = append(plan.Notes, fmt.Sprintf("%s does not use the result's draws of %s", p.Path, human.List(unused)))
	}
	if len(distinct) < n {
		plan.Notes = append(plan.Notes, fmt.Sprintf("the result has only %s, so the model is run at those", human.Count(len(distinct), "distinct draw")))
	}
	plan.Draws = choose(distinct, n, rand.New(rand.NewPCG(seed, math.MaxUint64)))
	for _, d := range plan.Draws {
		// Each row has random numbers of its own, so that it is the same point under any n.
		complete(d.X, p.Parameters, rand.New(rand.NewPCG(seed, uint64(d.row))))
	}
	err = plan.holdToPrior(p)
	plan.Effective = min(plan.Effective, effective(plan.Draws))
	return plan, err
}

// MostEffective bounds what a result's draws are worth in independent ones. Its ESS does not apply to draws that were never weighed.
func MostEffective(result *results.Written) float64 {
	if result.ESS > 0 && (result.DrawsFrom == infer.FromModel || result.Kind == results.KindPrediction) {
		return result.ESS
	}
	return math.Inf(1)
}

// effective is Kish's effective sample size.
func effective(draws []Draw) float64 {
	var sum, squares float64
	for _, d := range draws {
		sum, squares = sum+float64(d.Copies), squares+float64(d.Copies*d.Copies)
	}
	return sum * sum / squares
}

// holdToPrior drops the draws that break a constraint, where no model may run, and remarks on those that the prior rules out.
func (p *Plan) holdToPrior(scenario *problem.Problem) error {
	prior, chosen := scenario.Parameters, len(p.Draws)
	p.Draws = slices.DeleteFunc(p.Draws, func(d Draw) bool { return !prior.Satisfies(d.X) })
	if len(p.Draws) == 0 {
		return input.Errorf(scenario.Path, 0, `each of the %s breaks one of the "constraints"`, human.Count(chosen, "draw"))
	} else if len(p.Draws) < chosen {
		p.Warnings = append(p.Warnings, fmt.Sprintf("%s of the %s break a constraint in %s, and are left out.",
			human.Int(chosen-len(p.Draws)), human.Count(chosen, "draw"), scenario.Path))
	}
	if outside := slices.DeleteFunc(p.Points(), prior.Allows); len(outside) > 0 {
		p.Warnings = append(p.Warnings, fmt.Sprintf("%s of the %s lie outside the prior in %s. Check that its parameters have the same meaning and units as in the result.",
			human.Int(len(outside)), human.Count(len(p.Draws), "draw"), scenario.Path))
	}
	return nil
}

func namesWhere(p *problem.Problem, isWanted func(j int) bool) (names []string) {
	for j, name := range p.Parameters.Names() {
		if isWanted(j) {
			names = append(names, name)
		}
	}
	return names
}

// matchColumns returns each parameter's column, or -1. Case counts, since k and K may both be parameters.
func matchColumns(p *problem.Problem, draws results.Draws, path string) ([]int, error) {
	places := map[string]int{}
	for column, name := range draws.Names {
		places[name] = column + 1
	}
	names := p.Parameters.Names()
	columns := make([]int, len(names))
	for j, name := range names {
		columns[j] = places[name] - 1
	}
	if slices.Max(columns) < 0 {
		return nil, input.Errorf(p.Path, 0, "none of its parameters is in %s, which has %s", path, human.List(draws.Names))
	}
	for _, f := range p.Parameters.Fields() {
		element := func(k int) string { return fmt.Sprintf("%s[%d]", f.Name, k) }
		if places[element(1)] > 0 && (places[element(len(f.Points))] == 0 || places[element(len(f.Points)+1)] > 0) {
			return nil, input.Errorf(p.Path, 0, "the field %s has %s here, but another number in %s; a scenario must keep a field's points",
				input.Quote(f.Name), human.Count(len(f.Points), "point"), path)
		}
	}
	return columns, nil
}

func unusedColumns(p *problem.Problem, draws results.Draws) []string {
	isUsed := map[string]bool{}
	for _, name := range slices.Concat(p.Parameters.Names(), p.Parameters.DerivedNames(), p.OutcomeNames()) {
		isUsed[name] = true
	}
	return slices.DeleteFunc(slices.Clone(draws.Names), func(name string) bool { return isUsed[name] })
}

// rowsOf has NaN for each parameter without a column.
func rowsOf(draws results.Draws, columns []int, path string) (rows []Draw, err error) {
	for row, values := range draws.Rows {
		x := slices.Repeat([]float64{math.NaN()}, len(columns))
		for j, column := range columns {
			if column < 0 {
				continue
			}
			if x[j] = values[column]; math.IsNaN(x[j]) || math.IsInf(x[j], 0) {
				return nil, input.Errorf(path, row+2, "the draw has no finite value of %s", input.Quote(draws.Names[column]))
			}
		}
		rows = append(rows, Draw{X: x, Copies: 1, row: row})
	}
	return rows, nil
}

// merge makes one draw of the rows that are the same.
func merge(rows []Draw) (distinct []Draw) {
	places := map[string]int{}
	for _, d := range rows {
		key, _ := binary.Append(nil, binary.LittleEndian, d.X) // A slice of numbers cannot fail.
		if place, isKnown := places[string(key)]; isKnown {
			distinct[place].Copies++
		} else {
			places[string(key)], distinct = len(distinct), append(distinct, d)
		}
	}
	return distinct
}
