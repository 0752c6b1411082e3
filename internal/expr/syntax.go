// Package expr reads the expressions of problem files and compiles them for a
// small register machine. Parse gives a tree, a Graph gives its names meaning and
// unrolls its vectors, and Graph.Compile gives a Program.
package expr

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
)

// Kind is the form of a Node.
type Kind int

// The comments say which of a Node's fields each kind uses.
const (
	Number   Kind = iota // Value
	Name                 // Word
	String               // Word, without its quotes
	Operator             // Word, and one or two Args
	Call                 // Word(Args...)
	Index                // Args[0][Args[1]]
	List                 // [Args...]
)

// Node is an expression as written, or a part of one.
type Node struct {
	Kind  Kind
	Word  string
	Value float64
	Args  []*Node
	// Text is the node's source, which starts at the byte Offset of the whole.
	Text   string
	Offset int
}

// Error is a fault at a byte of an expression's source.
type Error struct {
	Offset int
	Cause  string
}

func (e *Error) Error() string { return e.Cause }

// Errorf returns an *Error at the node.
func (n *Node) Errorf(format string, args ...any) error {
	return &Error{Offset: n.Offset, Cause: fmt.Sprintf(format, args...)}
}

// Quoted returns the node's source on one line, ready for a message.
func (n *Node) Quoted() string { return input.Quote(strings.Join(strings.Fields(n.Text), " ")) }

// Walk visits the node and all below it, parents first.
func (n *Node) Walk(visit func(*Node)) {
	visit(n)
	for _, arg := range n.Args {
		arg.Walk(visit)
	}
}

// TextTest takes apart a comparison of a name with a text, by == or !=.
func (n *Node) TextTest() (name *Node, text string, ok bool) {
	if n.Kind != Operator || n.Word != "==" && n.Word != "!=" {
		return nil, "", false
	}
	name, other := n.Args[0], n.Args[1]
	if name.Kind == String {
		name, other = other, name
	}
	return name, other.Word, name.Kind == Name && other.Kind == String
}

// Canonical returns a text that two expressions share if they differ only in
// spacing, needless brackets and the spelling of numbers. Fingerprints of stored
// runs depend on it, so it must never change.
func (n *Node) Canonical() string {
	var text strings.Builder
	n.Walk(func(part *Node) {
		word := strconv.Quote(part.Word)
		if part.Kind == Number {
			word = strconv.FormatFloat(part.Value, 'g', -1, 64)
		}
		fmt.Fprintf(&text, "%d:%s/%d ", part.Kind, word, len(part.Args))
	})
	return text.String()
}

// Suggest returns a clause that names the candidate which a misspelt word
// resembles, or nothing if it resembles none.
func Suggest(word string, candidates []string) string {
	if nearest, near := input.Nearest(word, candidates); near {
		return fmt.Sprintf("; did you mean %s?", input.Quote(nearest))
	}
	return ""
}
