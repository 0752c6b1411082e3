package pest

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest/matrix"
)

// cursor moves forward through a model's output.
type cursor struct {
	*Instructions
	rest, line string
	// number counts lines from 1, and at is the first byte of the line that has not been passed.
	number, at int
	values     []float64
}

// Read returns a value for each of the Observations. The name of the output serves messages only.
func (ins *Instructions) Read(name, output string) ([]float64, error) {
	c := &cursor{Instructions: ins, rest: output}
	for _, items := range ins.lines {
		if it, err := c.follow(items); err != nil {
			return nil, fmt.Errorf("%s:%d: at line %d of %s, %w", filepath.Base(ins.Path), it.line, c.number, name, err)
		}
	}
	return c.values, nil
}

func (c *cursor) nextLine() bool {
	if c.rest == "" {
		return false
	}
	c.line, c.rest, _ = strings.Cut(c.rest, "\n")
	c.line, c.number, c.at = strings.TrimSuffix(c.line, "\r"), c.number+1, 0
	return true
}

func (c *cursor) find(text string) bool {
	found := strings.Index(c.line[c.at:], text)
	if found >= 0 {
		c.at += found + len(text)
	}
	return found >= 0
}

// follow returns the item that failed. Markers that open a line are sought together.
func (c *cursor) follow(items []item) (item, error) {
	opening := 0
	for opening < len(items) && items[opening].kind == marker {
		opening++
	}
	for isFound := opening == 0; !isFound; {
		if !c.nextLine() {
			return items[0], fmt.Errorf("the file ends, and no line had the marker %s with all that should follow it", input.Quote(items[0].text))
		}
		isFound = !slices.ContainsFunc(items[:opening], func(it item) bool { return !c.find(it.text) })
	}
	for i := opening; i < len(items); i++ {
		var until string
		if i+1 < len(items) && items[i+1].kind == marker {
			until = items[i+1].text
		}
		if err := c.do(items[i], until); err != nil {
			return items[i], err
		}
	}
	return item{}, nil
}

// skip returns the end of the run of blanks, or of other bytes, that starts at a place.
func (c *cursor) skip(from int, blanks bool) int { return c.skipAmong(c.blanks, from, blanks) }

func (c *cursor) skipAmong(set string, from int, isIn bool) int {
	for from < len(c.line) && (strings.IndexByte(set, c.line[from]) >= 0) == isIn {
		from++
	}
	return from
}

func (c *cursor) do(it item, until string) error {
	from, to := min(it.from-1, len(c.line)), min(it.to, len(c.line))
	switch it.kind {
	case advance:
		for range it.from {
			if !c.nextLine() {
				return fmt.Errorf("the file ends before l%d", it.from)
			}
		}
		return nil
	case marker:
		if !c.find(it.text) {
			return fmt.Errorf("the marker %s is missing from %s", input.Quote(it.text), input.Quote(c.line[c.at:]))
		}
		return nil
	case whitespace:
		if c.at = c.skipAmong(c.spaces, c.skipAmong(c.spaces, c.at, false), true); c.at == len(c.line) {
			return fmt.Errorf("nothing follows w in %s", input.Quote(c.line))
		}
		return nil
	case tab:
		c.at = min(it.from, len(c.line))
		return nil
	case semiFixed:
		if from = c.skip(from, true); from >= to {
			return fmt.Errorf("columns %d to %d have no number for %s", it.from, it.to, it.text)
		}
		for to = c.skip(from, false); from > c.at && c.skip(from-1, false) > from-1; {
			from--
		}
	case free:
		from = c.skip(c.at, true)
		to = c.skip(from, false)
		// A number has at least one character, which may be its sign and the marker too.
		if end := strings.Index(c.line[min(from+1, to):to], until); until != "" && end >= 0 {
			to = from + 1 + end
		}
	case fixed:
	}
	return c.take(it.text, from, to)
}

func (c *cursor) take(name string, from, to int) error {
	word := strings.Trim(c.line[from:to], c.blanks)
	if c.at = to; name == dummy && word != "" {
		return nil
	}
	v, ok := matrix.ParseNumber(word)
	if !ok {
		return fmt.Errorf("%s is no finite number, for %s", input.Quote(word), name)
	}
	c.values = append(c.values, v)
	return nil
}
