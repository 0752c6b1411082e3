package problem

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/pest"
	"github.com/knothe-maps/knothe/pkg/dist"
)

const oneSidedName = "one_sided"

// weightedErrors are PEST's: normal, of which some may be one-sided, and with a correlation that goes by the rows' names.
type weightedErrors struct {
	*observation
	// permitted has an interval for each row.
	permitted []pest.Interval
	// joint, unless nil, is that of the observed rows' standardised errors. Its logDet is that of the Cholesky factor.
	joint        *dist.Prior
	correlations []dist.Correlation
	logDet       float64
}

func (b *binder) newWeightedErrors(o *observation, noise field) (_ *weightedErrors, err error) {
	w := &weightedErrors{observation: o, permitted: make([]pest.Interval, len(o.column.values))}
	if o.has(oneSidedName) {
		err = w.readIntervals(b.data)
	}
	if err != nil || !noise.given() {
		return w, err
	}
	if len(b.observed) > 1 || !o.has(oneSidedName) && !o.has("normal") {
		return nil, noise.errorf("%q needs one observed column, whose distribution is normal or %s", noise.key, oneSidedName)
	}
	return w, w.readCorrelation(b.loader, noise)
}

func (w *weightedErrors) readIntervals(data *dataset) error {
	var ends [2][]float64
	if !data.has("greater_than") && !data.has("less_than") {
		return w.tree.Errorf("%s needs a column greater_than or less_than in %s", w.tree.Quoted(), data.Path())
	}
	for k, name := range []string{"greater_than", "less_than"} {
		if ends[k] = slices.Repeat([]float64{math.NaN()}, data.Len()); !data.has(name) {
			continue
		}
		c, err := data.column(w.field, name, "")
		if err != nil {
			return err
		}
		ends[k] = c.values
	}
	for row := range w.permitted {
		w.permitted[row] = pest.NewInterval(ends[0][row], ends[1][row])
	}
	return nil
}

func (w *weightedErrors) readCorrelation(l *loader, noise field) error {
	column, err := l.data.Column(nameColumn)
	if err != nil {
		return noise.errorf("the matrix is matched with the data by name: %w", err)
	}
	var names []string
	for _, row := range w.observed {
		names = append(names, strings.ToLower(unguarded(l.data.Text(row, column))))
	}
	m, err := noise.matrix(names)
	if err != nil {
		return err
	}
	covariance, err := m.Covariance(names)
	if err != nil {
		return err
	}
	if err := l.noteUncorrelated(m, "observations", names, func(k int) bool { return covariance.SDs[k] > 0 }); err != nil {
		return err
	}
	if w.joint, w.correlations, err = covariance.Standardised(); w.joint != nil {
		w.logDet = float64(len(names))*dist.Normal(0, 1).LogProb(0) - w.joint.LogProb(make([]float64, len(names)))
	}
	return err
}

func (w *weightedErrors) whiten(m *expr.Machine, predictions []float64, visit func(int, float64, float64)) {
	residuals, logSDs := make([]float64, len(w.observed)), make([]float64, len(w.observed))
	for i, row := range w.observed {
		args := w.arguments(m, row, predictions)
		residuals[i], logSDs[i] = w.permitted[row].Residual(w.column.values[row], args[0])/args[1], math.Log(args[1])
		if w.permitted[row] != (pest.Interval{}) && args[1] > 0 {
			logSDs[i] = -0.5 * math.Log(2*math.Pi) // This is no density: where it is met, its likelihood is 1.
		}
	}
	if w.joint != nil {
		w.joint.ToNormal(residuals, slices.Clone(residuals))
		logSDs[0] += w.logDet
	}
	for i, row := range w.observed {
		visit(row, residuals[i], logSDs[i])
	}
}

func (w *weightedErrors) draw(_ *expr.Machine, _ []float64, rng *rand.Rand) []float64 {
	scores := make([]float64, len(w.permitted))
	for row := range scores {
		scores[row] = rng.NormFloat64()
	}
	if w.joint != nil {
		independent, joint := make([]float64, len(w.observed)), make([]float64, len(w.observed))
		for i, row := range w.observed {
			independent[i] = scores[row]
		}
		w.joint.FromNormal(joint, independent)
		for i, row := range w.observed {
			scores[row] = joint[i]
		}
	}
	return scores
}

// hashNoiseCorrelation adds nothing for a column without one.
func (o *observation) hashNoiseCorrelation(d digest) {
	if w, isWeighted := o.errors.(*weightedErrors); isWeighted {
		for _, c := range w.correlations {
			hashCorrelation(d, c.Members, c.Rows)
		}
	}
}
