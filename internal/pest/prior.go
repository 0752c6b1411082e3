package pest

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest/matrix"
)

// readPrior puts a covariance's sds, or an ensemble's means and sds, in place of those that the bounds give.
func (c *Control) readPrior(s *sections) error {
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

func (c *Control) readParcov(o option) error {
	parameters, names := c.adjustable()
	m, path, err := c.matrixOf(o, names)
	if err != nil {
		return err
	}
	covariance, err := m.Covariance(names)
	if err != nil {
		return err
	}
	if k := slices.Index(covariance.SDs, 0); k >= 0 {
		return o.errorf("the covariance %s lacks the adjustable parameter %s", input.Quote(path), input.Quote(names[k]))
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
	c.Ensemble, c.isSingular = path, len(m.Rows) <= len(parameters)-len(constant)
	return nil
}

// some names the first of several names, and counts the others.
func some(names []string) string {
	if len(names) == 1 {
		return input.Quote(names[0])
	}
	return fmt.Sprintf("%s and %d more", input.Quote(names[0]), len(names)-1)
}
