package problem

import (
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/table"
)

// listedColumns has the keys that may name a table in place of their lines, each with the column that holds its values.
var listedColumns = map[string]string{"parameters": "prior", "constants": "constant", "derived": "derived", "guess": "guess", "slots": "slot"}

func (f field) isListed() bool {
	return f.node.Kind == yaml.ScalarNode && listedColumns[f.key] != "" && strings.HasSuffix(strings.ToLower(f.node.Value), ".csv")
}

// listed returns an entry for each row of the table that has a value in f's column.
func (f field) listed() (entries []field, err error) {
	path, err := f.existing(f.node.Value)
	if err != nil {
		return nil, err
	}
	t, err := table.Read(path, nameColumn, listedColumns[f.key])
	if err != nil {
		return nil, err
	}
	names, err := t.Column(nameColumn)
	if err != nil {
		return nil, err
	}
	values, err := t.Column(listedColumns[f.key])
	if err != nil {
		return nil, err
	}
	doc, lines := &document{path: path}, map[string]int{}
	for row := range t.Len() {
		name, value, line := unguarded(t.Text(row, names)), unguarded(t.Text(row, values)), t.Line(row)
		if value == "" {
			continue
		} else if lines[name] != 0 {
			return nil, input.Errorf(path, line, "%s is given twice, here and on line %d", input.Quote(name), lines[name])
		}
		if lines[name] = line; f.key != "slots" {
			name = expr.Written(name)
		}
		entries = append(entries, field{doc: doc, key: name, line: line, node: &yaml.Node{Kind: yaml.ScalarNode, Value: value, Line: line}})
	}
	return entries, nil
}

// unguarded drops the apostrophe that keeps a spreadsheet from taking a text such as -5m for a formula.
func unguarded(cell string) string {
	if len(cell) > 1 && cell[0] == '\'' && strings.ContainsAny(cell[1:2], "=+-@") {
		return cell[1:]
	}
	return cell
}
