// Package report turns a finished run into one web page that needs no network,
// and saves its figures as SVG files too. It runs no model and reads no file.
package report

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"slices"
	"time"

	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Run is all that a report shows. Any part may be empty, and is then left out.
type Run struct {
	Summary results.Summary
	// Names labels the columns of Draws, Prior, Data and each Point's X. The rows
	// of Prior and X may stop short of the derived names.
	Names []string
	// Draws and Prior are equally weighted samples of the result and the prior.
	Draws, Prior [][]float64
	Points       []infer.Point
	Rounds       []infer.RoundSummary
	Series       []Series
	Fields       []Field
	// Predictions are the rows of predictions.csv, and Influences the observations that weigh most, the heaviest first.
	Predictions []results.Prediction
	Influences  []results.Influence
	// Calibration is set for a PEST project.
	Calibration *Calibration
	// Data holds the rows from which a density was learned.
	Data [][]float64
	// Validation is the held-out log-likelihood after 0, 1, 2… layers.
	Validation []float64
}

// Series is an observed column, with values for each data row.
type Series struct {
	// XName is empty, and X nil, if the rows have only their numbers.
	Name, XName string
	// Observed is NaN where no observation was made.
	X, Observed []float64
	// Origin is zero unless X counts the days since a date.
	Origin time.Time
	// Labels, if set, parts the rows by their cells in the column LabelName.
	LabelName string
	Labels    []string
	// RowNames, if set, has each row's own name. The rows then have no axis.
	RowNames []string
	// Replicates holds simulated observations, one slice for each draw.
	Replicates [][]float64
}

// File is a part of the report. Its name is a path with slashes.
type File struct {
	Name string
	Data []byte
}

const pageFile = "report.html"

// A figureName is the stem of a figure's file.
type figureName string

const (
	cornerFigure     figureName = "corner"
	marginalsFigure  figureName = "marginals"
	fieldsFigure     figureName = "fields"
	predictiveFigure figureName = "predictive"
	forecastsFigure  figureName = "forecasts"
	courseFigure     figureName = "course"
	weightsFigure    figureName = "weights"
	failuresFigure   figureName = "failures"
	validationFigure figureName = "validation"
)

func (n figureName) file() string { return "figures/" + string(n) + ".svg" }

// FileNames returns every name that Render may return.
func FileNames() []string {
	names := []string{pageFile}
	for _, figure := range []figureName{
		fieldsFigure, cornerFigure, marginalsFigure, predictiveFigure, forecastsFigure, courseFigure, weightsFigure, failuresFigure, validationFigure,
	} {
		names = append(names, figure.file())
	}
	return names
}

var (
	//go:embed page.html
	pageSource string
	//go:embed page.css
	styleSource string
)

type page struct {
	Style template.CSS
	// Title and Input say what the run was.
	Title, Input string
	Verdict      verdict
	Facts        []fact
	Sections     []*section
	Origin       results.Origin
}

// A section's parts appear in the order of its fields.
type section struct {
	Title string
	Notes []string
	// Figure's file is named after its section's role, never after users' text.
	Figure *figure
	Tables []table
}

type table struct {
	// Fold, if set, is the line that opens a table which is hidden at first.
	Fold   string
	Header []string
	Rows   [][]string
	// Prose is set if the cells are sentences rather than numbers.
	Prose bool
}

// sections holds nil for those that do not apply.
func (v *view) sections() []*section {
	if v.is(results.KindPrediction) {
		return []*section{v.forecasts(), v.objective(), v.predictive(), v.parameters(), v.marginals(), v.failures()}
	}
	fit, run := []*section{v.objective(), v.predictive(), v.influences()}, []*section{v.validation(), v.route(), v.course(), v.weights(), v.failures()}
	// Of many parameters, a few by themselves say less than the forecasts and the fit do.
	if v.Calibration != nil {
		return slices.Concat([]*section{v.modes(), v.forecasts()}, fit, []*section{v.fields(), v.parameters(), v.combinations(), v.marginals(), v.corner()}, run)
	} else if len(v.Names) > featuredQuantities && v.is(results.KindPosterior) {
		return slices.Concat([]*section{v.modes(), v.fields(), v.parameters(), v.combinations()}, fit, []*section{v.marginals(), v.corner()}, run)
	}
	return slices.Concat([]*section{v.modes(), v.fields(), v.parameters(), v.combinations(), v.corner(), v.marginals()}, fit, run)
}

// Render returns the page and then its figures. The same run gives the same bytes.
func Render(run Run) ([]File, error) {
	v := newView(run)
	p := page{
		Style: template.CSS(styleSource), Title: v.words.title, Input: run.Summary.Input,
		Verdict: v.verdict(), Facts: v.facts(), Origin: run.Summary.Origin,
	}
	files := []File{{Name: pageFile}}
	for _, s := range v.sections() {
		if s == nil {
			continue
		}
		p.Sections = append(p.Sections, s)
		if s.Figure != nil {
			files = append(files, File{Name: s.Figure.name.file(), Data: s.Figure.standalone()})
		}
	}
	layout, err := template.New(pageFile).Parse(pageSource)
	var html bytes.Buffer
	if err == nil {
		err = layout.Execute(&html, p)
	}
	if err != nil {
		return nil, fmt.Errorf("rendering the report: %w", err)
	}
	files[0].Data = bytes.ToValidUTF8(html.Bytes(), []byte("\ufffd"))
	return files, nil
}
