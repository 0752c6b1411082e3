package pest

import (
	"bytes"
	"fmt"
	"math"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/table"
)

// The tables that a converted problem refers to.
const (
	DataFile       = "problem-data.csv"
	ParametersFile = "problem-parameters.csv"
)

// A declaration is what a problem file says of a parameter, under each of its keys.
type declaration struct {
	name, group string
	values      [len(declaredKeys)]string
}

const (
	asPrior = iota
	asConstant
	asDerived
	asGuess
	asSlot
)

// declaredKeys has each key of the problem file, and its column in the ParametersFile.
var declaredKeys = [...]struct{ key, column string }{
	asPrior: {"parameters", "prior"}, asConstant: {"constants", "constant"}, asDerived: {"derived", "derived"}, asGuess: {"guess", "guess"}, asSlot: {"  slots", "slot"},
}

// Problem returns the control file as a problem file for the same folder, and its table of data.
func (c *Control) Problem() (problem, data []byte) {
	return c.problemText(c.declarations(), false), c.dataTable()
}

// Editable returns the same problem, and its tables by their names. Many parameters get a table of their own.
func (c *Control) Editable() (problem []byte, tables map[string][]byte) {
	const mostInline = 50
	all, tables := c.declarations(), map[string][]byte{DataFile: c.dataTable()}
	if len(all) > mostInline {
		tables[ParametersFile] = parametersTable(all)
	}
	return c.problemText(all, len(all) > mostInline), tables
}

func (c *Control) declarations() []declaration {
	all := make([]declaration, len(c.Parameters))
	for i, p := range c.Parameters {
		d := &all[i]
		switch d.name, d.group = p.Name, p.Group; p.Transform {
		case "none":
			d.values[asPrior] = fmt.Sprintf("normal(%g, %g)", p.Mean, p.SD)
		case "log":
			d.values[asPrior] = fmt.Sprintf("lognormal(log(%g), %g)", p.Mean, p.SD*math.Ln10)
		case "fixed":
			d.values[asConstant] = fmt.Sprintf("%g", p.Fixed)
		default:
			d.values[asDerived] = fmt.Sprintf("%s * %g", expr.Written(p.Parent), p.Ratio)
		}
		if p.IsAdjustable() && !c.isUncut {
			d.values[asPrior] = fmt.Sprintf("truncated(%s, %g, %g)", d.values[asPrior], p.Lower, p.Upper)
		}
		// The initial values need not lie in a small ensemble's span.
		if p.IsAdjustable() && !c.isSingular {
			d.values[asGuess] = fmt.Sprintf("%g", p.clamp(p.Initial))
		}
		if p.Scale != 1 || p.Offset != 0 {
			d.values[asSlot] = fmt.Sprintf("%s * %g + %g", expr.Written(p.Name), p.Scale, p.Offset)
		}
	}
	return all
}

func (c *Control) problemText(all []declaration, isTabled bool) []byte {
	text := fmt.Appendf(nil, "# Converted from %s. A lognormal's sd is that of the natural logarithm.\n", strconv.Quote(filepath.Base(c.Path)))
	section := func(heading, body string) {
		if body != "" {
			text = fmt.Appendf(text, "%s:\n%s", heading, body)
		}
	}
	declare := func(as int) {
		if body := declared(all, as); isTabled && body != "" {
			text = fmt.Appendf(text, "%s: %s # its column %q\n", declaredKeys[as].key, ParametersFile, declaredKeys[as].column)
		} else {
			section(declaredKeys[as].key, body)
		}
	}
	declare(asPrior)
	section("correlation", entry("matrix", c.Parcov)+entry("ensemble", c.Ensemble)+entry("noise", c.Obscov))
	declare(asConstant)
	declare(asDerived)
	declare(asGuess)
	shell := "sh, -c, " + scalar(script(c.Commands))
	if runtime.GOOS == "windows" {
		shell = "cmd, /C, " + scalar(strings.Join(c.Commands, " && "))
	}
	section("model", "  run: ["+shell+"]\n"+entry("delimiters", c.Delimiters))
	section("  write", pairs(c.Templates))
	section("  read", pairs(c.Instructions))
	declare(asSlot)
	law := "normal"
	if c.hasOneSided() {
		law = "one_sided"
	}
	return fmt.Appendf(text, "data: %s\nobservations:\n  obsval: %s(prediction, obssd)\n", DataFile, law)
}

func declared(all []declaration, as int) string {
	var text strings.Builder
	for _, d := range all {
		switch value := d.values[as]; {
		case value == "":
		case as == asSlot:
			fmt.Fprintf(&text, "    %s: %s\n", scalar(d.name), scalar(value))
		case as == asDerived:
			fmt.Fprintf(&text, "  %s: %s\n", scalar(expr.Written(d.name)), scalar(value))
		default:
			fmt.Fprintf(&text, "  %s: %s\n", scalar(expr.Written(d.name)), value)
		}
	}
	return text.String()
}

func entry(key, value string) string {
	if value == "" {
		return ""
	}
	return fmt.Sprintf("  %s: %s\n", key, scalar(value))
}

// script runs each command in a shell of its own, as PEST++ does, and stops at the first that fails.
func script(commands []string) string {
	if len(commands) == 1 {
		return commands[0]
	}
	var text strings.Builder
	for _, command := range commands {
		fmt.Fprintf(&text, "( %s\n) || exit\n", command)
	}
	return text.String()
}

func pairs(all []Pair) string {
	var text strings.Builder
	for _, p := range all {
		fmt.Fprintf(&text, "    %s: %s\n", scalar(p.Model), scalar(p.PEST))
	}
	return text.String()
}

// scalar quotes all but plain names. Go's escapes are YAML's too.
func scalar(text string) string {
	if expr.IsName(text) && text != "null" {
		return text
	}
	return strconv.Quote(text)
}

func (c *Control) hasOneSided() bool {
	return slices.ContainsFunc(c.Measurements, Measurement.IsOneSided)
}

// dataTable leaves a forecast's cells empty.
func (c *Control) dataTable() []byte {
	var text bytes.Buffer
	rows, header := table.NewWriter(&text), []string{"name", "group", "obsval", "obssd"}
	if c.hasOneSided() {
		header = append(header, "greater_than", "less_than")
	}
	rows.Header(header...)
	for _, m := range c.Measurements {
		numbers := slices.Repeat([]float64{math.NaN()}, 4)
		if m.SD > 0 {
			numbers[0], numbers[1] = m.Value, m.SD
		}
		for k, end := range []float64{m.Permitted.Above, m.Permitted.Below} {
			if m.IsOneSided() && !math.IsInf(end, 0) {
				numbers[2+k] = end
			}
		}
		rows.Text(m.Name)
		rows.Text(m.Group)
		rows.Numbers(numbers[:len(header)-2])
		rows.EndRow()
	}
	_ = rows.Flush() // A buffer never fails.
	return text.Bytes()
}

func parametersTable(all []declaration) []byte {
	var text bytes.Buffer
	rows, header := table.NewWriter(&text), []string{"name", "group"}
	for _, k := range declaredKeys {
		header = append(header, k.column)
	}
	rows.Header(header...)
	for _, d := range all {
		rows.Text(d.name)
		rows.Text(d.group)
		for _, value := range d.values {
			if number, err := strconv.ParseFloat(value, 64); err == nil {
				rows.Number(number)
			} else {
				rows.Text(value)
			}
		}
		rows.EndRow()
	}
	_ = rows.Flush() // A buffer never fails.
	return text.Bytes()
}
