// Package pest reads the files of a PEST project: templates, instructions and the
// control file. Every error from reading them is an *input.Error.
package pest

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"

	"github.com/knothe-maps/knothe/internal/input"
)

// Template is text with slots for numbers.
type Template struct {
	Slots []Slot
	// tail follows the last slot.
	tail string
}

// Slot is a place for a value, after some text.
type Slot struct {
	// Name is a parameter's in a PEST template, and an expression in any other.
	Name string
	Line int
	// Width is the number of characters to fill, and 0 for any.
	Width  int
	before string
	// room is the least width among the slots of that name, since all must hold the same number.
	room int
}

// IsTemplate says that a text is a template of PEST's own.
func IsTemplate(text string) bool { return hasHeader(text, "ptf") || hasHeader(text, "jtf") }

func hasHeader(text, word string) bool {
	text = strings.TrimLeft(text, " \t")
	return len(text) > 3 && strings.EqualFold(text[:3], word) && !isWordRune(rune(text[3]))
}

func isWordRune(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }

// delimiterOf reads a first line such as "ptf ~".
func delimiterOf(path, header, forbidden string) (string, error) {
	mark := strings.TrimSpace(strings.TrimSpace(header)[3:])
	if words := strings.Fields(mark); len(words) > 0 {
		mark = words[0]
	}
	if runes := []rune(mark); len(runes) != 1 || isWordRune(runes[0]) || strings.Contains(forbidden, mark) {
		return "", input.Errorf(path, 1, "%s must end with one delimiter such as ~, which is no letter or digit%s", input.Quote(header), strings.Repeat(" and none of "+forbidden, min(1, len(forbidden))))
	}
	return mark, nil
}

// ParseTemplate reads a PEST template, or else one in which {{ expression }} marks a slot.
func ParseTemplate(path, text string) (*Template, error) {
	open, shut, line, isPEST := "{{", "}}", 1, IsTemplate(text)
	if isPEST {
		header, rest, _ := strings.Cut(text, "\n")
		mark, err := delimiterOf(path, header, "")
		if err != nil {
			return nil, err
		}
		open, shut, line, text = mark, mark, 2, rest
	}
	t := &Template{}
	for {
		before, rest, found := strings.Cut(text, open)
		if !found {
			t.tail = text
			return t, nil
		}
		line += strings.Count(before, "\n")
		inside, after, isShut := strings.Cut(rest, shut)
		slot := Slot{Name: strings.TrimSpace(inside), Line: line, before: before}
		switch {
		case !isShut || strings.Contains(inside, "\n"):
			return nil, input.Errorf(path, line, "a slot opens with %q, but its line has no %q to close it", open, shut)
		case slot.Name == "":
			return nil, input.Errorf(path, line, "the slot %s has no name", input.Quote(open+inside+shut))
		case isPEST:
			slot.Name, slot.Width = strings.ToLower(slot.Name), len([]rune(inside))+2
		}
		slot.room = slot.Width
		t.Slots, text = append(t.Slots, slot), after
	}
}

// Agree has each parameter written with the digits of its narrowest slot in any of the templates.
func Agree(templates []*Template) {
	least := map[string]int{}
	for pass := range 2 {
		for _, t := range templates {
			for i, slot := range t.Slots {
				if room, ok := least[slot.Name]; slot.Width > 0 && pass == 1 {
					t.Slots[i].room = room
				} else if slot.Width > 0 && (!ok || slot.Width < room) {
					least[slot.Name] = slot.Width
				}
			}
		}
	}
}

// Fill returns the text with each slot's values. A slot without a width may have several, which spaces part.
func (t *Template) Fill(values func(slot int) []float64) ([]byte, error) {
	var text []byte
	for i, slot := range t.Slots {
		text = append(text, slot.before...)
		for k, v := range values(i) {
			if k > 0 {
				text = append(text, ' ')
			}
			number, fits := formatNumber(v, slot.room)
			if !fits {
				return nil, fmt.Errorf("%s = %g cannot be written in its slot on line %d", slot.Name, v, slot.Line)
			}
			text = fmt.Appendf(text, "%*s", slot.Width, number)
		}
	}
	return append(text, t.tail...), nil
}

var shortExponent = strings.NewReplacer("e+0", "e", "e+", "e", "e-0", "e-")

// formatNumber writes as many digits as fit. In a slot with a width there is always a
// decimal point, without which Fortran's formats would imply one.
func formatNumber(v float64, room int) (number string, fits bool) {
	if math.IsNaN(v) || math.IsInf(v, 0) {
		return "", false
	}
	if room == 0 && v == math.Trunc(v) && math.Abs(v) < 1e15 {
		return strconv.FormatFloat(v, 'f', 0, 64), true
	} else if room == 0 {
		return strconv.FormatFloat(v, 'g', -1, 64), true
	}
	for digits := min(17, room); digits > 0; digits-- {
		exponential := shortExponent.Replace(fmt.Sprintf("%#.*e", digits-1, v))
		rounded, err := strconv.ParseFloat(exponential, 64)
		plain := strconv.FormatFloat(rounded, 'f', -1, 64)
		if !strings.Contains(plain, ".") {
			plain += "."
		}
		bare := plain
		if math.Abs(rounded) < 1 && rounded != 0 {
			bare = strings.Replace(plain, "0.", ".", 1)
		}
		for _, number := range []string{plain, bare, exponential} {
			if len(number) <= room && err == nil {
				return number, true
			}
		}
	}
	return "", false
}
