package report

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"html"
	"io"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// normalRows has the given standard deviation in each column.
func normalRows(rng *rand.Rand, n int, sds []float64) [][]float64 {
	rows := make([][]float64, n)
	for i := range rows {
		rows[i] = mapped(sds, func(sd float64) float64 { return sd * rng.NormFloat64() })
	}
	return rows
}

// madeUpRun has n draws of parameters p1, p2… with standard normal priors. Its
// model fails where the last parameter is above 1.5.
func madeUpRun(kind string, n int, sds ...float64) Run {
	rng := rand.New(rand.NewPCG(1, 2))
	run := Run{
		Summary: results.Summary{Kind: kind, Status: infer.Converged, Sampling: &results.Sampling{}},
		Draws:   normalRows(rng, n, sds),
		Prior:   normalRows(rng, n, slices.Repeat([]float64{1}, len(sds))),
		Rounds:  []infer.RoundSummary{{Phase: "prior", Evaluations: n}, {Phase: "final", Temperature: 1, Evaluations: n, Efficiency: 0.9}},
		Series: []Series{{
			Name: "infected", XName: "t", X: []float64{3, 1, 2, 4, 5, 6}, Observed: []float64{0, 1, -1, 9, math.NaN(), 0.5},
			Replicates: normalRows(rng, n/5, slices.Repeat([]float64{1}, 6)),
		}},
	}
	for i := range sds {
		run.Names = append(run.Names, fmt.Sprint("p", i+1))
		run.Summary.Parameters = append(run.Summary.Parameters, results.Quantity{Name: run.Names[i], SD: results.Number(sds[i])})
	}
	for i := range n {
		run.Points = append(run.Points, infer.Point{X: run.Prior[i], LogWeight: math.NaN()}, infer.Point{X: run.Draws[i], LogWeight: rng.NormFloat64()})
		if last := run.Prior[i][len(sds)-1]; last > 1.5 {
			run.Points[2*i].Failure = fmt.Sprintf("diverged at %g", last)
		}
	}
	switch kind {
	case results.KindEvent:
		run.Series, run.Summary.Event = nil, &results.Event{Condition: "p1 > 4", Probability: 3.2e-5, ProbabilitySE: 1.1e-6}
	case results.KindLearned:
		run.Summary.Sampling, run.Summary.Learning = nil, &results.Learning{Rows: n, HeldOut: -1.25, GaussianHeldOut: -2}
		run = Run{Summary: run.Summary, Names: run.Names, Draws: run.Draws, Data: run.Prior, Validation: []float64{-2, -1.5, -1.25}}
	}
	return run
}

var (
	undrawable = regexp.MustCompile(`(d|x|y|transform)="[^"]*(NaN|Inf)`)
	outside    = regexp.MustCompile(`(?i)https?:|<script|<link|<img|href=|src=|url\(|@import`)
)

// render checks what holds for every report, and returns its files by name.
func render(t *testing.T, run Run) map[string]string {
	t.Helper()
	files, err := Render(run)
	if err != nil {
		t.Fatal(err)
	}
	byName := map[string]string{}
	for _, f := range files {
		byName[f.Name] = string(f.Data)
		if !slices.Contains(FileNames(), f.Name) {
			t.Fatalf("FileNames lacks %s", f.Name)
		}
		if f.Name == pageFile {
			continue
		}
		if bad := undrawable.Find(f.Data); bad != nil {
			t.Fatalf("%s has %s", f.Name, bad)
		}
		for decoder := xml.NewDecoder(bytes.NewReader(f.Data)); ; {
			if _, err := decoder.Token(); errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				t.Fatalf("%s: %v", f.Name, err)
			}
		}
	}
	if found := outside.FindString(byName[pageFile]); found != "" {
		t.Fatalf("the page has %s", found)
	}
	return byName
}

func wantInOrder(t *testing.T, page string, parts ...string) {
	t.Helper()
	page = html.UnescapeString(page)
	for _, part := range parts {
		var found bool
		if _, page, found = strings.Cut(page, part); !found {
			t.Fatalf("%q is missing or out of order", part)
		}
	}
}

func TestEachKindOfRunHasItsSections(t *testing.T) {
	for kind, want := range map[string][]string{
		results.KindPosterior: {
			"The run converged", "Pareto k", "<td>p2</td>", "corner.svg", "marginals.svg", "holds 4 of 5 observations", "predictive.svg",
			"temperature", "course.svg", "Of 500 final draws", "weights.svg", "failures.svg", "diverged at",
		},
		results.KindEvent: {
			"The run converged", "3.20e-05 ±\u00a01.1e-06", "p1 > 4", "corner.svg", "marginals.svg", "The margin", "course.svg", "weights.svg", "failures.svg",
		},
		results.KindLearned:    {"The fit converged", "-1.250", "-2.000", ">data</text>", "corner.svg", "marginals.svg", "validation.svg"},
		results.KindSimulation: {"The simulation is complete", "marginals.svg", "what the prior predicts", "predictive.svg", "failures.svg"},
	} {
		t.Run(kind, func(t *testing.T) {
			run := madeUpRun(kind, 500, 0.1, 0.2)
			files := render(t, run)
			wantInOrder(t, files[pageFile], want...)
			if figures := strings.Count(strings.Join(want, ""), ".svg"); len(files) != figures+1 {
				t.Errorf("%d files, want %d figures and the page", len(files), figures)
			}
			if render(t, run)[pageFile] != files[pageFile] {
				t.Error("a second page differs")
			}
		})
	}
}

func TestVerdictAndWarningsComeFirst(t *testing.T) {
	for status, headline := range map[infer.Status]string{
		infer.Converged: "converged, with 1 warning", infer.Unreliable: "Do not trust these results", infer.Budget: "the budget ran out",
	} {
		run := madeUpRun(results.KindPosterior, 50, 0.1)
		run.Summary.Status, run.Summary.Warnings = status, []string{"Widen the prior."}
		wantInOrder(t, render(t, run)[pageFile], headline, "Widen the prior.", "Effective sample size", "<table")
	}
}

func TestRunWithNothingToShowStillHasAVerdict(t *testing.T) {
	files := render(t, Run{Summary: results.Summary{Status: infer.Unreliable}, Names: []string{"a"}})
	if wantInOrder(t, files[pageFile], "unreliable"); len(files) != 1 {
		t.Errorf("%d files", len(files))
	}
}

func TestMarkupStaysText(t *testing.T) {
	const markup = `"><b>&$\x</svg>`
	for _, kind := range []string{results.KindPosterior, results.KindEvent, results.KindLearned} {
		run := madeUpRun(kind, 100, 0.1, 0.2)
		run.Names[0], run.Names[1], run.Summary.Parameters[0].Name = markup, "\x00\x1b\xff\uffff", markup
		run.Summary.Input, run.Summary.Warnings = "</title>"+markup, []string{markup}
		run.Summary.Event = &results.Event{Condition: markup}
		for i := range run.Series {
			run.Series[i].Name, run.Series[i].XName = markup, markup
		}
		if len(run.Points) > 0 {
			run.Points[0].Failure, run.Rounds[0].Phase = markup, markup
		}
		for name, text := range render(t, run) {
			if strings.Contains(text, "<b>") {
				t.Errorf("%s of %s holds the markup", name, kind)
			}
			if name == pageFile || name == cornerFigure.file() {
				wantInOrder(t, text, ">"+markup+"<")
			}
		}
	}
}

func TestManyParametersShowTheBestInformed(t *testing.T) {
	sds := slices.Repeat([]float64{1}, 40)
	for _, i := range []int{4, 9, 14, 19, 24, 29, 34} {
		sds[i] = 0.3
	}
	run := madeUpRun(results.KindPosterior, 400, sds...)
	for _, row := range run.Draws {
		row[37] += 2 // moved, but no narrower
	}
	files := render(t, run)
	names := regexp.MustCompile(`>p\d+<`).FindAllString(files[cornerFigure.file()], -1)
	slices.Sort(names)
	if got := strings.Join(slices.Compact(names), ""); got != ">p10<>p15<>p20<>p25<>p30<>p35<>p38<>p5<" {
		t.Errorf("the corner plot shows %s", got)
	}
	wantInOrder(t, files[pageFile], "best informed", "<summary>All 40</summary>", "<td>p1</td>", "<td>p40</td>")
}

func TestFailuresAreGroupedAndPlaced(t *testing.T) {
	run := madeUpRun(results.KindPosterior, 1000, 0.5, 0.5, 0.5, 0.5, 0.5)
	run.Points[1].Failure = "out of memory"
	diverged := len(slices.DeleteFunc(slices.Clone(run.Prior), func(x []float64) bool { return x[4] <= 1.5 }))
	wantInOrder(t, render(t, run)[pageFile], fmt.Sprintf("failed at %d of 2,000 points", diverged+1), `by p5"`,
		fmt.Sprintf("<td>%d</td><td>diverged at", diverged), "<td>p5 = ", "<td>1</td><td>out of memory")
}

func TestAnyNumbersCanBeDrawn(t *testing.T) {
	odd := []float64{0, 1, 1 + 1e-15, -1, 1e-310, 1e-200, 1e299, -1e299, math.MaxFloat64, math.Inf(1), math.Inf(-1), math.NaN()}
	number := rapid.OneOf(rapid.SampledFrom(odd), rapid.Float64())
	runs := rapid.Custom(func(t *rapid.T) Run {
		kind := rapid.SampledFrom([]string{results.KindPosterior, results.KindEvent, results.KindLearned, results.KindSimulation}).Draw(t, "kind")
		run := madeUpRun(kind, 5, 1, 1)
		pair := rapid.SliceOfN(number, 2, 2)
		rows := rapid.SliceOfN(pair, 0, 6)
		run.Draws, run.Prior, run.Data = rows.Draw(t, "draws"), rows.Draw(t, "prior"), rows.Draw(t, "data")
		run.Series = []Series{{X: pair.Draw(t, "x"), Observed: pair.Draw(t, "observed"), Replicates: rows.Draw(t, "replicates")}}
		run.Validation, run.Points = pair.Draw(t, "validation"), nil
		for i, x := range rows.Draw(t, "points") {
			run.Points = append(run.Points, infer.Point{X: x, LogWeight: x[0]})
			run.Points[i].Failure = strings.Repeat("failed", 1-i%2)
			run.Rounds = append(run.Rounds, infer.RoundSummary{Temperature: x[0], Efficiency: x[1]})
		}
		return run
	})
	for seed := range 24 {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { render(t, runs.Example(seed)) })
	}
}

// The first case has the size of the SIR example.
func BenchmarkRender(b *testing.B) {
	for _, dim := range []int{2, 8, 100} {
		run := madeUpRun(results.KindPosterior, 2000, slices.Repeat([]float64{0.1}, dim)...)
		b.Run(fmt.Sprint(dim, " parameters"), func(b *testing.B) {
			for b.Loop() {
				files, err := Render(run)
				if err != nil {
					b.Fatal(err)
				}
				b.ReportMetric(float64(len(files[0].Data))/1000, "kB/page")
			}
		})
	}
}
