package cli_test

import (
	"strings"
	"testing"
)

func TestInterimResultsStandApartAndGoWhenTheRunEnds(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.copyExample("sir")
	expectText(t, f.run(2, "run", "problem.yaml", "--interim").stderr, "finds no run")
	f.run(3, "run", "problem.yaml", "--max-evaluations", "60")
	expectText(t, f.run(3, "run", "problem.yaml", "--interim").stderr, "Status: interim")
	expectText(t, f.read("results/interim/report.html"), "Interim results")

	f.run(0, "run", "problem.yaml", "--accuracy", "0.1")
	expectText(t, f.read("results/summary.json"), `"draws_from": "emulator"`)
	if rows := strings.Count(f.read("results/draws.csv"), "\n"); f.has("results/interim") || rows <= 2000 || strings.Contains(f.read("results/predictions.csv"), "NaN") {
		t.Errorf("%d rows of draws, with the predictions\n%s", rows, f.read("results/predictions.csv"))
	}
}
