package problem

import (
	"cmp"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/simulator"
)

// DefaultInterpreter is the name under which this system's Python 3 is usually found.
func DefaultInterpreter() string {
	if runtime.GOOS == "windows" {
		return "python"
	}
	return "python3"
}

var pythonFunction = regexp.MustCompile(`^(.+\.py):([\pL_][\pL\pN_]*)$`)

func (e *external) readPython(interpreter field) error {
	const wanted = "a file and its function, such as model.py:simulate"
	text, err := e.text(wanted)
	parts := pythonFunction.FindStringSubmatch(text)
	if err != nil || parts == nil {
		return e.mismatch(wanted)
	}
	path, err := e.existing(parts[1])
	if err != nil {
		return err
	}
	if !filepath.IsAbs(parts[1]) {
		path, _ = filepath.Rel(filepath.Dir(e.doc.path), path)
	}
	name, err := interpreter.text("a program, such as python3 or .venv/bin/python")
	e.python = &simulator.Python{Interpreter: cmp.Or(name, DefaultInterpreter()), File: filepath.ToSlash(path), Function: parts[2]}
	return err
}

// offerData gives the function every column that is not observed. One that is not all numbers is text.
func (l *loader) offerData(p *simulator.Python) {
	p.Numbers, p.Texts = map[string][]float64{}, map[string][]string{}
	if l.data == nil {
		return
	}
	for index, name := range l.data.Names() {
		isObserved := func(f formula) bool {
			observed, err := l.data.Column(f.key)
			return err == nil && observed == index
		}
		if name == "" || slices.ContainsFunc(l.observed, isObserved) {
			continue
		}
		if values, err := l.data.Times(index, ""); err == nil {
			p.Numbers[name] = values
		} else {
			p.Texts[name] = l.data.texts(index)
		}
	}
}

func (l *loader) hashPython(d digest) error {
	e := l.simulator
	d.text("python", e.python.File, e.python.Function)
	if err := l.hashTree(d, e.doc.resolve(e.python.File), anyFile); err != nil {
		return e.errorf("cannot read %s: %w", input.Quote(e.python.File), err)
	}
	return nil
}
