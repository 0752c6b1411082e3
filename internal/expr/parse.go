package expr

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
)

// Binding strengths, from loose to tight. A sign binds less than a power, so that
// -x^2 is -(x^2).
const (
	eitherLevel = iota + 1
	bothLevel
	comparisonLevel
	sumLevel
	productLevel
	signLevel
	powerLevel
)

var levels = map[string]int{
	"||": eitherLevel, "&&": bothLevel,
	"<": comparisonLevel, "<=": comparisonLevel, ">": comparisonLevel, ">=": comparisonLevel,
	"==": comparisonLevel, "!=": comparisonLevel,
	"+": sumLevel, "-": sumLevel, "*": productLevel, "/": productLevel, "^": powerLevel,
}

// habits explains what other languages write where an operator is due.
var habits = map[string]string{
	"**": "write a power with ^", "=": "compare with ==", "&": "write &&", "and": "write &&", "|": "write ||", "or": "write ||",
	"?": "write ifelse(condition, a, b)", "if": "write ifelse(condition, a, b)",
	",": "write decimals with a point", "#": "a comment cannot stand inside an expression",
}

// Parse reads an expression. Its error is an *Error.
func Parse(source string) (*Node, error) {
	if len(source) > input.MaxExpressionLength {
		return nil, &Error{Cause: fmt.Sprintf("the expression %s passes the limit of %d bytes",
			input.Quote(source), input.MaxExpressionLength)}
	}
	p := &parser{source: source, next: scan(source, 0)}
	if p.next.kind == endToken {
		return nil, &Error{Cause: "the expression is empty"}
	}
	node, err := p.binary(eitherLevel)
	if err == nil && p.next.kind != endToken {
		return nil, p.unexpected("an operator")
	}
	return node, err
}

type parser struct {
	source     string
	last, next token
	depth      int
}

func (p *parser) advance() token {
	p.last, p.next = p.next, scan(p.source, p.next.end)
	return p.last
}

func (p *parser) accept(symbol string) bool {
	if p.next.kind != symbolToken || p.next.word != symbol {
		return false
	}
	p.advance()
	return true
}

// node returns a node that runs from the byte start to the last token read.
func (p *parser) node(kind Kind, word string, start int, args ...*Node) *Node {
	return &Node{Kind: kind, Word: word, Args: args, Text: p.source[start:p.last.end], Offset: start}
}

// binary reads operands joined by operators of that level or a tighter one.
func (p *parser) binary(least int) (*Node, error) {
	start := p.next.start
	left, err := p.signed()
	for compared := false; err == nil && p.next.kind == symbolToken && levels[p.next.word] >= least; {
		level := levels[p.next.word]
		if level == comparisonLevel && compared {
			return nil, p.errorf("comparisons do not chain in %s; write a < b && b < c", p.context())
		}
		compared = level == comparisonLevel
		operator := p.advance()
		var right *Node
		if level == powerLevel {
			right, err = p.nested(signLevel) // a^b^c is a^(b^c)
		} else {
			right, err = p.binary(level + 1)
		}
		left = p.node(Operator, operator.word, start, left, right)
	}
	return left, err
}

// nested is binary, one level of nesting further down.
func (p *parser) nested(least int) (*Node, error) {
	if p.depth++; p.depth > input.MaxNesting {
		return nil, p.errorf("the expression is nested deeper than the limit of %d at %s", input.MaxNesting, p.context())
	}
	node, err := p.binary(least)
	p.depth--
	return node, err
}

func (p *parser) signed() (*Node, error) {
	if !p.accept("-") && !p.accept("+") && !p.accept("!") {
		return p.indexed()
	}
	sign := p.last
	operand, err := p.nested(signLevel)
	if sign.word == "+" {
		return operand, err
	}
	return p.node(Operator, sign.word, sign.start, operand), err
}

func (p *parser) indexed() (*Node, error) {
	start := p.next.start
	operand, err := p.operand()
	if err != nil || !p.accept("[") {
		return operand, err
	}
	index, err := p.enclosed("]")
	return p.node(Index, "", start, operand, index), err
}

func (p *parser) operand() (*Node, error) {
	switch t := p.next; {
	case t.kind == numberToken:
		value, err := strconv.ParseFloat(strings.ReplaceAll(t.word, "_", ""), 64)
		if err != nil {
			return nil, p.errorf("the number %s is too large; write inf for infinity", input.Quote(t.word))
		}
		p.advance()
		number := p.node(Number, "", t.start)
		number.Value = value
		return number, nil
	case t.kind == stringToken:
		p.advance()
		return p.node(String, t.word, t.start), nil
	case t.kind == nameToken:
		p.advance()
		if !p.accept("(") {
			return p.node(Name, t.word, t.start), nil
		}
		args, err := p.list(")")
		return p.node(Call, t.word, t.start, args...), err
	case p.accept("["):
		elements, err := p.list("]")
		return p.node(List, "", t.start, elements...), err
	case p.accept("("):
		return p.enclosed(")")
	}
	return nil, p.unexpected("a number or a name")
}

func (p *parser) enclosed(closer string) (*Node, error) {
	inside, err := p.nested(eitherLevel)
	if err == nil && !p.accept(closer) {
		return nil, p.unexpected(strconv.Quote(closer))
	}
	return inside, err
}

// list reads expressions between commas, and the closing bracket.
func (p *parser) list(closer string) ([]*Node, error) {
	var items []*Node
	for !p.accept(closer) {
		if len(items) > 0 && !p.accept(",") {
			return nil, p.unexpected(`"," or ` + strconv.Quote(closer))
		}
		item, err := p.nested(eitherLevel)
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, nil
}

func (p *parser) errorf(format string, args ...any) error {
	return &Error{Offset: p.next.start, Cause: fmt.Sprintf(format, args...)}
}

func (p *parser) unexpected(wanted string) error {
	if p.next.kind == endToken {
		return p.errorf("%s ends too soon: %s should follow", p.context(), wanted)
	}
	hint := habits[p.next.word]
	switch {
	case p.next.word == "=" && p.last.kind == nameToken && strings.HasPrefix(wanted, `","`):
		hint = "arguments go by position, not by name; to compare, write =="
	case p.next.word == "," && p.last.kind != numberToken:
		hint = ""
	case hint == "" && p.last.kind == numberToken && (p.next.kind == nameToken || p.next.word == "("):
		hint = "write a product with *"
	}
	if hint != "" {
		hint = "; " + hint
	}
	return p.errorf("expected %s but found %s in %s%s", wanted, input.Quote(p.source[p.next.start:p.next.end]), p.context(), hint)
}

// context quotes the source around the next token.
func (p *parser) context() string {
	const before = 60
	text := p.source
	if p.next.start > before {
		text = "…" + strings.ToValidUTF8(text[p.next.start-before:], "")
	}
	return (&Node{Text: text}).Quoted()
}
