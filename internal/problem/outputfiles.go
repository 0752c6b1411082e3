package problem

import (
	"cmp"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest"
	"github.com/knothe-maps/knothe/internal/simulator"
	"github.com/knothe-maps/knothe/internal/table"
)

// nameColumn of the data is matched with the observations of instruction files.
const nameColumn = "name"

// outputFiles say how a program's files give its predictions, or its log-likelihood.
type outputFiles struct {
	files      []outputFile
	shape      simulator.Shape
	delimiters string
	// order, if set, has for each prediction the place of its value among all that are read.
	order []int
	// data is nil unless the output has a row for each of its rows. shared lists its columns that an output may repeat.
	data   *dataset
	shared []int
}

// outputFile has either columns or instructions.
type outputFile struct {
	path         string
	columns      []string
	instructions *pest.Instructions
	// matching is nil if the rows are taken in order.
	matching *matching
}

func (l *loader) readOutputs(m *fileModel, shape simulator.Shape) error {
	o, read := &m.outputs, l.modelKeys["read"]
	entries, err := read.entries()
	if err != nil {
		return err
	}
	o.shape = shape
	if o.delimiters, err = l.modelKeys["delimiters"].text(`characters that part numbers, such as "|"`); err != nil {
		return err
	}
	if shape.Predictions && l.data != nil {
		o.data = l.data
		for index, name := range l.data.Names() {
			if name != "" && !slices.ContainsFunc(l.observed, func(f formula) bool { return l.data.isColumn(index, f.key) }) {
				o.shared = append(o.shared, index)
			}
		}
	}
	var columns []string
	var instructed int
	for _, entry := range entries {
		f, err := l.readOutput(m, entry)
		if err != nil {
			return err
		}
		if o.files, columns = append(o.files, f), append(columns, f.columns...); f.instructions != nil {
			instructed++
		}
	}
	switch {
	case instructed > 0 && len(columns) > 0:
		return read.errorf(`"read" has both columns and instruction files; use one kind`)
	case instructed > 0 && shape.Rows > 0 && shape.Predictions:
		return l.matchNames(o)
	case len(columns) > 1 && len(columns) != len(shape.Columns):
		return read.errorf(`"read" names %d columns, but %d observed columns use "prediction"`, len(columns), len(shape.Columns))
	case len(columns) > 1:
		o.matchColumns(columns)
	}
	return nil
}

func (l *loader) readOutput(m *fileModel, entry field) (f outputFile, err error) {
	const wanted = "a column's name, a list of them, or an instruction file that ends in .ins"
	if f.path, err = m.ownPath(entry); err != nil {
		return f, err
	}
	listed := entry
	if entry.node.Kind == yaml.MappingNode {
		keys, err := entry.sectionOf(sections["read"]...)
		if err != nil {
			return f, err
		} else if listed = keys["column"]; !listed.given() {
			return f, entry.errorf(`%s needs a "column" to read`, input.Quote(entry.key))
		}
		if f.matching, err = l.readMatching(keys); err != nil {
			return f, err
		} else if f.matching != nil && m.outputs.data == nil {
			return f, keys["at"].errorf(`"at" picks predictions, but the likelihood does not use %q`, predictionName)
		}
	}
	for _, item := range listed.items() {
		name, err := item.text(wanted)
		if err != nil {
			return f, err
		}
		f.columns = append(f.columns, name)
	}
	if len(f.columns) == 0 {
		return f, listed.mismatch(wanted)
	} else if entry.node.Kind == yaml.MappingNode {
		return f, nil
	}
	// PEST's own projects give instruction files any ending.
	_, isFile := pest.Locate(m.folder, f.columns[0])
	if ending := filepath.Ext(f.columns[0]); len(f.columns) > 1 || !strings.EqualFold(ending, ".ins") && (!isFile || !hasInstructions(m.folder, f.columns[0])) {
		return f, nil
	}
	path, err := m.describing(entry, f.columns[0])
	if err != nil {
		return f, err
	}
	text, err := input.ReadText(path)
	if f.columns = nil; err == nil {
		f.instructions, err = pest.ParseInstructions(path, text, m.outputs.delimiters)
	}
	return f, err
}

func hasInstructions(folder, written string) bool {
	path, _ := pest.Locate(folder, written)
	text, err := input.ReadText(filepath.Join(folder, path))
	return err == nil && pest.IsInstructions(text)
}

// matchColumns pairs those read with those observed by name if all have one, and otherwise in order.
func (o *outputFiles) matchColumns(read []string) {
	for _, observed := range o.shape.Columns {
		at := slices.IndexFunc(read, func(name string) bool { return strings.EqualFold(name, observed) })
		if at < 0 {
			o.order = nil
			return
		}
		for row := range o.shape.Rows {
			o.order = append(o.order, at*o.shape.Rows+row)
		}
	}
}

// matchNames needs one instruction for each row of the data.
func (l *loader) matchNames(o *outputFiles) error {
	column, err := l.data.Column(nameColumn)
	if err != nil {
		return l.modelKeys["read"].errorf("an instruction file's observations are matched by name: %w", err)
	}
	l.problem.RowNames = l.data.texts(column)
	rows := map[string]int{}
	for row, name := range l.problem.RowNames {
		name = unguarded(name)
		l.problem.RowNames[row] = name
		if _, isTaken := rows[strings.ToLower(name)]; isTaken {
			return input.Errorf(l.data.Path(), l.data.Line(row), "the name %s is given twice", input.Quote(name))
		}
		rows[strings.ToLower(name)] = row
	}
	o.order = slices.Repeat([]int{-1}, l.data.Len())
	place := 0
	for _, f := range o.files {
		for _, observation := range f.instructions.Observations {
			switch row, isKnown := rows[observation.Name]; {
			case !isKnown:
				return input.Errorf(f.instructions.Path, observation.Line, "there is no observation %s; to skip a number, write !dum!", input.Quote(observation.Name))
			case o.order[row] >= 0:
				return input.Errorf(f.instructions.Path, observation.Line, "the observation %s is read a second time", input.Quote(observation.Name))
			default:
				o.order[row], place = place, place+1
			}
		}
	}
	if row := slices.Index(o.order, -1); row >= 0 {
		return input.Errorf(l.problem.Path, 0, "no instruction file reads the observation %s", input.Quote(l.problem.RowNames[row]))
	}
	return nil
}

func (o *outputFiles) read(folder string) (simulator.Output, error) {
	var values []float64
	for _, f := range o.files {
		own, err := o.readFile(folder, f)
		if err != nil {
			return simulator.Output{}, err
		}
		values = append(values, own...)
	}
	switch {
	case !o.shape.Predictions && (len(values) != 1 || math.IsNaN(values[0])):
		return simulator.Output{}, fmt.Errorf(`the problem uses no predictions, so the output must be one log-likelihood, but has %d values`, len(values))
	case !o.shape.Predictions:
		return simulator.Output{LogLikelihood: values[0]}, nil
	case o.order == nil:
		return simulator.Output{Predictions: values}, nil
	}
	predictions := make([]float64, len(o.order))
	for i, place := range o.order {
		predictions[i] = values[place]
	}
	return simulator.Output{Predictions: predictions}, nil
}

func (o *outputFiles) readFile(folder string, f outputFile) (values []float64, err error) {
	path, exists := pest.Locate(folder, f.path)
	if !exists {
		return nil, fmt.Errorf("the program wrote no %s", f.path)
	}
	if path = filepath.Join(folder, path); f.instructions != nil {
		data, err := input.ReadFile(path, 4*input.MaxFileBytes)
		if err != nil {
			return nil, err
		}
		return f.instructions.Read(f.path, string(data))
	}
	t, err := table.Read(path, f.columns...)
	if err != nil {
		return nil, err
	}
	var paired *pairing
	if f.matching != nil {
		paired, err = f.matching.pair(o.data.Table, t, f.path)
	} else if err = o.checkShared(f, t); err == nil && t.Len() != cmp.Or(o.shape.Rows, t.Len()) {
		err = fmt.Errorf(`%s has %d rows, but the data have %d; "at" would match them by a column`, f.path, t.Len(), o.shape.Rows)
	}
	if err != nil {
		return nil, err
	}
	for _, name := range f.columns {
		column, err := t.Column(name)
		if err != nil {
			return nil, err
		}
		own, err := t.Numbers(column)
		if err == nil && paired != nil {
			own, err = paired.pick(own)
		}
		if values = append(values, own...); err != nil {
			return nil, err
		}
	}
	return values, nil
}
