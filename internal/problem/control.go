package problem

import (
	"errors"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest"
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
	if fault, ok := errors.AsType[*input.Error](err); ok && fault.File == path {
		fault.Line = 0 // It is a line of the conversion.
	} else if err == nil {
		p.Notes, p.isConverted, p.control = append(control.Notes, p.Notes...), true, control
	}
	return p, err
}

// Control returns the PEST control file that the problem stands for, or nil. Callers must not change it.
func (p *Problem) Control() *pest.Control { return p.control }
