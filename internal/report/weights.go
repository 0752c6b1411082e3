package report

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/human"
)

func (v *view) weights() *section {
	var shares []float64
	for _, p := range v.Points {
		if !math.IsNaN(p.LogWeight) {
			shares = append(shares, p.LogWeight)
		}
	}
	if v.isForward() || len(shares) == 0 || v.Summary.Sampling != nil && !v.Summary.IsWeighed() {
		return nil
	}
	heaviest := slices.Max(shares)
	if math.IsInf(heaviest, 0) {
		return nil
	}
	shares = mapped(shares, func(w float64) float64 { return math.Exp(w - heaviest) })
	floats.Scale(1/floats.Sum(shares), shares)
	slices.Sort(shares)
	slices.Reverse(shares)
	note := fmt.Sprintf("Weights correct the map's draws by the true model. They are all equal for a perfect map; "+
		"a few heavy ones make the results noisy. Of %s, the heaviest has %s of the weight.",
		human.Count(len(shares), "final draw"), percent(shares[0]))
	return &section{
		Title: "The importance weights", Notes: []string{note},
		Figure: wideFigure(weightsFigure, nil, weightHistogram(shares), weightConcentration(shares)),
	}
}

// weightHistogram takes shares that fall from the heaviest.
func weightHistogram(shares []float64) panel {
	const bins, floor = 40, -3
	relative := mapped(shares, func(s float64) float64 { return max(math.Log10(s*float64(len(shares))), floor) })
	x := axis{label: "weight ÷ mean weight", logarithmic: true, span: spanOf(relative, []float64{-1, 1}).padded(0.02)}
	if relative[len(relative)-1] == floor {
		x.label += " (smaller ones at 0.001)"
	}
	step, counts := x.span.length()/bins, make([]float64, bins)
	for _, r := range relative {
		counts[int((r-x.span.lo)/step)]++
	}
	var columns []curve
	for i, count := range counts {
		if left := x.span.lo + float64(i)*step; count > 0 {
			columns = append(columns, rectangle(span{left + 0.15*step, left + 0.85*step}, span{0, count}))
		}
	}
	return panel{x: x, y: axis{label: "draws", span: span{0, 1.05 * slices.Max(counts)}, whole: true}, marks: []mark{edged(blue, columns...)}}
}

func weightConcentration(shares []float64) panel {
	n := len(shares)
	carried := curve{counting(0, n+1), floats.CumSum(make([]float64, n+1), append([]float64{0}, shares...))}
	floats.Scale(100/float64(n), carried.x)
	floats.Scale(100, carried.y)
	whole := span{0, 100}.padded(0.02)
	return panel{
		x: axis{label: "% of draws, heaviest first", span: whole}, y: axis{label: "% of the weight", span: whole},
		marks: []mark{line(paleGrey, 1, curve{[]float64{0, 100}, []float64{0, 100}}), line(darkBlue, 1.5, carried.thinned(300))},
	}
}
