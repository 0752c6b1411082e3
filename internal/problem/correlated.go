package problem

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/table"
)

// A correlation ties together the normal errors of a column's rows. Its methods expect a machine that is bound to the parameters.
type correlation interface {
	// whiten visits each observed row with its standardised error given those before, and the log of that error's sd.
	whiten(m *expr.Machine, predictions []float64, visit func(row int, innovation, logSD float64))
	// draw returns a standardised error for every row.
	draw(m *expr.Machine, predictions []float64, rng *rand.Rand) []float64
}

// parseObservedLaw gives a correlated column the law of one row.
func parseObservedLaw(f formula) (*law, error) {
	call := f.tree
	switch {
	case f.has(ar1Name) && len(call.Args) != 3:
		return nil, call.Errorf("%s has the wrong number of arguments; write ar1(mean, sd, rho)", call.Quoted())
	case f.has(multiNormalName) && (len(call.Args) != 2 || call.Args[1].Kind != expr.String):
		return nil, call.Errorf(`%s has the wrong arguments; write multi_normal(mean, "covariance.csv")`, call.Quoted())
	case f.has(oneSidedName) && len(call.Args) != 2:
		return nil, call.Errorf("%s has the wrong number of arguments; write %s(mean, sd)", call.Quoted(), oneSidedName)
	case f.has(ar1Name), f.has(multiNormalName), f.has(oneSidedName):
		l := &law{family: families["normal"], name: call.Word, args: call.Args}
		l.lenient = []float64{0, 1, 0}
		return l, nil
	}
	return parseLaw(call)
}

func (b *binder) correlate(o *observation) error {
	files, err := b.correlationFiles()
	if err != nil {
		return err
	}
	if noise := files["noise"]; noise.given() || o.has(oneSidedName) {
		o.errors, err = b.newWeightedErrors(o, noise)
	} else if o.has(ar1Name) {
		o.errors = newAutoregression(o, b.data)
	} else if o.has(multiNormalName) {
		o.errors, err = newCovariance(o)
	}
	if row := slices.IndexFunc(o.column.limits, func(l table.Limit) bool { return l != table.Exact }); row >= 0 && o.errors != nil && err == nil {
		return b.data.cellErrorf(o.column, row, "is a limit, which needs independent errors, not those of %s", o.law.name)
	}
	return err
}

// whitened is the likelihood of a correlated column.
type whitened struct{ *observation }

func (w whitened) logLikelihood(m *expr.Machine, predictions []float64) float64 {
	sum := -0.5 * math.Log(2*math.Pi) * float64(len(w.observed))
	w.errors.whiten(m, predictions, func(_ int, innovation, logSD float64) { sum -= innovation*innovation/2 + logSD })
	return sum
}

type autoregression struct {
	*observation
	// series holds the rows of each group.
	series [][]int
}

func newAutoregression(o *observation, data *dataset) autoregression {
	a := autoregression{observation: o}
	for row := range data.Len() {
		if data.series.of(row) == len(a.series) {
			a.series = append(a.series, nil)
		}
		a.series[data.series.of(row)] = append(a.series[data.series.of(row)], row)
	}
	return a
}

func (a autoregression) whiten(m *expr.Machine, predictions []float64, visit func(int, float64, float64)) {
	for _, rows := range a.series {
		last, lastError := -1, 0.0
		for i, row := range rows {
			if math.IsNaN(a.column.values[row]) {
				continue
			}
			args, kept := a.arguments(m, row, predictions), 0.0
			if !(math.Abs(args[2]) < 1) {
				kept = math.NaN()
			} else if last >= 0 {
				kept = math.Pow(args[2], float64(i-last))
			}
			standardised, fresh := (a.column.values[row]-args[0])/args[1], math.Sqrt(1-kept*kept)
			visit(row, (standardised-kept*lastError)/fresh, math.Log(args[1]*fresh))
			last, lastError = i, standardised
		}
	}
}

func (a autoregression) draw(m *expr.Machine, predictions []float64, rng *rand.Rand) []float64 {
	scores := make([]float64, len(a.column.values))
	for _, rows := range a.series {
		score := rng.NormFloat64()
		for _, row := range rows {
			if rho := a.arguments(m, row, predictions)[2]; !math.IsNaN(rho) {
				score = rho*score + math.Sqrt(1-rho*rho)*rng.NormFloat64()
			}
			scores[row] = score
		}
	}
	return scores
}

// givenCovariance has the Cholesky factor of a matrix whose observed rows come first.
type givenCovariance struct {
	*observation
	order  []int
	factor mat.TriDense
}

func newCovariance(o *observation) (_ *givenCovariance, err error) {
	file, n := o.law.args[1], len(o.column.values)
	if o.covariance, err = matrixFile(&symbol{formula: o.formula}, file.Word); err != nil {
		return nil, err
	}
	if len(o.covariance) != n || len(o.covariance[0]) != n {
		return nil, file.Errorf("%s has %d rows and %d columns, but the data have %d rows", file.Quoted(), len(o.covariance), len(o.covariance[0]), n)
	}
	c := &givenCovariance{observation: o, order: slices.Clone(o.observed)}
	for row, value := range o.column.values {
		if math.IsNaN(value) {
			c.order = append(c.order, row)
		}
	}
	ordered := mat.NewSymDense(n, nil)
	for i, row := range c.order {
		for j, other := range c.order[:i+1] {
			a, b := o.covariance[row][other], o.covariance[other][row]
			if math.Abs(a-b) > 1e-6*math.Sqrt(o.covariance[row][row]*o.covariance[other][other]) {
				return nil, file.Errorf("%s is not symmetric in rows %d and %d", file.Quoted(), other+1, row+1)
			}
			ordered.SetSym(i, j, (a+b)/2)
		}
	}
	var cholesky mat.Cholesky
	if !cholesky.Factorize(ordered) {
		return nil, file.Errorf("%s is no covariance, since it is not positive definite", file.Quoted())
	}
	cholesky.LTo(&c.factor)
	return c, nil
}

func marginalSDs(o *observation) *column {
	sds := &column{}
	for row, covariances := range o.covariance {
		sds.values = append(sds.values, math.Sqrt(covariances[row]))
	}
	return sds
}

func (c *givenCovariance) row(i int) []float64 {
	raw := c.factor.RawTriangular()
	return raw.Data[i*raw.Stride:][:i+1]
}

func (c *givenCovariance) whiten(m *expr.Machine, predictions []float64, visit func(int, float64, float64)) {
	innovations := make([]float64, len(c.observed))
	for i, row := range c.observed {
		factor := c.row(i)
		innovations[i] = (c.column.values[row] - c.arguments(m, row, predictions)[0] - floats.Dot(factor[:i], innovations[:i])) / factor[i]
		visit(row, innovations[i], math.Log(factor[i]))
	}
}

func (c *givenCovariance) draw(_ *expr.Machine, _ []float64, rng *rand.Rand) []float64 {
	innovations, scores := make([]float64, len(c.order)), make([]float64, len(c.order))
	for i, row := range c.order {
		innovations[i] = rng.NormFloat64()
		scores[row] = floats.Dot(c.row(i), innovations[:i+1]) / math.Sqrt(c.covariance[row][row])
	}
	return scores
}
