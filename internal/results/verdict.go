package results

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// tableRows is as many quantities as fit a screen beside the verdict.
const tableRows = 30

// Findings returns a table of the quantities and the run's main figures, for a terminal.
func (s Summary) Findings() string {
	var text strings.Builder
	if len(s.Parameters) > 0 {
		text.WriteString(s.table() + "\n")
	}
	if len(s.Modes) > 0 {
		text.WriteString("The figures above mix " + human.Count(len(s.Modes), "separate mode") + ". Their shares and means are:\n" + align(s.ModeTable(4)) + "\n")
	}
	for _, line := range s.figures() {
		text.WriteString(line + "\n")
	}
	return human.Plain(text.String())
}

// Verdict says whether to trust the findings, and gives the warnings.
func (s Summary) Verdict() string {
	text := s.judgement() + "\n"
	for _, warning := range s.Warnings {
		text += "Warning: " + warning + "\n"
	}
	return human.Plain(text)
}

func (s Summary) judgement() string {
	switch {
	case s.Status == infer.Budget:
		return "Status: budget. The evaluations ran out first, so do not trust these results yet."
	case s.Status == infer.Interim:
		return "Status: interim. The run has not ended, so do not trust these results yet."
	case s.Status != infer.Converged:
		return fmt.Sprintf("Status: %s. Do not trust these results.", s.Status)
	case len(s.Warnings) > 0:
		return "Status: converged, with " + human.Count(len(s.Warnings), "warning") + "."
	default:
		return "Status: converged. Every check passed."
	}
}

func (s Summary) figures() []string {
	var lines []string
	if s.Event != nil {
		lines = append(lines, fmt.Sprintf("Probability of %s: %s ± %s", s.Condition, s.Probability.Digits(3), s.ProbabilitySE.Digits(2)))
	}
	if s.Sampling != nil && s.Accuracy.finite() {
		lines = append(lines, fmt.Sprintf("Means good to %s sd, %s", s.Accuracy.Digits(2), s.DrawsInWords()))
	}
	if s.BestFit != nil {
		lines = append(lines, "Best log-likelihood "+s.BestFit.LogLikelihood.Decimals(2))
	}
	if s.Evidence != nil && s.LogEvidence.finite() {
		lines = append(lines, fmt.Sprintf("Log evidence %s ± %s", s.LogEvidence.Decimals(3), s.LogEvidenceSE.Decimals(3)))
	}
	if s.Sampling != nil {
		lines = append(lines, s.effort())
	}
	if s.Sampling != nil && s.MapEfficiency.finite() {
		lines = append(lines, fmt.Sprintf("Map of %s with efficiency %s", human.Count(s.Layers, "layer"), s.MapEfficiency.Digits(2)))
	}
	if s.Learning != nil {
		lines = append(lines,
			fmt.Sprintf("Held-out log-likelihood %s a row; a Gaussian's is %s", s.HeldOut.Decimals(3), s.GaussianHeldOut.Decimals(3)),
			fmt.Sprintf("Map of %s from %s", human.Count(s.Layers, "layer"), human.Count(s.Rows, "row")))
	}
	return lines
}

// IsWeighed says that the run has importance weights, whose figures then mean something.
func (s Sampling) IsWeighed() bool { return s.FiguresFrom != infer.FromEnsemble }

func (s Sampling) effort() string {
	runs := fmt.Sprintf("%s (%s failed)", human.Count(s.Evaluations, "evaluation"), human.Int(s.FailedEvaluations))
	text := fmt.Sprintf("ESS %s from %s, Pareto k %s", human.Int(int(s.ESS.orZero())), runs, s.ParetoK.Decimals(2))
	if !s.IsWeighed() {
		text = human.Count(s.DistinctDraws, "distinct draw") + " from " + runs
	}
	if s.RHat != nil {
		text += ", R-hat " + s.RHat.Decimals(2)
	}
	return text
}

// DrawsInWords says where the draws come from.
func (s Sampling) DrawsInWords() string {
	switch s.FiguresFrom {
	case infer.FromEmulator:
		return "from an emulator's draws that the model has tested"
	case infer.FromEnsemble:
		return "from " + human.Count(s.DistinctDraws, "draw") + " that were each fitted to the data, but not weighed"
	case infer.FromChains:
		return "from Markov chains"
	}
	return "from weighted runs of the model"
}

// foremost returns the quantities that fit a screen. Long vectors give way first.
func (qs Quantities) foremost() Quantities {
	const elementsShown = 3
	if len(qs) <= tableRows {
		return qs
	}
	seen := map[string]int{}
	shown := slices.DeleteFunc(slices.Clone(qs), func(q Quantity) bool {
		vector, _, _ := strings.Cut(q.Name, "[")
		seen[vector]++
		return seen[vector] > elementsShown
	})
	return shown[:min(len(shown), tableRows-5)]
}

func (s Summary) table() string {
	shown := s.Parameters.foremost()
	rows := [][]string{{"", "mean", "sd", "5%", "50%", "95%"}}
	for _, q := range shown {
		rows = append(rows, append([]string{human.Line(q.Name)}, q.Cells()...))
	}
	if s.BestFit != nil {
		cells := s.BestFit.Cells(shown)
		rows[0] = append(rows[0], "best fit")
		for i, q := range shown {
			rows[1+i] = append(rows[1+i], cmp.Or(cells[q.Name], "n/a"))
		}
	}
	table := align(rows)
	if hidden := len(s.Parameters) - len(shown); hidden > 0 {
		table += fmt.Sprintf("and %s more in %s\n", human.Int(hidden), SummaryFile)
	}
	return table
}

// Cells writes the mean, the sd and the three quantiles.
func (q Quantity) Cells() []string {
	n := q.significantDigits()
	return []string{q.Mean.Digits(n), q.SD.Digits(3), q.Q05.Digits(n), q.Q50.Digits(n), q.Q95.Digits(n)}
}

// significantDigits are enough to tell the quantiles apart, however narrow the
// distribution is beside its mean.
func (q Quantity) significantDigits() int {
	ratio := Number(math.Log10(math.Abs(float64(q.Q50 / (q.Q95 - q.Q05)))))
	return min(max(4, 3+int(math.Ceil(float64(ratio.orZero())))), 17)
}

// align sets the first column to the left and the others to the right.
func align(rows [][]string) string {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for j, cell := range row {
			widths[j] = max(widths[j], utf8.RuneCountInString(cell))
		}
	}
	var text strings.Builder
	for _, row := range rows {
		fmt.Fprintf(&text, "%-*s", widths[0], row[0])
		for j, cell := range row[1:] {
			fmt.Fprintf(&text, "  %*s", widths[j+1], cell)
		}
		text.WriteByte('\n')
	}
	return text.String()
}

func (n Number) orZero() Number {
	if !n.finite() {
		return 0
	}
	return n
}

// Digits writes the number with that many significant digits, or "n/a".
func (n Number) Digits(count int) string {
	if !n.finite() {
		return "n/a"
	}
	if size := math.Abs(float64(n)); size >= math.Pow10(count-1) && size < 1e7 {
		return n.Decimals(0)
	}
	return strings.TrimSuffix(fmt.Sprintf("%#.*g", count, float64(n)), ".")
}

// Decimals writes the number with that many decimals, or "n/a".
func (n Number) Decimals(count int) string {
	if !n.finite() {
		return "n/a"
	}
	return strconv.FormatFloat(float64(n), 'f', count, 64)
}
