package problem

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest"
	"github.com/knothe-maps/knothe/internal/simulator"
	"github.com/knothe-maps/knothe/internal/workdir"
)

// fileModel is a program that is driven through its files.
type fileModel struct {
	folder  string
	source  *workdir.Source
	inputs  []inputFile
	outputs outputFiles
	// described holds the templates and instruction files.
	described []string
}

// inputFile is a template whose slot k has the outputs of values from ends[k] up to ends[k+1].
type inputFile struct {
	path string
	*pest.Template
	values *expr.Program
	ends   []int
}

func (l *loader) readFileModel(shape simulator.Shape) (*fileModel, error) {
	e, keys := l.simulator, l.modelKeys
	folder, err := keys["folder"].text("the folder in which the program runs")
	if err != nil {
		return nil, err
	}
	m := &fileModel{folder: filepath.Dir(e.doc.path)}
	if folder != "" {
		if m.folder, err = keys["folder"].existing(folder); err != nil {
			return nil, err
		}
	}
	l.noteUncheckedCommands(e.args)
	if err := l.readTemplates(m); err != nil {
		return nil, err
	}
	if err := l.readOutputs(m, shape); err != nil {
		return nil, err
	}
	if len(m.inputs) == 0 || len(m.outputs.files) == 0 {
		return nil, e.errorf(`"run" needs "write", like {input.txt: input.tpl}, and "read", like {output.csv: flow}`)
	}
	var made []string
	for _, f := range m.inputs {
		made = append(made, f.path)
	}
	for _, f := range m.outputs.files {
		made = append(made, f.path)
	}
	if m.source, err = workdir.List(m.folder, made); err != nil {
		return nil, e.errorf("cannot list the program's folder: %w", err)
	}
	return m, nil
}

// ownPath is that of a file which the program reads or writes.
func (m *fileModel) ownPath(f field) (string, error) {
	path, _ := pest.Locate(m.folder, f.key)
	if !filepath.IsLocal(path) || path == "." {
		return "", f.errorf("%s must lie inside the program's folder, of which each run gets a copy", input.Quote(f.key))
	}
	return filepath.FromSlash(path), nil
}

// describing finds a template or instruction file beside the problem, or else in the program's folder.
func (m *fileModel) describing(f field, written string) (path string, err error) {
	if path, err = f.existing(written); err != nil {
		found, exists := pest.Locate(m.folder, written)
		if !exists {
			return "", err
		}
		path = filepath.Join(m.folder, found)
	}
	m.described = append(m.described, path)
	return path, nil
}

func (l *loader) readTemplates(m *fileModel) error {
	entries, err := l.modelKeys["write"].entries()
	if err != nil {
		return err
	}
	slots, err := l.newSlotNames()
	if err != nil {
		return err
	}
	var templates []*pest.Template
	for _, entry := range entries {
		f, err := m.readTemplate(entry, slots)
		if err != nil {
			return err
		}
		m.inputs, templates = append(m.inputs, f), append(templates, f.Template)
	}
	pest.Agree(templates)
	return nil
}

func (m *fileModel) readTemplate(entry field, slots slotNames) (f inputFile, err error) {
	if f.path, err = m.ownPath(entry); err != nil {
		return f, err
	}
	path, err := entry.text("its template, such as input.tpl")
	if err == nil {
		path, err = m.describing(entry, path)
	}
	if err != nil {
		return f, err
	}
	text, err := templateText(path)
	if err != nil {
		return f, err
	}
	if f.Template, err = pest.ParseTemplate(path, text); err != nil {
		return f, err
	}
	if len(f.Slots) == 0 && !pest.IsTemplate(text) {
		return f, input.Errorf(path, 0, "the template has no slot, so every run would get the same input; mark each value as {{ name }}")
	}
	var values []expr.Value
	f.ends = []int{0}
	for _, slot := range f.Slots {
		term, err := slots.lower(slot)
		if err != nil {
			return f, input.Errorf(path, slot.Line, "%s", err.Error())
		}
		values = append(values, term.Values...)
		f.ends = append(f.ends, len(values))
	}
	f.values = slots.graph.Compile(0, values...)
	return f, nil
}

// templateText keeps a template's bytes, but for this system's line ends. Old programs count columns in bytes.
func templateText(path string) (string, error) {
	data, err := input.ReadFile(path, input.MaxFileBytes)
	if err != nil {
		return "", err
	}
	text := strings.TrimPrefix(string(data), "\ufeff")
	if strings.Contains(text, "\x00") {
		if text, err = input.Decode(path, data); err != nil {
			return "", err
		}
	}
	if text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text); runtime.GOOS == "windows" {
		text = strings.ReplaceAll(text, "\n", "\r\n")
	}
	return text, nil
}

// slotNames gives the slots of templates their meaning. Those of PEST's ignore case.
type slotNames struct {
	*names
	byLowerCase map[string]*expr.Node
	// onUse hears of each expression, for the fingerprint.
	onUse func(*expr.Node)
}

func (l *loader) newSlotNames() (slotNames, error) {
	s := slotNames{names: l.names, byLowerCase: map[string]*expr.Node{}}
	for _, r := range []role{constantRole, derivedRole, parameterRole} {
		for _, declared := range l.names.byRole[r] {
			s.byLowerCase[strings.ToLower(declared.name)] = &expr.Node{Kind: expr.Name, Word: declared.name, Text: declared.name}
		}
	}
	formulas, err := l.modelKeys["slots"].formulas()
	for _, f := range formulas {
		if _, err := s.parameterScope("a slot").scalars(f); err != nil {
			return s, err
		}
		s.byLowerCase[strings.ToLower(f.key)] = f.tree
	}
	l.slots = append(l.slots, formulas...)
	s.onUse = func(tree *expr.Node) { l.slots = append(l.slots, formula{tree: tree}) }
	return s, err
}

func (s slotNames) lower(slot pest.Slot) (expr.Term, error) {
	tree, within := s.byLowerCase[slot.Name], s.parameterScope("a template")
	if tree == nil || slot.Width == 0 {
		var err error
		if tree, err = expr.Parse(slot.Name); err != nil && slot.Width > 0 {
			return expr.Term{}, fmt.Errorf("there is no parameter %s", input.Quote(slot.Name))
		} else if err != nil {
			return expr.Term{}, err
		}
	}
	if s.onUse(tree); slot.Width == 0 {
		return s.graph.Lower(tree, within)
	}
	v, err := s.graph.LowerScalar(tree, within)
	return expr.Scalar(v), err
}

func (m *fileModel) fill(x []float64) ([]simulator.File, error) {
	files := make([]simulator.File, len(m.inputs))
	for i, f := range m.inputs {
		values := make([]float64, f.ends[len(f.ends)-1])
		f.values.Eval(values, x, nil)
		text, err := f.Fill(func(slot int) []float64 { return values[f.ends[slot]:f.ends[slot+1]] })
		if err != nil {
			return nil, fmt.Errorf("for %s, %w", f.path, err)
		}
		files[i] = simulator.File{Path: f.path, Text: text}
	}
	return files, nil
}

// read refuses an output such as a named pipe, whose reader would wait for ever now that the program has ended.
func (m *fileModel) read(folder string) (simulator.Output, error) {
	for _, f := range m.outputs.files {
		if path, exists := pest.Locate(folder, f.path); exists && !isRegular(filepath.Join(folder, path)) {
			return simulator.Output{}, fmt.Errorf("the output %s is no ordinary file, but a named pipe, a folder or a device", f.path)
		}
	}
	return m.outputs.read(folder)
}

var stopsAtFailure = regexp.MustCompile(`\bset +-[a-z]*e|errexit|\|\||\bexit\b`)

// noteUncheckedCommands is for a shell's script, whose status is that of its last command.
func (l *loader) noteUncheckedCommands(args []string) {
	if len(args) != 3 || args[1] != "-c" || !strings.HasSuffix(args[0], "sh") || stopsAtFailure.MatchString(args[2]) {
		return
	}
	if script := strings.NewReplacer("\\\n", "", "&&\n", "&&").Replace(strings.TrimSpace(args[2])); strings.Contains(script, "\n") {
		l.notef(`"run" has several commands, and a failure of any but the last would go unnoticed; write -ec in place of -c`)
	}
}

// tryProgram says why a program cannot start in its folder.
func (m *fileModel) tryProgram(name string) error {
	path := name
	if filepath.Base(name) != name && !filepath.IsAbs(name) {
		if !filepath.IsLocal(name) {
			return fmt.Errorf("the program %s lies outside the folder of which each run gets a copy; give its absolute path", input.Quote(name))
		}
		path, _ = filepath.Abs(filepath.Join(m.folder, name))
	}
	_, err := exec.LookPath(path)
	if _, missing := os.Stat(filepath.Join(m.folder, name)); err != nil && missing == nil && path == name {
		return fmt.Errorf("the program cannot start: %w; for the file in its folder, write ./%s", err, name)
	} else if err != nil {
		return fmt.Errorf("the program cannot start: %w", err)
	}
	return nil
}

func (m *fileModel) describe(d digest) {
	for _, f := range m.inputs {
		d.text("write", filepath.ToSlash(f.path))
	}
	for _, f := range m.outputs.files {
		d.text("read", slices.Concat([]string{filepath.ToSlash(f.path), m.outputs.delimiters}, f.columns)...)
	}
	m.outputs.describeMatching(d)
}

// hashFileModel covers the templates and the files that they or the command name, directly or not.
// The program writes to a copy of its folder, so those are inputs unless it reaches back to a log.
func (l *loader) hashFileModel(d digest, m *fileModel) error {
	s, watch := &l.problem.surroundings, &l.problem.files
	s.folder, s.args, s.isSearched = resolved(m.folder), l.simulator.args, true
	d.text("run", s.args...)
	d.formulas(l.names, "slot", l.slots...)
	m.describe(d)
	add := func(path string) error {
		if err := l.hashTree(d, path, anyFile); err != nil {
			return l.simulator.errorf("cannot read %s: %w", input.Quote(path), err)
		}
		return nil
	}
	for _, path := range m.described {
		if err := add(path); err != nil {
			return err
		}
	}
	described := watch.paths()
	var candidates []string
	for _, path := range m.source.Files() {
		candidates = append(candidates, filepath.Join(s.folder, path))
	}
	named := s.search(candidates, described)
	logged := loggedWords(s.folder, named)
	for _, path := range named {
		if logged[strings.ToLower(filepath.Base(path))] && !isProgram(path) {
			s.named = append(s.named, path)
			continue
		}
		d.file("path", s.nameOf(path))
		if err := add(path); err != nil {
			return err
		}
	}
	watch.allowLogs(len(described))
	return nil
}
