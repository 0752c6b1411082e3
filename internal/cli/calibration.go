package cli

import (
	"context"
	"math"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/report"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// calibrationOf takes equally weighted points with their predictions. It is nil unless the problem is a PEST project.
func calibrationOf(p *problem.Problem, points []infer.Point) *report.Calibration {
	control := p.Control()
	if control == nil {
		return nil
	}
	c := &report.Calibration{}
	for _, g := range control.Groups() {
		c.Groups = append(c.Groups, report.ObservationGroup{Name: g.Name, Count: len(g.Rows), Expected: g.Expected})
	}
	for _, point := range points[:min(len(points), shownReplicates)] {
		for k, phi := range control.Phi(point.Predictions) {
			c.Groups[k].Phi = append(c.Groups[k].Phi, phi)
		}
	}
	for _, row := range control.Forecasts {
		c.Forecasts = append(c.Forecasts, report.Forecast{Name: control.Measurements[row].Name, Draws: outputAt(row, points)})
	}
	return c
}

func outputAt(row int, points []infer.Point) (values []float64) {
	for _, point := range points {
		if values = append(values, math.NaN()); row < len(point.Predictions) && !problem.IsGap(point.Predictions[row]) {
			values[len(values)-1] = point.Predictions[row]
		}
	}
	return values
}

// addPriorForecasts takes them from the runs that were drawn from the prior.
func addPriorForecasts(ctx context.Context, c *report.Calibration, p *problem.Problem, result *infer.Result) error {
	const priorPhase, leastRuns = "explore", 8
	if c == nil || len(c.Forecasts) == 0 {
		return nil
	}
	var indices []int
	for i, point := range result.Points {
		if result.Rounds[point.Round].Phase == priorPhase && point.Failure == "" && len(indices) < within(shownReplicates, p.Replicated()) {
			indices = append(indices, i)
		}
	}
	if len(indices) < leastRuns {
		return nil
	}
	points, err := drawSet{result.Points, result.Predictions}.at(ctx, indices)
	for k, row := range p.Control().Forecasts {
		c.Forecasts[k].Prior = outputAt(row, points)
	}
	return err
}

// fieldsOf returns the parameters that can be drawn as a map.
func fieldsOf(p *problem.Problem) (fields []report.Field) {
	for _, f := range p.Parameters.Fields() {
		field := report.Field{Name: f.Name, Points: f.Points}
		for k := range f.Points {
			field.Columns = append(field.Columns, f.Offset+k)
		}
		fields = append(fields, field)
	}
	if p.Control() == nil {
		return fields
	}
	columns := map[string]int{}
	for j, name := range p.Parameters.Names() {
		columns[name] = j
	}
	for _, m := range p.Control().Maps() {
		field := report.Field{Name: m.Group, Points: m.Points, IsLog: m.IsLog}
		for _, name := range m.Names {
			field.Columns = append(field.Columns, columns[name])
		}
		fields = append(fields, field)
	}
	return fields
}
