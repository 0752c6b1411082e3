package problem

import (
	"math"

	"github.com/knothe-maps/knothe/internal/expr"
)

// marginOf returns an expression that is positive just where the event happens, and
// says how far away it is.
func marginOf(event *expr.Node) (*expr.Node, error) {
	node := func(kind expr.Kind, word string, args ...*expr.Node) *expr.Node {
		return &expr.Node{Kind: kind, Word: word, Args: args, Text: event.Text, Offset: event.Offset}
	}
	switch operator := event.Word; {
	case event.Kind != expr.Operator:
	case operator == "&&", operator == "||":
		left, err := marginOf(event.Args[0])
		if err != nil {
			return nil, err
		}
		right, err := marginOf(event.Args[1])
		return node(expr.Call, map[string]string{"&&": "min", "||": "max"}[operator], left, right), err
	case operator[0] == '>', operator[0] == '<':
		larger, smaller := event.Args[0], event.Args[1]
		if operator[0] == '<' {
			larger, smaller = smaller, larger
		}
		margin := node(expr.Operator, "-", larger, smaller)
		if len(operator) == 2 { // equality is inside the event
			margin = node(expr.Operator, "+", margin, &expr.Node{Kind: expr.Number, Value: 1e-300})
		}
		return margin, nil
	}
	return nil, event.Errorf("%s is no comparison; write an event like max(I) > 80", event.Quoted())
}

// A threshold is the constant side of an event that is one comparison.
type threshold struct {
	level float64
	// sign is 1 if the other side must rise above the level, and -1 if fall below.
	sign float64
}

// thresholdOf returns nil for any other event.
func (n *names) thresholdOf(event *expr.Node) *threshold {
	sign := map[byte]float64{'>': 1, '<': -1}[event.Word[0]]
	if sign == 0 {
		return nil
	}
	if level, err := n.constant(event.Args[1], ""); err == nil {
		return &threshold{level, sign}
	}
	if level, err := n.constant(event.Args[0], ""); err == nil {
		return &threshold{level, -sign}
	}
	return nil
}

// EventValue returns the value of the event's expression at a point with that
// margin. It is NaN unless the event compares one expression with a constant.
func (p *Problem) EventValue(margin float64) float64 {
	if p.threshold == nil {
		return math.NaN()
	}
	return p.threshold.level + p.threshold.sign*margin
}
