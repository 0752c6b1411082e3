package report

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/plot"

	"github.com/knothe-maps/knothe/internal/results"
)

func runWithSeries(s Series) Run {
	run := madeUpRun(results.KindPosterior, 50, 0.1)
	s.Name, s.Observed = "flow", make([]float64, len(s.X))
	s.Replicates = normalRows(rand.New(rand.NewPCG(1, 1)), 20, slices.Repeat([]float64{1}, len(s.X)))
	run.Series = []Series{s}
	return run
}

func TestALongSeriesOfDatesGetsTheWholeWidth(t *testing.T) {
	page := render(t, runWithSeries(Series{XName: "date", X: counting(0, 3000), Origin: time.Date(2011, 11, 5, 0, 0, 0, 0, time.UTC)}))[pageFile]
	wantInOrder(t, page, `<div class="full">`, ">2012<", ">2020<")
}

func TestEachSeriesHasItsOwnPanel(t *testing.T) {
	s := Series{XName: "time", X: []float64{1, 2, 3, 1, 2, math.Inf(1)}, LabelName: "well", Labels: strings.Fields("P30 P30 P30 P60 P60 P60")}
	wantInOrder(t, render(t, runWithSeries(s))[pageFile], "holds 6 of 6", `"well P30: flow by time"`, `"well P60: flow by time"`, ">∞<")
}

func TestTheRouteIsToldStageByStage(t *testing.T) {
	run := madeUpRun(results.KindPosterior, 50, 0.1)
	run.Summary.Rounds, run.Summary.RHat = 7, new(results.Number(1.013))
	run.Summary.Route = []results.Stage{{Name: "exploring", Evaluations: 64, Reason: "the prior was covered"}, {Name: "sampling", Evaluations: 2100}}
	wantInOrder(t, render(t, run)[pageFile], "R-hat", "1.01", "2 stages", "7 times", "<td>exploring</td><td>64</td><td>the prior was covered</td>", "2,100")
}

func TestDateTicksAreRoundAndInPlace(t *testing.T) {
	origin := time.Date(2020, 2, 27, 6, 0, 0, 0, time.UTC)
	for days, want := range map[float64]string{
		0.3:  "[27 Feb 06:00 0 27 Feb 09:00 0.125 27 Feb 12:00 0.25]",
		2.9:  "[28 Feb 2020 0.75 29 Feb 2020 1.75 1 Mar 2020 2.75]",
		80:   "[Mar 2020 2.75 Apr 2020 33.75 May 2020 63.75]",
		1000: "[2021 308.75 2022 673.75]",
	} {
		if got := fmt.Sprint(mapped(dateTicks(origin, span{0, days}, 3), func(tick plot.Tick) string { return fmt.Sprint(tick.Label, " ", tick.Value) })); got != want {
			t.Errorf("%g days have the ticks %s, want %s", days, got, want)
		}
	}
}

func TestAPESTProjectLeadsWithItsForecastsAndItsFit(t *testing.T) {
	run := madeUpRun(results.KindPosterior, 100, slices.Repeat([]float64{0.1}, 81)...)
	run.Series[0].RowNames = strings.Fields("h1 h2 h3 <h4> forecast h6")
	run.Fields = []Field{{Name: "hk"}}
	for j := range 81 {
		run.Fields[0].Columns, run.Fields[0].Points = append(run.Fields[0].Columns, j), append(run.Fields[0].Points, []float64{float64(j % 9), float64(j / 9)})
	}
	run.Calibration = &Calibration{
		Groups:    []ObservationGroup{{"heads", 10, 10, []float64{8, 9, 13}}, {"flows", 2, 1.5, []float64{100, 200, 300}}},
		Forecasts: []Forecast{{Name: "sw_gw", Draws: []float64{1, 2, 3, -1e30}, Prior: counting(0, 21)}},
	}
	files := render(t, run)
	wantInOrder(t, files[pageFile], "Forecasts", "21 runs", "<td>sw_gw</td><td>2.000</td>", "<td>10.00</td>",
		"<td>heads</td><td>10</td><td>9.00</td>", "<td>3.94 to 18.3</td>", "<td>all groups</td><td>12</td><td>209</td>", "><h4><", `"hk: mean"`, "Parameters")
	if _, hasCorner := files[cornerFigure.file()]; hasCorner || strings.Contains(files[predictiveFigure.file()], ">forecast<") {
		t.Error("the report has a corner plot of single cells, or a forecast among the fitted rows")
	}
}
