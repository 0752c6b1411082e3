package problem

import (
	"errors"
	"io"
	"regexp"
	"sort"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/knothe-maps/knothe/internal/input"
)

// A document is the text of a problem file.
type document struct {
	path  string
	lines []string
}

// parseDocument returns the field that holds the whole file.
func parseDocument(path string, data []byte) (field, error) {
	text, err := input.Decode(path, data)
	if err != nil {
		return field{}, err
	}
	// Text copied from a web page is indented with no-break spaces.
	text = strings.ReplaceAll(text, "\u00a0", " ")
	doc := &document{path: path, lines: strings.Split(text, "\n")}
	roots, err := decodeYAML(text)
	switch {
	case err != nil:
		return field{}, doc.syntaxError(err)
	case len(roots) == 0:
		return field{}, input.Errorf(path, 0, "the file is empty; it needs parameters and a likelihood")
	case len(roots) > 1:
		return field{}, input.Errorf(path, roots[1].Line, "a second YAML document starts here; remove the %q before it", "---")
	}
	if node := tooDeep(roots[0], 0); node != nil {
		return field{}, input.Errorf(path, node.Line, "the file is nested deeper than the limit of %d", input.MaxNesting)
	}
	return field{doc: doc, line: roots[0].Line, node: roots[0]}, nil
}

// decodeYAML returns the documents that hold something.
func decodeYAML(text string) ([]*yaml.Node, error) {
	var roots []*yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); len(roots) < 2; {
		var wrapper yaml.Node
		if err := decoder.Decode(&wrapper); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if len(wrapper.Content) > 0 && !isBlank(wrapper.Content[0]) {
			roots = append(roots, wrapper.Content[0])
		}
	}
	return roots, nil
}

func isBlank(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

func tooDeep(node *yaml.Node, depth int) *yaml.Node {
	if depth > input.MaxNesting {
		return node
	}
	for _, child := range node.Content {
		if found := tooDeep(child, depth+1); found != nil {
			return found
		}
	}
	return nil
}

var yamlError = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)

func splitYAMLError(err error) (line int, cause string) {
	parts := yamlError.FindStringSubmatch(err.Error())
	line, _ = strconv.Atoi(parts[1])
	return line, parts[2]
}

// syntaxError finds the line at fault. The parser names the start of the enclosing
// block, so the culprit is the first line from there that brings the error about.
func (d *document) syntaxError(err error) error {
	reported, cause := splitYAMLError(err)
	if strings.Contains(cause, "max depth") {
		return input.Errorf(d.path, max(reported, 1), "the file is nested deeper than the limit of %d", input.MaxNesting)
	}
	first := min(max(reported, 1), len(d.lines))
	line := first + sort.Search(len(d.lines)-first, func(i int) bool {
		_, err := decodeYAML(strings.Join(d.lines[:first+i], "\n"))
		if err == nil {
			return false
		}
		_, again := splitYAMLError(err)
		return again == cause
	})
	text := d.lines[line-1]
	return input.Errorf(d.path, line, "%s is not valid YAML: %s%s", input.Quote(strings.TrimSpace(text)), cause, syntaxHint(text, cause))
}

func syntaxHint(line, cause string) string {
	indentation := line[:len(line)-len(strings.TrimLeft(line, " \t"))]
	switch {
	case strings.Contains(indentation, "\t"):
		return "; indent with spaces, not tabs"
	case strings.Contains(cause, "escape"), strings.Contains(cause, "hexdecimal"):
		return "; write a path with / or in single quotes"
	case strings.Contains(cause, "mapping values are not allowed"):
		return "; check the indentation, and that the line before has a colon and a space after its key"
	case strings.Contains(cause, "expected key"), strings.Contains(cause, "block sequence"):
		return "; check the indentation, and put a value that starts with [, - or a quote in quotes"
	case strings.Contains(cause, "',' or"):
		return "; close the bracket, and quote any value inside it that holds [, ] or a comma"
	}
	return ""
}

// lineOf returns the line of the byte at offset in a scalar's value. Folding
// changes white space alone, so it counts the other characters.
func (d *document) lineOf(node *yaml.Node, offset int) int {
	visible := func(text string) int { return len(strings.Join(strings.Fields(text), "")) }
	if node.Kind != yaml.ScalarNode || node.Line < 1 || node.Line > len(d.lines) {
		return node.Line
	}
	remaining := visible(node.Value[:min(offset+1, len(node.Value))])
	if node.Style&(yaml.FoldedStyle|yaml.LiteralStyle) == 0 {
		first := []rune(d.lines[node.Line-1])
		remaining -= visible(string(first[min(node.Column-1, len(first)):]))
	}
	line := node.Line
	for ; remaining > 0 && line < len(d.lines); line++ {
		remaining -= visible(d.lines[line])
	}
	return line
}
