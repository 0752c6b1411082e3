package problem

import (
	"math"
	"slices"
	"strings"
	"testing"
)

// The log-density of a row given the others is the whole log-likelihood less that of the others.
func TestAnObservationIsJudgedGivenAllTheOthers(t *testing.T) {
	rows := []string{"a,A,1,0.3", "b,A,2,2.9", "c,A,3,", "d,A,4,3.1", "e,B,1,1.8", "f,B,2,1.1"}
	const covariance = "2,1,0,0,0,0.3\n1,2,1,0,0,0\n0,1,2,1,0,0\n0,0,1,2,-1,0\n0,0,0,-1,2,0.5\n0.3,0,0,0,0.5,1\n"
	for _, observed := range []string{
		"student_t(3, k*t, 0.5)'}",
		"ar1(k*t, 0.2 + 0.1*t, 0.7)'}\nseries: well",
		"ar1(k*t, 0.5, -0.6)'}\nseries: well",
		`multi_normal(k*t, "c.csv")'}`,
		"normal(k*t, 0.2*t)'}\ncorrelation: {noise: c.cov}",
	} {
		load := func(rows []string) *Problem {
			return files{
				"problem.yaml": "parameters: {k: 'normal(0, 1)'}\ndata: data.csv\nobservations: {y: '" + observed,
				"data.csv":     "name,well,t,y\n" + strings.Join(rows, "\n"), "c.csv": covariance,
				"c.cov": "6 6 1\n" + strings.ReplaceAll(covariance, ",", " ") + "* row and column names\na\nb\nc\nd\ne\nf\n",
			}.load(t)
		}
		p, x := load(rows), []float64{0.9}
		whole := evaluate(t, p, x...)
		for row, got := range p.PointwiseLogLikelihood()(x, whole.Predictions) {
			others := slices.Clone(rows)
			others[row] = rows[row][:strings.LastIndex(rows[row], ",")+1]
			want := whole.LogLikelihood - evaluate(t, load(others), x...).LogLikelihood
			if isForecast := others[row] == rows[row]; isForecast != math.IsNaN(got) || math.Abs(got-want) > 1e-7 {
				t.Errorf("%s, row %d: got %g, want %g", observed, row+1, got, want)
			}
		}
	}
}

func TestASimulatorsValuesAreToldFromTheMeansAndTheUnusedOnes(t *testing.T) {
	p := files{
		"problem.yaml": "parameters: {k: 'normal(0, 1)'}\nmodel: {command: $SELF}\ndata: data.csv\n" +
			"observations: {y: 'normal(prediction + k, 1)', z: 'normal(prediction, 1)'}",
		"data.csv": "t,y,z\n1,1,\n2,,2\n3,,\n",
	}.load(t)
	if both, shared := p.UsedPredictions(6), p.UsedPredictions(3); !slices.Equal(both, []int{0, 4}) || !slices.Equal(shared, []int{0, 1}) {
		t.Errorf("the likelihood reads %v of a list for each column, and %v of one for both", both, shared)
	}
	own, expected := p.ModelValues([]float64{10}, []float64{1, 2, noPrediction, 4, 5, 6})
	if nan := math.NaN(); slices.Compare(own, []float64{1, 2, nan, 4, 5, 6}) != 0 || slices.Compare(expected, []float64{11, 12, nan, 4, 5, 6}) != 0 {
		t.Errorf("the model's values are %v, and the means %v", own, expected)
	}
}

func TestAPlotPartsRowsWhoseTimesStartAgain(t *testing.T) {
	for data, want := range map[string]string{
		"well,r,time,y\nA,30,1,1\nA,30,2,1\nA,30,3,1\nB,60,1,1\nB,60,2,1\nB,60,4,1\n": "time by well AAABBB",
		"well,r,time,y\nA,30,1,1\nA,30,2,1\nA,30,3,1\nB,60,4,1\nB,60,5,1\nB,60,6,1\n": "time by  ",
	} {
		s := files{"problem.yaml": "parameters: {k: 'normal(0, 1)'}\ndata: data.csv\nobservations: {y: 'normal(k, 1)'}", "data.csv": data}.load(t).Plotted()[0]
		if got := s.AxisName + " by " + s.LabelName + " " + strings.Join(s.Labels, ""); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
