package results

import (
	"encoding/json"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func written(t *testing.T, write func(io.Writer) error) string {
	t.Helper()
	var text strings.Builder
	if err := write(&text); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func TestTheSummaryIsValidJSONWhateverItsFigures(t *testing.T) {
	text := written(t, Summary{
		Status: infer.Budget, Sampling: &Sampling{ParetoK: Number(math.Inf(1))}, Evidence: &Evidence{LogEvidence: Number(math.NaN())},
		Parameters: Quantities{{Name: "z", Mean: 1.5}, {Name: `a"<b>`, SD: Number(math.NaN())}},
	}.WriteJSON)
	if !json.Valid([]byte(text)) {
		t.Fatalf("not JSON:\n%s", text)
	}
	for _, want := range []string{`"warnings": []`, `"pareto_k": null`, `"log_evidence": null`, `"mean": 1.5`, `"sd": null`} {
		if !strings.Contains(text, want) {
			t.Errorf("%s is missing from\n%s", want, text)
		}
	}
	if strings.Contains(text, "probability") || strings.Index(text, `"z"`) > strings.Index(text, `"a\"`) {
		t.Errorf("a posterior's summary has no probability, and keeps the parameters' order:\n%s", text)
	}
}

func TestEvaluationsKeepTextAsText(t *testing.T) {
	point := func(x, logLikelihood, logWeight float64, failure string) infer.Point {
		return infer.Point{X: []float64{x}, Evaluation: artifact.Evaluation{LogLikelihood: logLikelihood, Failure: failure}, LogWeight: logWeight}
	}
	nan, impossible := math.NaN(), math.Inf(-1)
	e := Evaluations{Names: []string{"x[1]"}, Points: []infer.Point{
		point(0.1, 2.5, -1, ""),
		point(2, impossible, nan, "=1+1"),
		point(3, impossible, impossible, "mesh \"a\",\n\x1b[31mhttp://ann:pw@host"),
	}}
	want := `x[1],log_likelihood,error,log_weight
0.1,2.5,,-1
2,-Inf,'=1+1,
3,-Inf,"mesh ""a"", \x1b[31mhttp://***@host",-Inf
`
	if got := written(t, e.WriteCSV); got != want || e.Failed() != 2 {
		t.Errorf("got %d failures and\n%s\nwant 2 and\n%s", e.Failed(), got, want)
	}

	e = Evaluations{Names: []string{"x"}, Event: true, Points: []infer.Point{point(5, 0.5, -14, ""), point(4, -0.5, nan, "")}}
	if got, want := written(t, e.WriteCSV), "x,log_likelihood,error,log_weight,event.margin\n5,0,,-14,0.5\n4,-Inf,,,-0.5\n"; got != want {
		t.Errorf("an event's table is\n%s\nwant\n%s", got, want)
	}
}

func TestQuantitiesOfEquallyWeightedDraws(t *testing.T) {
	draws := Draws{Names: []string{"k"}}
	for k := 100.0; k > 0; k-- {
		draws.Rows = append(draws.Rows, []float64{k})
	}
	q := draws.Quantities()[0]
	if q.Mean != 50.5 || math.Abs(float64(q.SD)-math.Sqrt(100*101/12.0)) > 1e-12 || q.Q05 != 5 || q.Q50 != 50 || q.Q95 != 95 {
		t.Errorf("1 to 100 gave %+v", q)
	}
}

func TestCellsTellNarrowQuantilesApart(t *testing.T) {
	for _, c := range []struct {
		q    Quantity
		want []string
	}{
		{Quantity{Mean: 0.1, SD: 0.02, Q05: 0.07, Q50: 0.1, Q95: 0.13}, []string{"0.1000", "0.0200", "0.07000", "0.1000", "0.1300"}},
		{Quantity{Mean: 1000, SD: 0.001, Q05: 999.998, Q50: 1000, Q95: 1000.002}, []string{"1000.00000", "0.00100", "999.998000", "1000.00000", "1000.00200"}},
		{Quantity{Mean: 3e-12, SD: Number(math.NaN()), Q05: 3e-12, Q50: 3e-12, Q95: 3e-12}, []string{"3.000e-12", "n/a", "3.000e-12", "3.000e-12", "3.000e-12"}},
	} {
		if got := c.q.Cells(); !slices.Equal(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestClosingWords(t *testing.T) {
	s := Summary{Status: infer.Unreliable, Warnings: []string{"The model said \x1b[2J."}, Parameters: make(Quantities, 100)}
	if got, want := s.Verdict(), "Status: unreliable. Do not trust these results.\nWarning: The model said \\x1b[2J.\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if got := s.Findings(); strings.Count(got, "\n") > tableRows || !strings.Contains(got, "and 97 more in summary.json") {
		t.Errorf("a hundred parameters should fit a screen:\n%s", got)
	}
}
