package problem

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// RunColumns lay a model's output out as the cells of a table of runs.
type RunColumns struct {
	// Names has log_likelihood, or name[row] for each observed column. Where an observation
	// uses several of the model's values, or there is none, it has prediction[1] and so on.
	Names   []string
	problem *Problem
	// places has each cell's index among the predictions, or -1 if it has none.
	places []int
	size   int
}

// RunColumns needs the number of predictions in a run, unless the problem's file tells it.
func (p *Problem) RunColumns(size int) RunColumns {
	if !p.predicts {
		return RunColumns{Names: []string{"log_likelihood"}, problem: p}
	}
	c, all := RunColumns{problem: p, size: size}, p.observations
	if t, isTarget := p.scorer.(*target); isTarget && !t.predicted {
		c.size = len(t.probes)
	} else if all != nil && (size == 0 || size != all.rows) {
		c.size = all.size
	}
	if all == nil || slices.ContainsFunc(all.columns, func(o *observation) bool { return len(o.predictedInputs()) > 1 }) {
		for i := range c.size {
			c.Names, c.places = append(c.Names, fmt.Sprintf("%s[%d]", predictionName, i+1)), append(c.places, i)
		}
		return c
	}
	for _, o := range all.columns {
		for _, in := range o.predictedInputs() {
			for row, place := range in.places {
				if place >= 0 {
					place = (in.offset + place) % c.size // One list may serve all columns.
				}
				c.Names, c.places = append(c.Names, fmt.Sprintf("%s[%d]", o.key, row+1)), append(c.places, place)
			}
		}
	}
	return c
}

// Named returns the columns under the names that instruction files give the rows. One keeps its
// number if its name is that of a parameter, or among those that are taken.
func (c RunColumns) Named(taken ...string) RunColumns {
	rows := c.problem.RowNames
	if len(rows) != len(c.Names) || !c.problem.predicts {
		return c
	}
	isTaken := map[string]bool{}
	for _, name := range slices.Concat(taken, c.problem.Parameters.Names(), c.Names) {
		isTaken[strings.ToLower(strings.Trim(name, "`"))] = true
	}
	c.Names = slices.Clone(c.Names)
	for i, name := range rows {
		if !isTaken[strings.ToLower(name)] {
			c.Names[i] = name
		}
	}
	return c
}

// Fitting returns the columns for a simulator that gives one list for all observed columns, if the rows show that it does.
func (c RunColumns) Fitting(rows [][]float64) RunColumns {
	all := c.problem.observations
	if all == nil || all.rows == 0 || len(c.Names) != all.size {
		return c
	}
	for _, cells := range rows {
		for i, value := range cells[all.rows:] {
			if math.Abs(value-cells[i]) > 0 {
				return c.problem.RunColumns(all.size)
			}
		}
	}
	return c.problem.RunColumns(all.rows)
}

func (o *observation) predictedInputs() []rowInput {
	return slices.DeleteFunc(slices.Clone(o.inputs), func(in rowInput) bool { return !in.isPredicted() })
}

// Cells sets dst to those of a run, with NaN where it has no value.
func (c RunColumns) Cells(dst []float64, e artifact.Evaluation) {
	for i := range dst {
		switch {
		case !c.problem.predicts && e.Failure == "":
			dst[i] = e.LogLikelihood
		case len(e.Predictions) == 0, c.places[i] < 0, c.places[i] >= len(e.Predictions), e.Predictions[c.places[i]] == noPrediction:
			dst[i] = math.NaN()
		default:
			dst[i] = e.Predictions[c.places[i]]
		}
	}
}

// Evaluation undoes Cells, and scores the run at x. It is a failure if a cell that is needed is NaN.
func (c RunColumns) Evaluation(x, cells []float64) artifact.Evaluation {
	if !c.problem.predicts {
		if math.IsNaN(cells[0]) {
			return failed("it has no log-likelihood")
		}
		return artifact.Evaluation{LogLikelihood: cells[0]}
	}
	predictions := slices.Repeat([]float64{math.NaN()}, c.size)
	for i, place := range c.places {
		if place >= 0 && !math.IsNaN(cells[i]) {
			predictions[place] = cells[i]
		}
	}
	return c.problem.scored(x, predictions)
}

// Score returns the log-likelihood that a stored run has under today's data and observations.
func (p *Problem) Score(x []float64, e artifact.Evaluation) float64 {
	if len(e.Predictions) == 0 || !p.predicts {
		return e.LogLikelihood
	}
	return p.observe(x, e.Predictions)
}

// IsScoringFailure reports whether a stored failure arose after the model had answered, so that other observations might not meet it.
func IsScoringFailure(reason string) bool {
	return slices.ContainsFunc([]string{"observation ", "the model's prediction ", "log_likelihood "}, func(start string) bool { return strings.HasPrefix(reason, start) })
}

// Allows reports whether x lies in the priors' support, as far as that can be told.
func (p *Parameters) Allows(x []float64) bool {
	return p.Satisfies(x) && (p.withoutDensity != "" || p.LogProb(x) > math.Inf(-1))
}

// IsGap reports whether a stored prediction stands for one that the model left out, and no observation needed.
func IsGap(prediction float64) bool { return prediction == noPrediction }
