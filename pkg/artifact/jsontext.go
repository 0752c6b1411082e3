package artifact

import (
	"bytes"
	"encoding/json"
)

// marshalPlain is json.Marshal that leaves <, > and & as people write them.
func marshalPlain[T any](value T) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSpace(text.Bytes()), err
}

// indent lays out valid, compact JSON. Unlike json.Indent it keeps a list of
// numbers on one line, so a matrix looks like one and takes a third of the room.
func indent(compact []byte) []byte {
	text := make([]byte, 0, len(compact)+len(compact)/8)
	depth := 0
	breakLine := func() {
		text = append(text, '\n')
		for range depth {
			text = append(text, ' ', ' ')
		}
	}
	for len(compact) > 0 {
		piece := compact[:unbroken(compact)]
		compact = compact[len(piece):]
		if piece[0] == '}' || piece[0] == ']' {
			depth--
			breakLine()
		}
		text = append(text, piece...)
		switch string(piece) {
		case "{", "[":
			depth++
			breakLine()
		case ",":
			breakLine()
		case ":":
			text = append(text, ' ')
		}
	}
	return append(text, '\n')
}

// unbroken returns the length of the string, list of numbers or empty object at
// the start of compact, and 1 if there is none.
func unbroken(compact []byte) int {
	switch compact[0] {
	case '"':
		end := 1
		for ; compact[end] != '"'; end++ {
			if compact[end] == '\\' {
				end++
			}
		}
		return end + 1
	case '[':
		if end := 1 + bytes.IndexAny(compact[1:], `[]{"`); compact[end] == ']' {
			return end + 1
		}
	case '{':
		if compact[1] == '}' {
			return 2
		}
	}
	return 1
}
