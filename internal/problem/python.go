package problem

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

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

var importLine = regexp.MustCompile(`(?m)^[ \t]*(?:from[ \t]+(\w+)|import[ \t]+(.+))`)

// hashPython adds the function's file, and the modules and packages beside it that it imports.
func (l *loader) hashPython(d digest) error {
	e := l.simulator
	d.text("python", e.python.File, e.python.Function)
	first := e.doc.resolve(e.python.File)
	for paths, at := []string{first}, 0; at < len(paths); at++ {
		if err := l.hashTree(d, paths[at], sourceFiles.MatchString); err != nil {
			return e.errorf("cannot read %s: %w", input.Quote(paths[at]), err)
		}
		source, _ := os.ReadFile(paths[at]) // A package is a folder, and was added whole.
		for _, parts := range importLine.FindAllStringSubmatch(string(source), -1) {
			for module := range strings.SplitSeq(parts[1]+parts[2], ",") {
				module, _, _ = strings.Cut(strings.Fields(module + " _")[0], ".")
				for _, name := range []string{module + ".py", module} {
					path := filepath.Join(filepath.Dir(first), name)
					if _, err := os.Stat(path); err == nil && module != "" && !slices.Contains(paths, path) {
						paths = append(paths, path)
					}
				}
			}
		}
	}
	return nil
}
