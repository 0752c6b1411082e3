package pest

import (
	"cmp"
	"math"
	"regexp"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest/matrix"
)

// Measurement is an observation. One with an SD of 0 is not fitted.
type Measurement struct {
	Name, Group string
	Value, SD   float64
	Permitted   Interval
	// isWeighted says that the SD is the inverse of the weight.
	isWeighted bool
}

// IsOneSided says that some outputs other than the value cost nothing.
func (m Measurement) IsOneSided() bool { return m.Permitted != Interval{} }

// Interval holds the outputs that a one-sided observation permits. The zero value holds none.
type Interval struct{ Above, Below float64 }

// NewInterval takes NaN for an end that is not given.
func NewInterval(above, below float64) Interval {
	switch {
	case math.IsNaN(above) && math.IsNaN(below):
		return Interval{}
	case math.IsNaN(above):
		return Interval{math.Inf(-1), below}
	case math.IsNaN(below):
		return Interval{above, math.Inf(1)}
	}
	return Interval{above, below}
}

// Residual is 0 for a permitted output.
func (in Interval) Residual(observed, output float64) float64 {
	if in.Above < output && output < in.Below {
		return 0
	}
	return observed - output
}

// The signs are as PESTPP-IES has them.
var lessThan, greaterThan = regexp.MustCompile(`^(l_|less|>@)`), regexp.MustCompile(`^(g_|greater|<@)`)

func (c *Control) readMeasurements(s *sections) error {
	seen := map[string]bool{}
	for _, r := range s.rows["observation data"] {
		m, err := readMeasurement(r)
		if err != nil {
			return err
		} else if seen[m.Name] || m.Name == "" {
			return r.errorf("each observation needs a name of its own, but this is %s", input.Quote(m.Name))
		}
		seen[m.Name], c.Measurements = true, append(c.Measurements, m)
	}
	for _, r := range s.rows["observation groups"] {
		// A second word is a target or a covariance matrix's file.
		for _, word := range r.words[1:] {
			if _, isNumber := matrix.ParseNumber(word); !isNumber && r.columns == nil && !strings.HasPrefix(strings.ToLower(r.words[0]), "regul") {
				return r.errorf("the covariance file %s of an observation group is not supported; name the matrix in ++obscov instead", input.Quote(word))
			}
		}
	}
	if len(c.Measurements) == 0 {
		return input.Errorf(c.Path, 0, `"* observation data" has no observation`)
	}
	return nil
}

func readMeasurement(r row) (Measurement, error) {
	m := Measurement{Name: strings.ToLower(r.get(0, "obsnme", "name")), Group: strings.ToLower(r.get(3, "obgnme", "group"))}
	weight, err := r.number(math.NaN(), 2, "weight")
	if err != nil || weight == 0 {
		return m, err
	}
	value, badValue := r.number(math.NaN(), 1, "obsval", "value")
	sd, badSD := r.optional("standard_deviation")
	above, badAbove := r.optional("greater_than")
	below, badBelow := r.optional("less_than")
	switch err := cmp.Or(badValue, badSD, badAbove, badBelow); {
	case err != nil:
		return m, err
	case weight < 0 || sd < 0:
		return m, r.errorf("the weight and sd of %s cannot be negative", input.Quote(m.Name))
	case strings.EqualFold(r.get(-1, "drop_violations"), "true"):
		return m, r.errorf("drop_violations is not supported, and ignoring it would change the answer; give %s a large weight instead", input.Quote(m.Name))
	case lessThan.MatchString(m.Group):
		above, below = math.NaN(), value
	case greaterThan.MatchString(m.Group):
		above, below = value, math.NaN()
	}
	if m.Value, m.SD, m.Permitted = value, sd, NewInterval(above, below); !(sd > 0) {
		m.SD, m.isWeighted = 1/weight, true
	}
	return m, nil
}

func (c *Control) fitted() (measurements []*Measurement, names []string) {
	for i := range c.Measurements {
		if m := &c.Measurements[i]; m.SD > 0 {
			measurements, names = append(measurements, m), append(names, m.Name)
		}
	}
	return measurements, names
}

// readNoise puts the sds of a covariance or of an ensemble in place of those that the weights give.
func (c *Control) readNoise(s *sections) (err error) {
	switch covariance, ensemble := s.options["obscov"], s.options["ies_observation_ensemble"]; {
	case covariance.value != "" && ensemble.value != "":
		c.notef("the ensemble of noise %s is passed over, since obscov gives the noise", input.Quote(ensemble.value))
		fallthrough
	case covariance.value != "":
		err = c.readObscov(covariance)
	case ensemble.value != "":
		err = c.readNoiseEnsemble(ensemble)
	}
	if slices.ContainsFunc(c.Measurements, func(m Measurement) bool { return m.isWeighted }) {
		c.notef("each weight is read as 1/sd of its observation's noise; weights that only balance groups give a posterior of the wrong width")
	}
	return err
}

func (c *Control) readObscov(o option) error {
	measurements, names := c.fitted()
	covariance, path, err := c.covarianceOf(o, names, "observation")
	if err != nil {
		return err
	}
	for k, m := range measurements {
		m.SD, m.isWeighted = covariance.SDs[k], false
	}
	if c.noise, _, err = covariance.Standardised(); c.noise != nil {
		c.Obscov = path
	}
	return err
}

func (c *Control) readNoiseEnsemble(o option) error {
	measurements, names := c.fitted()
	ensemble, path, err := c.matrixOf(o, nil)
	if err != nil {
		return err
	}
	draws, err := ensemble.Draws(names, nil)
	if err != nil {
		return err
	}
	var constant, offCentre []string
	for k, m := range measurements {
		if draws[k] == nil {
			return o.errorf("the ensemble %s lacks the observation %s", input.Quote(path), input.Quote(m.Name))
		}
		mean, sd := stat.MeanStdDev(draws[k], nil)
		if slices.Min(draws[k]) == slices.Max(draws[k]) {
			constant = append(constant, m.Name)
		} else {
			m.SD, m.isWeighted = sd, false
		}
		if math.Abs(mean-m.Value) > m.SD*max(0.5, 5/math.Sqrt(float64(len(draws[k])))) {
			offCentre = append(offCentre, m.Name)
		}
	}
	if len(constant) > 0 {
		c.notef("%s adds no noise to %s, so the control file gives its sd", input.Quote(path), some(constant))
	}
	if len(offCentre) > 0 {
		c.notef("%s does not centre on the observed value of %s; the control file's value is fitted", input.Quote(path), some(offCentre))
	}
	return nil
}
