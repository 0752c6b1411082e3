package problem

import (
	"errors"
	"path/filepath"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest"
	"github.com/knothe-maps/knothe/internal/pest/matrix"
	"github.com/knothe-maps/knothe/internal/table"
)

// loadControl reads the problem file that a PEST control file stands for.
func loadControl(path string) (*Problem, error) {
	control, err := pest.ReadControl(path)
	if err != nil {
		return nil, err
	}
	text, rows := control.Problem()
	data, err := table.Parse(path, rows, "name", "obsval")
	if err != nil {
		return nil, err
	}
	p, err := parseWith(path, text, &dataset{Table: data})
	if err == nil && control.Parcov != "" {
		err = correlateBy(p, filepath.Join(filepath.Dir(path), control.Parcov))
	}
	if fault, ok := errors.AsType[*input.Error](err); ok && fault.File == path {
		fault.Line = 0 // It is a line of the conversion.
	} else if err == nil {
		p.Notes, p.isConverted, p.control = append(control.Notes, p.Notes...), true, control
	}
	return p, err
}

func correlateBy(p *Problem, path string) error {
	m, err := matrix.Read(path, p.Parameters.Names())
	if err != nil {
		return err
	}
	correlations, err := (&loader{problem: p}).correlationOfMatrix(m, p.Parameters.Names())
	if err != nil {
		return err
	}
	return p.Parameters.correlate(correlations)
}

// Control returns the PEST control file that the problem stands for, or nil. Callers must not change it.
func (p *Problem) Control() *pest.Control { return p.control }
