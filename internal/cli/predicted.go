package cli

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/outdir"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/report"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// predicted is what some draws say of the data's rows.
type predicted struct {
	// points are equally weighted, in random order, and have their predictions if the model makes any.
	points []infer.Point
	table  results.Predictions
	// unconfirmed names the cells for which an emulator failed its test by more than the noise hides.
	unconfirmed []string
}

// predictedAt takes equally weighted runs of the model.
func predictedAt(p *problem.Problem, points []infer.Point, seed uint64) predicted {
	d := predicted{points: points}
	if d.table.OtherNames, d.table.OtherCells = p.OtherColumns(); hasPredictions(p, points) {
		for f := range forecastsAt(p, points, seed) {
			d.table.Rows = append(d.table.Rows, results.PredictionOf(f))
		}
	}
	return d
}

func hasPredictions(p *problem.Problem, points []infer.Point) bool {
	return len(points) > 0 && p.Replicated() > 0 && (p.Infer().Observe == nil || points[0].Predictions != nil)
}

func forecastsAt(p *problem.Problem, points []infer.Point, seed uint64) iter.Seq[problem.Forecast] {
	draws, predictions := splitPoints(points)
	return p.Forecasts(draws, predictions, stream(seed, "predictions"))
}

// predictedBy takes each cell from an emulator's draws if the runs confirm it, and else from the runs.
// The draws that go with the table are the emulator's only if it may serve for all cells, and for the derived quantities.
func predictedBy(ctx context.Context, p *problem.Problem, draws finalDraws, mayEmulate bool, seed uint64) (predicted, error) {
	const mostDraws, testedDraws = 4000, 1000
	n := 2 * within(mostDraws/2, p.Replicated())
	pick := func(from drawSet, n int) ([]infer.Point, error) {
		return from.at(ctx, from.equallyWeighted(n, stream(seed, "order")))
	}
	if draws.emulated == nil || draws.lacksPredictions && draws.worth > 0 {
		runs, err := pick(draws.runs, n)
		return predictedAt(p, runs, seed), err
	}
	emulated, err := pick(*draws.emulated, n)
	if err != nil || !draws.canTest() || p.Infer().Observe == nil {
		return predictedAt(p, emulated, seed), err
	}
	runs, err := pick(draws.runs, min(n, testedDraws))
	if err != nil {
		return predicted{}, err
	}
	heldOut, err := pick(*draws.heldOut, min(n, testedDraws))
	if err != nil {
		return predicted{}, err
	}
	d := confirmedCells(p, emulated, runs, heldOut, seed)
	if d.points = emulated; !mayEmulate || len(d.unconfirmed) > 0 {
		d.points = runs
	}
	return d, nil
}

func confirmedCells(p *problem.Problem, emulated, runs, heldOut []infer.Point, seed uint64) (d predicted) {
	d.table.OtherNames, d.table.OtherCells = p.OtherColumns()
	nextOwn, stopOwn := iter.Pull(forecastsAt(p, runs, seed))
	defer stopOwn()
	nextHeldOut, stopHeldOut := iter.Pull(forecastsAt(p, heldOut, seed))
	defer stopHeldOut()
	for f := range forecastsAt(p, emulated, seed) {
		own, _ := nextOwn()
		held, _ := nextHeldOut()
		if trial := (results.Trial{Emulated: f.Expected, Runs: own.Expected, HeldOut: held.Expected}); !trial.IsPassed(f.Expected) {
			if !trial.IsVoid() && !trial.IsPassed(f.New) {
				d.unconfirmed = append(d.unconfirmed, human.Line(f.Name()))
			}
			f = own
		}
		d.table.Rows = append(d.table.Rows, results.PredictionOf(f))
	}
	return d
}

// emulationWarnings say what did not come from a tested emulator.
func emulationWarnings(p *problem.Problem, draws finalDraws, unconfirmed []string, status infer.Status) []string {
	const ampleWorth = 100
	switch {
	case draws.emulated == nil || p.Infer().Observe == nil:
	case draws.lacksPredictions:
		if draws.worth > 0 && draws.worth < ampleWorth {
			return []string{fmt.Sprintf("The predictions come from the model's own runs, which are worth only %.0f independent draws.", draws.worth)}
		}
	case !draws.canTest():
		return []string{"The predictions come from an emulator that too few runs of the model have tested, so they may be far off."}
	case len(unconfirmed) > 0 && draws.worth < ampleWorth:
		warning := fmt.Sprintf("No emulator was confirmed for %s. These figures come from the model's own runs, which are worth only %.0f independent draws.",
			human.List(unconfirmed), draws.worth)
		if status == infer.Converged {
			warning += " For more, run again with --ess 400 or higher."
		}
		return []string{warning}
	}
	return nil
}

// publishWith returns predictions.csv and posterior.zarr, and adds the fit to a report that has its Names and Prior.
// The quantities are those of the report, and must be known at the points.
func (d predicted) publishWith(p *problem.Problem, quantities results.Parameters, run *report.Run, seed uint64) (files []outdir.File) {
	most := results.MostInferenceDraws(len(run.Names), p.Replicated())
	points := d.points[:min(len(d.points), most)]
	draws, _ := splitPoints(points)
	data := results.InferenceData{Posterior: results.WithDerived(quantities, draws), Prior: run.Prior[:min(len(run.Prior), most)], RowNames: p.RowNames}
	for _, observed := range p.Observed() {
		data.Columns = append(data.Columns, results.ObservedColumn{Name: observed.Name, Values: observed.Values})
	}
	if len(d.table.Rows) > 0 {
		files = append(files, outdir.File{Name: results.PredictionsFile, Write: d.table.WriteCSV})
		pointwise, rng := p.PointwiseLogLikelihood(), stream(seed, "replicates")
		for _, point := range points {
			own, expected := p.ModelValues(point.X, point.Predictions)
			if slices.Compare(own, expected) == 0 {
				expected = own
			}
			data.ModelValues, data.Expected = append(data.ModelValues, own), append(data.Expected, expected)
			data.LogLikelihoods = append(data.LogLikelihoods, pointwise(point.X, point.Predictions))
		}
		data.Replicates = replicates(p, points, rng)
		// Few draws get several measurements each, so that the bands are smooth.
		shown := within(shownReplicates, p.Replicated())
		rows := slices.Clip(data.Replicates[:min(len(points), shown)])
		for len(rows)+len(points) <= shown {
			rows = append(rows, replicates(p, points, rng)...)
		}
		run.Series, run.Predictions, run.Calibration = seriesOf(p, rows), d.table.Rows, calibrationOf(p, points)
		var naming []string
		if first := run.Series[0]; first.RowNames == nil {
			naming = append(strings.Split(first.LabelName, ", "), first.XName)
		}
		run.Influences = d.table.Heaviest(data.LogLikelihoods, naming...)
	}
	if len(points) == 0 {
		return files
	}
	return append(files, data.Files()...)
}
