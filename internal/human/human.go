// Package human words figures and users' text for people at a terminal.
package human

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/dustin/go-humanize"
)

// Int writes n with commas between its thousands.
func Int(n int) string { return humanize.Comma(int64(n)) }

// Count writes n with a noun whose plural takes an s.
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return Int(n) + " " + noun + "s"
}

// Seconds writes a time to about two digits, in the unit that suits it.
func Seconds(s float64) string {
	units := []struct {
		name        string
		size, limit float64
	}{{"µs", 1e-6, 1000}, {"ms", 1e-3, 1000}, {"s", 1, 100}, {"min", 60, 100}, {"h", 3600, 48}}
	name, value := "days", s/86400
	for _, unit := range units {
		if s/unit.size < unit.limit-0.5 {
			name, value = unit.name, s/unit.size
			break
		}
	}
	if value < 10 {
		return fmt.Sprintf("%.2g %s", value, name)
	}
	return fmt.Sprintf("%.0f %s", value, name)
}

// List joins the first few items, and counts the others.
func List(items []string) string {
	const shown = 8
	if len(items) <= shown {
		return strings.Join(items, ", ")
	}
	return fmt.Sprintf("%s and %s more", strings.Join(items[:shown-2], ", "), Int(len(items)-shown+2))
}

// Plain escapes the control characters in text, other than line feeds and tabs,
// so that what a file or a simulator says cannot command the terminal.
func Plain(text string) string {
	var plain strings.Builder
	for _, r := range text {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			plain.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			plain.WriteRune(r)
		}
	}
	return plain.String()
}

// Line is Plain for text that must stay on one line, such as a table's cell.
func Line(text string) string { return Plain(lineBreaks.Replace(text)) }

var lineBreaks = strings.NewReplacer("\r\n", " ", "\n", " ", "\t", " ")

// Command writes a command line that a POSIX shell reads back as these words.
func Command(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = word
		if !shellWord.MatchString(word) {
			quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}

var shellWord = regexp.MustCompile(`^[\pL\pN_./:=,@+-]+$`)
