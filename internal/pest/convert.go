package pest

import (
	"bytes"
	"fmt"
	"math"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/table"
)

// DataFile is the name of the table that Problem refers to.
const DataFile = "problem-data.csv"

// Problem returns the control file as a problem file for the same folder, and its table.
func (c *Control) Problem() (problem, data []byte) {
	var parameters, constants, derived, slots, guess strings.Builder
	initial := map[string]float64{}
	for _, p := range c.Parameters {
		initial[p.Name] = p.Initial
	}
	for _, p := range c.Parameters {
		switch key := scalar(expr.Written(p.Name)); p.Transform {
		case "none":
			fmt.Fprintf(&parameters, "  %s: truncated(normal(%g, %g), %g, %g)\n", key, p.Mean, p.SD, p.Lower, p.Upper)
		case "log":
			fmt.Fprintf(&parameters, "  %s: truncated(lognormal(log(%g), %g), %g, %g)\n", key, p.Mean, p.SD*math.Ln10, p.Lower, p.Upper)
		case "fixed":
			fmt.Fprintf(&constants, "  %s: %g\n", key, p.Fixed)
		default:
			fmt.Fprintf(&derived, "  %s: %s\n", key, scalar(fmt.Sprintf("%s * %g", expr.Written(p.Parent), p.Initial/initial[p.Parent])))
		}
		if p.IsAdjustable() {
			fmt.Fprintf(&guess, "  %s: %g\n", scalar(expr.Written(p.Name)), p.Initial)
		}
		if p.Scale != 1 || p.Offset != 0 {
			fmt.Fprintf(&slots, "    %s: %s\n", scalar(p.Name), scalar(fmt.Sprintf("%s * %g + %g", expr.Written(p.Name), p.Scale, p.Offset)))
		}
	}
	text := fmt.Appendf(nil, "# Converted from %s. A prior is normal around the initial value, and cut at the bounds.\n", strconv.Quote(filepath.Base(c.Path)))
	section := func(heading, body string) {
		if body != "" {
			text = fmt.Appendf(text, "%s:\n%s", heading, body)
		}
	}
	section("parameters", parameters.String())
	section("constants", constants.String())
	section("derived", derived.String())
	section("guess", guess.String())
	shell := "sh, -c, " + scalar(script(c.Commands))
	if runtime.GOOS == "windows" {
		shell = "cmd, /C, " + scalar(strings.Join(c.Commands, " && "))
	}
	section("model", "  run: ["+shell+"]\n")
	section("  write", pairs(c.Templates))
	section("  read", pairs(c.Instructions))
	section("  slots", slots.String())
	if c.Delimiters != "" {
		text = fmt.Appendf(text, "  delimiters: %s\n", scalar(c.Delimiters))
	}
	return fmt.Appendf(text, "data: %s\nobservations:\n  obsval: normal(prediction, obssd)\n", DataFile), c.table()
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

// table leaves a forecast's cells empty.
func (c *Control) table() []byte {
	var text bytes.Buffer
	rows := table.NewWriter(&text)
	rows.Header("name", "group", "obsval", "obssd")
	for _, m := range c.Measurements {
		if m.SD == 0 {
			m.Value, m.SD = math.NaN(), math.NaN()
		}
		rows.Text(m.Name)
		rows.Text(m.Group)
		rows.Numbers([]float64{m.Value, m.SD})
		rows.EndRow()
	}
	_ = rows.Flush() // A buffer never fails.
	return text.Bytes()
}
