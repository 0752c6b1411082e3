package pest

import (
	"math"
	"path/filepath"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest/matrix"
)

// readPrior puts a covariance's sds, or an ensemble's means and sds, in place of those that the bounds give.
func (c *Control) readPrior(s *sections) error {
	isCut, err := s.flag("ies_enforce_bounds", true)
	if err != nil {
		return err
	} else if c.isUncut = !isCut; c.isUncut {
		c.notef("ies_enforce_bounds is false, so the priors are not cut at the bounds")
	}
	covariance, ensemble := s.options["parcov"], s.options["ies_parameter_ensemble"]
	switch {
	case covariance.value != "" && ensemble.value != "":
		c.notef("the parameter ensemble %s is passed over, since parcov gives the prior", input.Quote(ensemble.value))
		fallthrough
	case covariance.value != "":
		return c.readParcov(covariance)
	case ensemble.value != "":
		return c.readParameterEnsemble(ensemble)
	}
	return nil
}

func (c *Control) adjustable() (parameters []*Parameter, names []string) {
	for i := range c.Parameters {
		if p := &c.Parameters[i]; p.IsAdjustable() {
			parameters, names = append(parameters, p), append(names, p.Name)
		}
	}
	return parameters, names
}

// matrixOf returns the file that an option names, and its path from the control file's folder.
func (c *Control) matrixOf(o option, ordered []string) (*matrix.Matrix, string, error) {
	folder := filepath.Dir(c.Path)
	if filepath.IsAbs(o.value) {
		folder = ""
	}
	path, exists := Locate(folder, o.value)
	if !exists {
		return nil, "", o.errorf("no such file: %s does not exist", input.Quote(o.value))
	}
	m, err := matrix.Read(filepath.Join(folder, path), ordered)
	return m, path, err
}

// covarianceOf needs a matrix that has every one of the names.
func (c *Control) covarianceOf(o option, names []string, kind string) (*matrix.Covariance, string, error) {
	m, path, err := c.matrixOf(o, names)
	if err != nil {
		return nil, "", err
	}
	covariance, err := m.Covariance(names)
	if err != nil {
		return nil, "", err
	}
	if k := slices.Index(covariance.SDs, 0); k >= 0 {
		return nil, "", o.errorf("the covariance %s lacks the %s %s", input.Quote(path), kind, input.Quote(names[k]))
	}
	return covariance, path, nil
}

func (c *Control) readParcov(o option) error {
	parameters, names := c.adjustable()
	covariance, path, err := c.covarianceOf(o, names, "adjustable parameter")
	if err != nil {
		return err
	}
	for k, p := range parameters {
		p.SD = covariance.SDs[k]
	}
	c.Parcov = path
	return nil
}

func (c *Control) readParameterEnsemble(o option) error {
	parameters, names := c.adjustable()
	m, path, err := c.matrixOf(o, nil)
	if err != nil {
		return err
	}
	draws, err := m.Draws(names, func(k int) bool { return parameters[k].IsLog() })
	if err != nil {
		return err
	}
	if err := c.readFixed(m, path); err != nil {
		return err
	}
	var constant []string
	for k, p := range parameters {
		if draws[k] == nil {
			return o.errorf("the ensemble %s lacks the adjustable parameter %s", input.Quote(path), input.Quote(p.Name))
		}
		if p.Mean, p.SD = stat.MeanStdDev(draws[k], nil); p.IsLog() {
			p.Mean = math.Pow(10, p.Mean)
		}
		if slices.Min(draws[k]) == slices.Max(draws[k]) {
			p.Transform, p.Fixed, constant = "fixed", p.Mean, append(constant, p.Name)
		}
	}
	if len(constant) == len(parameters) {
		return o.errorf("the realisations of %s are all the same, so they give no prior", input.Quote(path))
	} else if len(constant) > 0 {
		c.notef("%s gives %s the same value in every realisation, which is taken as fixed", input.Quote(path), some(constant))
	}
	c.Ensemble, c.isSingular = path, len(draws[0]) <= len(parameters)-len(constant)
	return nil
}

// readFixed takes the values that an ensemble gives to fixed parameters, as PESTPP-IES does.
func (c *Control) readFixed(m *matrix.Matrix, path string) error {
	var fixed []*Parameter
	var names, varying []string
	for i := range c.Parameters {
		if p := &c.Parameters[i]; p.Transform == "fixed" {
			fixed, names = append(fixed, p), append(names, p.Name)
		}
	}
	draws, err := m.Draws(names, nil)
	for k, values := range draws {
		if values != nil && slices.Min(values) == slices.Max(values) {
			fixed[k].Fixed = values[0]
		} else if values != nil {
			varying = append(varying, names[k])
		}
	}
	if len(varying) > 0 {
		c.notef("%s varies the fixed parameter %s, as PESTPP-IES would; here each keeps its initial value, so make it adjustable if its uncertainty matters",
			input.Quote(path), some(varying))
	}
	return err
}
