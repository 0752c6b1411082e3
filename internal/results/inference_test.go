package results

import (
	"math"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/infer"
)

// withLog has the parameter x, and derives its logarithm.
type withLog struct{}

func (withLog) Names() []string         { return []string{"x"} }
func (withLog) DerivedNames() []string  { return []string{"log_x"} }
func (withLog) Derive(dst, x []float64) { dst[0] = math.Log(x[0]) }

func resultAt(values ...float64) *infer.Result {
	result := &infer.Result{LogEvidence: math.Log(2e-6), LogEvidenceSE: 0.05}
	for _, x := range values {
		result.Points, result.Draws = append(result.Points, infer.Point{X: []float64{x}}), append(result.Draws, []float64{x})
	}
	return result
}

func TestAnEventsErrorIsThatOfItsProbability(t *testing.T) {
	s := Summarize(resultAt(1, math.E), withLog{}, "x > 0.5")
	if s.Kind != KindEvent || s.Evidence != nil || math.Abs(float64(s.Probability)-2e-6) > 1e-18 || math.Abs(float64(s.ProbabilitySE)-1e-7) > 1e-18 {
		t.Errorf("got a %s with %+v", s.Kind, s.Event)
	}
	if derived := s.Parameters[1]; derived.Name != "log_x" || math.Abs(float64(derived.Mean)-0.5) > 1e-12 || len(s.Warnings) > 0 {
		t.Errorf("got %+v and the warnings %q", derived, s.Warnings)
	}
}

func TestOnlyDrawsCanMakeADerivedValueUndefined(t *testing.T) {
	if s := Summarize(resultAt(1, -1), withLog{}, ""); !strings.Contains(s.Verdict(), "no finite value for the derived log_x") {
		t.Errorf("a negative x gave %q", s.Verdict())
	}
	if s := Summarize(resultAt(), withLog{}, ""); len(s.Warnings) > 0 || !strings.Contains(s.Findings(), "n/a") {
		t.Errorf("a result with no draws gave %q and\n%s", s.Warnings, s.Findings())
	}
}

func TestTheBestFitIsTheHighestPoint(t *testing.T) {
	result := resultAt(2, math.E, 3)
	result.Points[0].LogLikelihood, result.Points[1].LogLikelihood, result.Points[2].LogLikelihood = -7, -4.5, math.Inf(-1)
	s := Summarize(result, withLog{}, "")
	const want = `"best_fit":{"log_likelihood":-4.5,"parameters":{"x":2.718281828459045,"log_x":1}}`
	if text := strings.Join(strings.Fields(written(t, s.WriteJSON)), ""); !strings.Contains(text, want) {
		t.Errorf("the summary is %s", text)
	}
	if text := s.Findings(); !strings.Contains(text, "Best log-likelihood -4.50") || !strings.Contains(text, "best fit\n") {
		t.Errorf("the findings are\n%s", text)
	}
	if s := Summarize(result, withLog{}, "x > 1"); s.BestFit != nil {
		t.Error("an event has a best fit")
	}
}
