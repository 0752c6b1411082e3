package pest

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
)

// Instructions say where a model's output has its numbers.
type Instructions struct {
	Path string
	// Observations are in the order of reading, without the dummies.
	Observations []Observation
	lines        [][]item
	// blanks part the numbers on a line. A comma is one of them, but is not among the spaces that w seeks.
	blanks, spaces string
}

// Observation is a number that an instruction reads.
type Observation struct {
	Name string
	Line int
}

type itemKind int

const (
	advance itemKind = iota
	marker
	whitespace
	tab
	fixed
	semiFixed
	free
)

// An item has a count or first column in from, and a marker's text or an observation's name in text.
type item struct {
	kind     itemKind
	text     string
	from, to int
	line     int
}

const dummy = "dum"

var (
	countPattern  = regexp.MustCompile(`^([lt])(\d{1,9})$`)
	columnPattern = regexp.MustCompile(`^(?:\[(.+)\]|\((.+)\))(\d{1,9}):(\d{1,9})$`)
)

// IsInstructions says that a text starts as an instruction file does.
func IsInstructions(text string) bool { return hasHeader(text, "pif") || hasHeader(text, "jif") }

// ParseInstructions reads an instruction file. Beside blanks and commas, the delimiters part numbers too.
func ParseInstructions(path, text, delimiters string) (*Instructions, error) {
	header, rest, _ := strings.Cut(text, "\n")
	if !IsInstructions(header) {
		return nil, input.Errorf(path, 1, `an instruction file starts with a line like "pif ~", not %s`, input.Quote(header))
	}
	mark, err := delimiterOf(path, header, "![]():&")
	if err != nil {
		return nil, err
	}
	ins, number := &Instructions{Path: path, blanks: " \t\r," + delimiters, spaces: " \t\r" + delimiters}, 1
	for line := range strings.Lines(rest) {
		number++
		line, continues := strings.CutPrefix(strings.TrimSpace(line), "&")
		items, err := ins.parseLine(line, mark, number)
		switch {
		case err != nil:
			return nil, err
		case len(items) == 0:
		case continues && len(ins.lines) > 0:
			ins.lines[len(ins.lines)-1] = append(ins.lines[len(ins.lines)-1], items...)
		case items[0].kind != advance && items[0].kind != marker:
			return nil, input.Errorf(path, number, "%s must start with a line advance such as l1, a marker or &", input.Quote(line))
		default:
			ins.lines = append(ins.lines, items)
		}
	}
	return ins, nil
}

func (ins *Instructions) parseLine(line, mark string, number int) (items []item, err error) {
	for line = strings.TrimSpace(line); line != ""; line = strings.TrimLeft(line, " \t,") {
		if rest, ok := strings.CutPrefix(line, mark); ok {
			text, after, isShut := strings.Cut(rest, mark)
			if !isShut || text == "" {
				return nil, input.Errorf(ins.Path, number, "the marker %s needs some text, and a closing %s", input.Quote(line), mark)
			}
			items, line = append(items, item{kind: marker, text: text, line: number}), after
			continue
		}
		end := wordLength(line, mark)
		it, ok := parseItem(strings.ToLower(line[:end]))
		if !ok {
			return nil, input.Errorf(ins.Path, number, "%s is no instruction; there are l1, w, t1, !name!, [name]1:8, (name)1:8 and markers", input.Quote(line[:end]))
		}
		if it.line = number; it.kind >= fixed && it.text != dummy {
			ins.Observations = append(ins.Observations, Observation{it.text, number})
		}
		items, line = append(items, it), line[end:]
	}
	return items, nil
}

// wordLength is at least 1. Items may touch a marker, or each other's exclamation marks.
func wordLength(line, mark string) int {
	if end := strings.IndexAny(line[1:], "! \t"); line[0] == '!' && end >= 0 && line[1+end] == '!' {
		return end + 2
	}
	if end := strings.IndexAny(line[1:], " \t"+mark); end >= 0 {
		return end + 1
	}
	return len(line)
}

func parseItem(word string) (it item, ok bool) {
	if word == "w" {
		return item{kind: whitespace}, true
	}
	if len(word) > 2 && word[0] == '!' && word[len(word)-1] == '!' {
		return item{kind: free, text: word[1 : len(word)-1]}, true
	}
	if parts := countPattern.FindStringSubmatch(word); parts != nil {
		if it.from, _ = strconv.Atoi(parts[2]); parts[1] == "t" {
			it.kind = tab
		}
		return it, it.from > 0
	}
	parts := columnPattern.FindStringSubmatch(word)
	if parts == nil {
		return it, false
	}
	if it = (item{kind: fixed, text: parts[1] + parts[2]}); parts[1] == "" {
		it.kind = semiFixed
	}
	it.from, _ = strconv.Atoi(parts[3])
	it.to, _ = strconv.Atoi(parts[4])
	return it, 0 < it.from && it.from <= it.to
}
