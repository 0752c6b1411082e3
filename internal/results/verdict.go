package results

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// tableRows is as many quantities as fit a screen beside the verdict.
const tableRows = 30

// Verdict returns the closing words of a run: a table of the quantities, the
// main figures, whether to trust them, and the warnings.
func (s Summary) Verdict() string {
	var text strings.Builder
	if len(s.Parameters) > 0 {
		text.WriteString(s.table() + "\n")
	}
	for _, line := range s.figures() {
		text.WriteString(line + "\n")
	}
	text.WriteString("\n" + s.judgement() + "\n")
	for _, warning := range s.Warnings {
		text.WriteString("Warning: " + warning + "\n")
	}
	return human.Plain(text.String())
}

func (s Summary) judgement() string {
	switch {
	case s.Status == infer.Budget:
		return "Status: budget. The evaluations ran out first, so do not trust these results yet."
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
		lines = append(lines, fmt.Sprintf("Probability of %s: %s ± %s", s.Condition, s.Probability.digits(3), s.ProbabilitySE.digits(2)))
	}
	if s.Evidence != nil {
		lines = append(lines, fmt.Sprintf("Log evidence %s ± %s", s.LogEvidence.decimals(3), s.LogEvidenceSE.decimals(3)))
	}
	if s.Sampling != nil {
		lines = append(lines,
			fmt.Sprintf("ESS %s from %s (%s failed), Pareto k %s",
				human.Int(int(s.ESS.orZero())), human.Count(s.Evaluations, "evaluation"), human.Int(s.FailedEvaluations), s.ParetoK.decimals(2)),
			fmt.Sprintf("Map of %s with efficiency %s", human.Count(s.Layers, "layer"), s.MapEfficiency.digits(2)))
	}
	if s.Learning != nil {
		lines = append(lines,
			fmt.Sprintf("Held-out log-likelihood %s a row; a Gaussian's is %s", s.HeldOut.decimals(3), s.GaussianHeldOut.decimals(3)),
			fmt.Sprintf("Map of %s from %s", human.Count(s.Layers, "layer"), human.Count(s.Rows, "row")))
	}
	return lines
}

func (s Summary) table() string {
	shown := s.Parameters
	if len(shown) > tableRows {
		shown = shown[:tableRows-5]
	}
	rows := [][]string{{"", "mean", "sd", "5%", "50%", "95%"}}
	for _, q := range shown {
		n := q.significantDigits()
		rows = append(rows, []string{q.Name, q.Mean.digits(n), q.SD.digits(3), q.Q05.digits(n), q.Q50.digits(n), q.Q95.digits(n)})
	}
	table := align(rows)
	if hidden := len(s.Parameters) - len(shown); hidden > 0 {
		table += fmt.Sprintf("and %s more in %s\n", human.Int(hidden), SummaryFile)
	}
	return table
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

func (n Number) digits(count int) string {
	if !n.finite() {
		return "n/a"
	}
	if size := math.Abs(float64(n)); size >= math.Pow10(count-1) && size < 1e7 {
		return n.decimals(0)
	}
	return strings.TrimSuffix(fmt.Sprintf("%#.*g", count, float64(n)), ".")
}

func (n Number) decimals(count int) string {
	if !n.finite() {
		return "n/a"
	}
	return strconv.FormatFloat(float64(n), 'f', count, 64)
}
