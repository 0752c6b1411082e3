package problem

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
)

// A field is a key of the file and its value. The zero field is one not given.
type field struct {
	doc  *document
	key  string
	line int
	node *yaml.Node
}

// sections lists the keys that may stand under each key with fixed contents.
var sections = map[string][]string{
	"": {
		"parameters", "correlation", "constants", "constraints", "model", "data", "observations", "log_likelihood", "derived", "event", "guess",
		"series", "plot", "settings",
	},
	"model": {
		"ode", "python", "command", "run", "umbridge", "timeout", "files", "version", "stochastic", "cores", "parameters",
		"interpreter", "folder", "write", "read", "slots", "delimiters",
	},
	"ode":      {"initial", "equations", "time", "start", "end", "rtol", "atol", "let", "group", "doses", "inputs", "when"},
	"read":     {"column", "at", "between"},
	"plot":     {"x"},
	"data":     {"file", "sheet"},
	"umbridge": {"url", "name", "config", "returns", "concurrency"},
	"settings": {"seed", "ess", "accuracy", "max_evaluations", "batch", "eager", "alpha", "degree", "on_failure", "schedule", "samples_per_layer"},
}

func (f field) given() bool { return f.node != nil }

func (f field) errorf(format string, args ...any) error {
	return input.Errorf(f.doc.path, f.line, format, args...)
}

func (f field) child(key string, line int, node *yaml.Node) field {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	return field{doc: f.doc, key: key, line: line, node: node}
}

// mismatch says that the value is not of the form wanted.
func (f field) mismatch(wanted string) error {
	found := input.Quote(f.node.Value)
	switch {
	case f.node.Kind == yaml.MappingNode:
		found = "keys with values"
	case f.node.Kind == yaml.SequenceNode:
		found = "a list"
	case f.node.Value == "":
		found = "nothing"
	}
	if f.node.Kind != yaml.ScalarNode && f.node.Line <= len(f.doc.lines) {
		found += " at " + input.Quote(strings.TrimSpace(f.doc.lines[f.node.Line-1]))
	}
	if f.key == "" {
		return f.errorf("expected %s, but found %s", wanted, found)
	}
	return f.errorf("%s needs %s, but has %s", input.Quote(f.key), wanted, found)
}

// entries returns the keys under f, in order.
func (f field) entries() ([]field, error) {
	if !f.given() || isBlank(f.node) {
		return nil, nil
	}
	if f.isListed() {
		return f.listed()
	}
	if f.node.Kind != yaml.MappingNode {
		return nil, f.mismatch(`lines of the form "name: value", with a space after the colon`)
	}
	var entries []field
	lines := map[string]int{}
	for pair := range slices.Chunk(f.node.Content, 2) {
		entry := f.child(pair[0].Value, pair[0].Line, pair[1])
		switch {
		case pair[0].Kind != yaml.ScalarNode:
			return nil, f.child("", entry.line, pair[0]).mismatch("a name")
		case lines[entry.key] != 0:
			return nil, entry.errorf("%s is given twice, here and on line %d", input.Quote(entry.key), lines[entry.key])
		case f.node.Style&yaml.FlowStyle != 0 && strings.Count(entry.key, ")") > strings.Count(entry.key, "("):
			return nil, entry.errorf("a comma inside {…} cuts the value off before %s; put the value in quotes, or on a line of its own",
				input.Quote(entry.key))
		}
		entries, lines[entry.key] = append(entries, entry), entry.line
	}
	return entries, nil
}

// section returns the keys under f, which must be among those that sections lists.
func (f field) section() (map[string]field, error) { return f.sectionOf(sections[f.key]...) }

func (f field) sectionOf(keys ...string) (map[string]field, error) {
	entries, err := f.entries()
	if err != nil {
		return nil, err
	}
	section := map[string]field{}
	for _, entry := range entries {
		if !slices.Contains(keys, entry.key) {
			return nil, entry.errorf("unknown key %s%s", input.Quote(entry.key), keyHint(entry.key, keys))
		}
		section[entry.key] = entry
	}
	return section, nil
}

func keyHint(key string, here []string) string {
	for _, home := range slices.Sorted(maps.Keys(sections)) {
		switch {
		case !slices.Contains(sections[home], key):
		case home == "":
			return " here; it belongs at the top level, with no indentation"
		default:
			return fmt.Sprintf(" here; it belongs directly under %q", home)
		}
	}
	return expr.Suggest(key, here) + " (the keys here are " + strings.Join(here, ", ") + ")"
}

// text returns a scalar as it was written, so that y is no boolean and 1.10 no
// number. A field not given has none.
func (f field) text(wanted string) (string, error) {
	switch {
	case !f.given():
		return "", nil
	case f.node.Kind != yaml.ScalarNode || f.node.Value == "":
		return "", f.mismatch(wanted)
	}
	return f.node.Value, nil
}

// choice returns a scalar that must be one of the options.
func (f field) choice(options ...string) (string, error) {
	wanted := "one of " + strings.Join(options, ", ")
	text, err := f.text(wanted)
	if err == nil && f.given() && !slices.Contains(options, text) {
		return "", f.errorf("%s needs %s, but has %s%s", input.Quote(f.key), wanted, input.Quote(text), expr.Suggest(text, options))
	}
	return text, err
}

// items returns the elements of a list, or a lone value as a list of one.
func (f field) items() []field {
	switch {
	case !f.given() || isBlank(f.node):
		return nil
	case f.node.Kind != yaml.SequenceNode:
		return []field{f}
	}
	items := make([]field, len(f.node.Content))
	for i, node := range f.node.Content {
		items[i] = f.child(f.key, node.Line, node)
	}
	return items
}

// resolve returns where a path written in the file points. One written on Windows
// works elsewhere too.
func (d *document) resolve(path string) string {
	join := func(path string) string {
		if filepath.IsAbs(path) {
			return path
		}
		return filepath.Join(filepath.Dir(d.path), path)
	}
	if _, err := os.Stat(join(path)); err == nil {
		return join(path)
	}
	return join(strings.ReplaceAll(path, `\`, "/"))
}

// existing resolves a path that f names, which must exist.
func (f field) existing(path string) (string, error) {
	resolved := f.doc.resolve(path)
	if _, err := os.Stat(resolved); !errors.Is(err, fs.ErrNotExist) {
		return resolved, nil // whoever reads it reports any other fault
	}
	var siblings []string
	entries, _ := os.ReadDir(filepath.Dir(resolved))
	for _, entry := range entries {
		siblings = append(siblings, entry.Name())
	}
	hint := "; paths are relative to the problem file"
	if _, near := input.Nearest(filepath.Base(resolved), siblings); near {
		hint = expr.Suggest(filepath.Base(resolved), siblings)
	}
	return "", f.errorf("no such file: %s does not exist%s", input.Quote(path), hint)
}
