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

const pythonName = `[\pL_][\pL\pN_]*`

var (
	pythonFunction = regexp.MustCompile(`^(.+\.py|` + pythonName + `(?:\.` + pythonName + `)*):(` + pythonName + `)$`)
	relativeImport = regexp.MustCompile(`(?m)(?:^|[;:])[ \t]*from[ \t]+\.`)
)

func (e *external) readPython(interpreter field) error {
	const wanted = "a file or a module and its function, such as model.py:simulate or package.module:simulate"
	text, err := e.text(wanted)
	parts := pythonFunction.FindStringSubmatch(text)
	if err != nil || parts == nil {
		return e.mismatch(wanted)
	}
	source := parts[1]
	if isPythonFile(source) {
		if source, err = e.existing(source); err != nil {
			return err
		}
		if !filepath.IsAbs(parts[1]) {
			source, _ = filepath.Rel(filepath.Dir(e.doc.path), source)
		}
	}
	name, err := interpreter.text("a program, such as python3 or .venv/bin/python")
	e.python = &simulator.Python{Interpreter: fromHome(cmp.Or(name, DefaultInterpreter())), Source: filepath.ToSlash(source), Function: parts[2]}
	e.readFunction()
	return err
}

func isPythonFile(source string) bool { return strings.HasSuffix(source, ".py") }

// offerData gives the function every column that is not observed. One that is not all numbers is text.
func (l *loader) offerData(p *simulator.Python) {
	p.Numbers, p.Texts = map[string][]float64{}, map[string][]string{}
	for index, name := range l.unobservedColumns() {
		if values, err := l.data.Times(index, ""); err == nil {
			p.Numbers[name] = values
		} else {
			p.Texts[name] = l.data.texts(index)
		}
	}
}

// readFunction finds the function's source, and what that shows of its arguments.
func (e *external) readFunction() {
	folder := resolved(filepath.Dir(e.doc.path))
	if isPythonFile(e.python.Source) {
		e.modules = []string{resolved(e.doc.resolve(e.python.Source))}
	} else {
		e.modules = moduleFiles(folder, e.python.Source)
	}
	sources := slices.Concat(e.modules, importsOf(folder, e.modules))
	e.signature = signatureAmong(slices.Concat(sources, packageFiles(sources)), e.python.Function)
}

// moduleFiles returns that of a module and then those of the packages above it, or none if it is installed elsewhere.
func moduleFiles(folder, module string) []string {
	for _, root := range slices.Concat([]string{"."}, filepath.SplitList(os.Getenv("PYTHONPATH")), []string{"src"}) {
		if !filepath.IsAbs(root) {
			root = filepath.Join(folder, root)
		}
		path := filepath.Join(root, strings.ReplaceAll(module, ".", "/"))
		if isRegular(path+".py") || isRegular(filepath.Join(path, "__init__.py")) {
			f := importFinder{roots: []string{root}}
			f.addModule("", module)
			slices.Reverse(f.files)
			return f.files
		}
	}
	return nil
}

// packageFiles returns the further files that are loaded because the sources lie in packages.
func packageFiles(sources []string) []string {
	if len(sources) == 0 {
		return nil
	}
	files := slices.Clone(sources)
	for _, path := range sources {
		if code := withoutComments(path, readSmall(path, largestText)); relativeImport.Match(code) {
			packages, _ := packagesAbove(path)
			files = append(files, slices.DeleteFunc(packages, func(path string) bool { return slices.Contains(files, path) })...)
		}
	}
	_, root := packagesAbove(sources[0])
	return slices.Concat(files, importsOf(root, files))[len(sources):]
}

// packagesAbove returns the __init__.py of each package that holds a file, and the folder from which the outermost is imported.
func packagesAbove(path string) (files []string, root string) {
	for root = filepath.Dir(path); isRegular(filepath.Join(root, "__init__.py")) && root != filepath.Dir(root); root = filepath.Dir(root) {
		files = append(files, filepath.Join(root, "__init__.py"))
	}
	return files, root
}

func (l *loader) hashPython(d digest) error {
	e := l.simulator
	d.text("python", e.python.Source, e.python.Function)
	if len(e.modules) == 0 && !l.modelKeys["files"].given() && !l.modelKeys["version"].given() {
		l.notef(`the module %s lies outside the problem's folder, so a change to it may go unnoticed: list it under "files", or change "version" with it`, e.python.Source)
	}
	for _, path := range e.modules {
		if err := l.hashTree(d, path, anyFile); err != nil {
			return e.errorf("cannot read %s: %w", input.Quote(e.python.Source), err)
		}
	}
	return nil
}
