package problem

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/dist"
)

// At a draw of the posterior of a well-specified problem, the normal scores of the data under their
// distributions, and of the parameters under their priors, are independent standard normals
// (Johnson, 2007). Each test takes the median over draws, and has this level over all columns.
const misfitLevel = 0.002

// Misfits returns warnings if draws, whose evaluations gave those predictions, contradict the stated noise or the priors.
func (p *Problem) Misfits(draws, predictions [][]float64, rng *rand.Rand) []string {
	return p.misfits(draws, predictions, true, rng)
}

// UnconvergedMisfits is Misfits for the draws of a run that has not converged, which say nothing against the model.
func (p *Problem) UnconvergedMisfits(draws, predictions [][]float64, rng *rand.Rand) []string {
	return p.misfits(draws, predictions, false, rng)
}

func (p *Problem) misfits(draws, predictions [][]float64, isConverged bool, rng *rand.Rand) (warnings []string) {
	const mostNamed = 3
	if len(draws) == 0 || p.Event != "" {
		return nil
	}
	warnings = p.spanWarnings()
	if p.observations != nil {
		for _, o := range p.observations.columns {
			if r := p.observations.residuals(o, draws, predictions, rng); r.isMisfit() && (isConverged || r.isTooWide(r.squares)) && len(warnings) < mostNamed {
				warnings = append(warnings, p.describeMisfit(o, r, isConverged))
			}
		}
	}
	if far := p.Parameters.conflicts(draws); len(far) > 0 && isConverged {
		warnings = append(warnings, fmt.Sprintf("The data contradict the prior: the posterior lies far out in its tail for %s. Check the units, and widen the prior.", human.List(far)))
	}
	return warnings
}

func (p *Problem) describeMisfit(o *observation, r residuals, isConverged bool) string {
	worst := fmt.Sprintf("The worst rows of %s are at %s.", filepath.Base(p.observations.data.Path()), p.worstRows(o, r))
	if isConverged {
		return fmt.Sprintf("The model does not fit the data in column %s: %s. %s %s", input.Quote(o.key), r.symptom(), worst, p.likelyCause(o, r))
	}
	text := fmt.Sprintf("The draws do not fit the data in column %s: %s. The run has not converged, so the sampler may not have found the fit yet, "+
		"and the model need not be at fault. %s", input.Quote(o.key), r.symptom(), worst)
	if slip := p.likelySlip(r); slip != "" {
		text += " " + slip
	}
	return text
}

// residuals describes the normal scores of a column, by medians over draws.
type residuals struct {
	level float64
	// sizes has one for each observed row, in the order of rows.
	rows  []int
	sizes []float64
	// squares is their sum of squares, and serial the correlation of neighbours in a series.
	squares, serial float64
}

func (all *observations) residuals(o *observation, draws, predictions [][]float64, rng *rand.Rand) residuals {
	r, m := residuals{level: misfitLevel / float64(len(all.columns))}, o.program.Machine()
	var squares, serial []float64
	sizes := make([][]float64, len(o.observed))
	for i, x := range draws {
		if !all.fits(predictions[i]) {
			return residuals{}
		}
		var sum, products float64
		last := make([]float64, all.data.series.count())
		r.rows = r.rows[:0]
		m.Bind(x)
		o.scores(m, predictions[i], rng, func(row int, z float64) {
			z = max(-1e100, min(z, 1e100))
			sizes[len(r.rows)], r.rows = append(sizes[len(r.rows)], math.Abs(z)), append(r.rows, row)
			series := all.data.series.of(row)
			sum, products, last[series] = sum+z*z, products+z*last[series], z
		})
		squares, serial = append(squares, sum), append(serial, products/sum)
	}
	for _, overDraws := range sizes {
		r.sizes = append(r.sizes, median(overDraws))
	}
	r.squares, r.serial = median(squares), median(serial)
	return r
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}

// scores visits the observed rows. A count or a censored cell stands for a range of scores, from which one is drawn.
func (o *observation) scores(m *expr.Machine, predictions []float64, rng *rand.Rand, visit func(row int, z float64)) {
	if o.errors != nil {
		o.errors.whiten(m, predictions, func(row int, innovation, _ float64) { visit(row, innovation) })
		return
	}
	for _, row := range o.observed {
		args := o.arguments(m, row, predictions)
		d := o.law.with(&args)
		value, side := o.threshold(row)
		lo, hi := d.ToNormal(value), d.ToNormal(value)
		switch {
		case side != 0:
			lo, hi = min(lo, -side*math.Inf(1)), max(hi, -side*math.Inf(1))
		case o.law.counts:
			lo = d.ToNormal(value - 1)
		case o.law.isLumpy():
			lo = d.ToNormal(math.Nextafter(value, math.Inf(-1)))
		}
		if lo+1e-9 < hi {
			hi = dist.Truncated(dist.Normal(0, 1), lo, hi).Rand(rng)
		} else if math.IsInf(hi, 0) { // A value may lie on the very end of its support.
			hi = 0
		}
		visit(row, hi)
	}
}

func (r residuals) count() float64 { return float64(len(r.sizes)) }

// outlying is the size that none of so many standard normals should pass.
func outlying(level, count float64) float64 { return -distuv.UnitNormal.Quantile(level / 2 / count) }

func (r residuals) isTooWide(squares float64) bool {
	return distuv.ChiSquared{K: r.count()}.Survival(min(squares, 1e3*r.count())) < r.level
}

func (r residuals) isSerial() bool {
	const noticeable = 0.2
	return r.serial > max(noticeable, outlying(2*r.level, 1)/math.Sqrt(r.count()))
}

func (r residuals) isMisfit() bool {
	return r.count() > 0 && r.squares >= 0 && (r.isTooWide(r.squares) || r.isSerial() || slices.Max(r.sizes) > outlying(r.level, r.count()))
}

func (r residuals) symptom() string {
	if r.isTooWide(r.squares) {
		return fmt.Sprintf("its residuals are %.3g times as large as the stated noise allows", math.Sqrt(r.squares/r.count()))
	} else if r.isSerial() {
		return fmt.Sprintf("its residuals follow a pattern from row to row (correlation %.2f)", r.serial)
	}
	return "some rows lie further out than the stated noise allows"
}

// worst returns up to three places in sizes, the largest first.
func (r residuals) worst() []int {
	places := make([]int, len(r.sizes))
	floats.Argsort(slices.Clone(r.sizes), places)
	slices.Reverse(places)
	return places[:min(3, len(places))]
}

// isDueToFew says that the worst rows hold most of the misfit, or that the others fit.
func (r residuals) isDueToFew() bool {
	worst := r.sizes[r.worst()[0]]
	return worst > outlying(r.level, r.count()) && (worst*worst > 0.75*r.squares || worst > 8*median(slices.Clone(r.sizes)))
}

func (p *Problem) worstRows(o *observation, r residuals) string {
	var named []string
	for _, place := range r.worst() {
		data, row := p.observations.data, r.rows[place]
		where := fmt.Sprint("line ", data.Line(row))
		if p.RowNames != nil {
			where = p.RowNames[row]
		}
		named = append(named, fmt.Sprintf("%s (%s, off by %.3g sd)", where, data.Text(row, o.column.index), r.sizes[place]))
	}
	return human.List(named)
}

// likelySlip returns what in the table looks like a mistake, if anything does.
func (p *Problem) likelySlip(r residuals) string {
	if data := p.observations.data; data.time != nil {
		times := slices.DeleteFunc(slices.Clone(data.time.values), notFinite)
		if len(times) > 0 && finite(p.start) {
			if first, last := slices.Min(times), slices.Max(times); last > first && first-p.start > 10*(last-first) {
				return fmt.Sprintf(`The times begin at %g, long after the ODE's start at %g: dates may have been saved as day numbers. Set "start" under "ode".`, first, p.start)
			}
		}
	}
	if r.isDueToFew() {
		return "The first of these may be a slip, or a code for a missing value; if so, leave its cell empty."
	}
	return ""
}

func (p *Problem) likelyCause(o *observation, r residuals) string {
	data, cause := p.observations.data, p.likelySlip(r)
	switch {
	case cause != "":
	case r.isSerial():
		cause = "Check the model, the units and the priors' ranges." + p.observations.adviceOnCorrelation(o)
	default:
		cause = "The noise may be stated too small; make its size a parameter. Or else check the model, the units and the priors' ranges."
	}
	if p.observations.rows > 0 && p.RowNames == nil && !r.isDueToFew() {
		cause += " Check also that the simulator's predictions are in the order of the rows."
	}
	if sheet := data.ChosenSheet(); sheet != "" {
		cause += fmt.Sprintf(" Of the workbook's sheets, %s was read.", input.Quote(sheet))
	}
	return cause
}

// conflicts names the parameters far out in a tail of their prior. Near a bound, the prior may merely be vague.
func (p *Parameters) conflicts(draws [][]float64) (far []string) {
	names := p.Names()
	scores, z := make([][]float64, len(names)), make([]float64, len(names))
	for _, x := range draws {
		p.ToNormal(z, x)
		for j, score := range z {
			scores[j] = append(scores[j], score)
		}
	}
	for j, name := range names {
		family, _, _ := strings.Cut(p.priors[j], "(")
		score, hasTail := median(scores[j]), slices.Contains([]string{"normal", "lognormal", "student_t", "cauchy", "laplace", multiNormalName, maternName, learnedName}, family)
		hasTail = hasTail || score > 0 && (family == "exponential" || family == "gamma" || family == truncatedName && strings.HasSuffix(p.priors[j], "inf)"))
		if hasTail && math.Abs(score) > outlying(misfitLevel, float64(len(names))) {
			far = append(far, fmt.Sprintf("%s (%.3g sd)", name, math.Abs(score)))
		}
	}
	return far
}
