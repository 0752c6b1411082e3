package cli_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
)

func TestACorrelatedPESTProjectGoesBackAsAnEnsemble(t *testing.T) {
	t.Parallel()
	needs(t, "sh")
	needs(t, "awk")
	f := newFolder(t)
	f.copyExample("pest")
	f.write("case.pst", f.read("case.pst")+"++parcov(prior.cov)\n++obscov(noise.cov)\n")
	f.write("prior.cov", "2 2 1\n0.25 -0.1\n-0.1 0.0625\n* row and column names\nlevel\nslope\n")
	f.write("noise.cov", "3 3 1\n0.25 0.2 0\n0.2 0.25 0\n0 0 1\n* row and column names\nh1\nh2\nh3\n")
	// The prior's covariance counts as two more observations, beside a prior that is flat.
	mean, covariance := linearPosterior([]float64{0, 0}, []float64{1e6, 1e6}, mat.NewDense(5, 2, []float64{1, -1, 1, -2, 1, -3, 1, 0, 0, 1}),
		mat.NewDense(5, 5, []float64{0.25, 0.2, 0, 0, 0, 0.2, 0.25, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0.25, -0.1, 0, 0, 0, -0.1, 0.0625}), []float64{9.6, 8.7, 8.1, 10, 1})
	want := map[string]quantity{"level": {Mean: mean.AtVec(0), SD: math.Sqrt(covariance.At(0, 0))}, "slope": {Mean: mean.AtVec(1), SD: math.Sqrt(covariance.At(1, 1))}}
	f.run(0, "run", "case.pst", "--ess", "600")
	expectMoments(t, f.summary("results").Parameters, want)

	parameters := parseCSV(t, f.read("results/pest/case.par.csv"), "real_name", "level", "slope")
	outputs := parseCSV(t, f.read("results/pest/case.obs.csv"), "real_name", "h1", "h2", "h3", "h4")
	phis := parseCSV(t, f.read("results/pest/case.phi.group.csv"), "iteration", "total_runs", "obs_realization", "par_realization", "heads").numbers("heads")
	expectMoments(t, parameters.moments(), want)
	levels, slopes, forecasts := parameters.numbers("level"), parameters.numbers("slope"), outputs.numbers("h4")
	if distinct := slices.Compact(slices.Sorted(slices.Values(levels))); len(distinct) != len(levels) || len(levels) < 300 {
		t.Errorf("%d of %d rows differ", len(distinct), len(levels))
	}
	phiAt := func(level, slope float64) float64 {
		a, b, c := level-slope-9.6, level-2*slope-8.7, level-3*slope-8.1
		return (0.25*a*a-0.4*a*b+0.25*b*b)/(0.25*0.25-0.2*0.2) + c*c
	}
	for i := range levels {
		expectNear(t, "a forecast", forecasts[i], levels[i]-4*slopes[i], 1e-6)
		expectNear(t, "phi", phis[i], phiAt(levels[i], slopes[i]), 1e-5)
	}
	best := parseCSV(t, strings.Replace(commaSeparated(f.read("results/pest/case.par")), "single point", "name,value,scale,offset", 1), "name", "value", "scale", "offset")
	if x := best.numbers("value"); phiAt(x[0], x[1]) > slices.Min(phis)+1e-5 {
		t.Errorf("%v is not the best fit", x)
	}
}

// commaSeparated parts the words of each line but the first by commas.
func commaSeparated(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines[1:] {
		lines[i+1] = strings.Join(strings.Fields(line), ",")
	}
	return strings.Join(lines, "\n")
}
