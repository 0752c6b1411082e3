package problem

import (
	"cmp"
	"errors"
	"math"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
)

// A formula is a field that holds an expression.
type formula struct {
	field
	tree *expr.Node
	// source is the expression on one line.
	source string
}

// yamlInfinities spells YAML's own infinities as expressions do.
var yamlInfinities = map[string]string{".inf": "inf", "+.inf": "inf", "-.inf": "-inf"}

// formula parses f's value. A YAML list of expressions is a vector.
func (f field) formula() (formula, error) {
	const wanted = "a number or an expression"
	var parts []string
	for _, item := range f.items() {
		text, err := item.text(wanted)
		if err != nil {
			return formula{}, err
		}
		if strings.HasPrefix(item.node.Tag, "!") && !strings.HasPrefix(item.node.Tag, "!!") {
			return formula{}, item.errorf("put the expression of %s in quotes: YAML gives %s a meaning of its own",
				input.Quote(f.key), input.Quote(item.node.Tag))
		}
		parts = append(parts, cmp.Or(yamlInfinities[strings.ToLower(text)], text))
	}
	if len(parts) == 0 {
		return formula{}, f.mismatch(wanted)
	}
	text := parts[0]
	if f.node.Kind == yaml.SequenceNode {
		text = "[" + strings.Join(parts, ",") + "]"
	}
	tree, err := expr.Parse(text)
	return formula{field: f, tree: tree, source: strings.Join(strings.Fields(text), " ")}, f.locate(err)
}

// formulas parses every entry under f.
func (f field) formulas() ([]formula, error) {
	entries, err := f.entries()
	if err != nil {
		return nil, err
	}
	formulas := make([]formula, len(entries))
	for i, entry := range entries {
		if formulas[i], err = entry.formula(); err != nil {
			return nil, err
		}
	}
	return formulas, nil
}

// locate turns a fault in f's expression into one at its line of the file.
func (f field) locate(err error) error {
	if fault, ok := errors.AsType[*expr.Error](err); ok {
		return input.Errorf(f.doc.path, f.doc.lineOf(f.node, fault.Offset), "%s: %s", shortKey(f.key), fault.Cause)
	}
	return err
}

// shortKey quotes a key only if it would otherwise garble a message.
func shortKey(key string) string {
	if quoted := input.Quote(key); quoted != `"`+key+`"` {
		return quoted
	}
	return key
}

// has reports whether the whole formula is a call of that distribution.
func (f formula) has(distribution string) bool {
	return f.tree.Kind == expr.Call && f.tree.Word == distribution
}

// mentions returns the names that the formula uses, in order and with repeats.
func (f formula) mentions() []string {
	var names []string
	f.tree.Walk(func(n *expr.Node) {
		if n.Kind == expr.Name {
			names = append(names, n.Word)
		}
	})
	return names
}

// whole reads a whole number from least to most, which may be written like 1e6 or
// 20_000. A field not given is zero.
func (f field) whole(least, most int) (int, error) {
	wanted := "a whole number from " + strconv.Itoa(least) + " to " + strconv.Itoa(most)
	text, err := f.text(wanted)
	if err != nil || !f.given() {
		return 0, err
	}
	number, err := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
	if err != nil || number != math.Floor(number) || number < float64(least) || number > float64(most) {
		return 0, f.mismatch(wanted)
	}
	return int(number), nil
}
