package expr

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

type tokenKind int

const (
	endToken tokenKind = iota
	numberToken
	nameToken
	stringToken
	symbolToken
	strayToken
)

type token struct {
	kind tokenKind
	// word is the token's text, with a typographer's symbol made plain.
	word       string
	start, end int
}

var (
	numberPattern = regexp.MustCompile(`^(?:\d+(?:_\d{3})*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?`)
	// Longer symbols come first. ** is no operator, but earns a hint.
	symbols = strings.Fields("<= >= == != && || ** + - * / ^ < > ! ( ) [ ] ,")
	// typographic holds what word processors and papers put in place of symbols.
	typographic  = map[rune]string{'−': "-", '–': "-", '×': "*", '·': "*", '≤': "<=", '≥': ">=", '≠': "!="}
	closingQuote = map[rune]rune{'"': '"', '\'': '\'', '“': '”', '‘': '’'}
)

// IsName reports whether text can name something in an expression.
func IsName(text string) bool {
	t := scan(text, 0)
	return t.kind == nameToken && t.word == text
}

// Written returns a name as it is declared and used: in backticks, unless it is plain.
func Written(name string) string {
	if IsName(name) && name != "t" && name != "error" {
		return name
	}
	return "`" + name + "`"
}

func startsName(r rune) bool    { return r == '_' || unicode.IsLetter(r) }
func continuesName(r rune) bool { return startsName(r) || unicode.IsNumber(r) || unicode.IsMark(r) }

// scan returns the first token at or after the byte from.
func scan(source string, from int) token {
	rest := strings.TrimLeftFunc(source[from:], unicode.IsSpace)
	start := len(source) - len(rest)
	take := func(kind tokenKind, length int) token { return token{kind, rest[:length], start, start + length} }
	first, size := utf8.DecodeRuneInString(rest)
	switch {
	case rest == "":
		return take(endToken, 0)
	case startsName(first):
		return take(nameToken, len(rest)-len(strings.TrimLeftFunc(rest, continuesName)))
	case first == '`':
		if inside, after, closed := strings.Cut(rest[1:], "`"); closed && inside != "" && !strings.ContainsFunc(inside, unicode.IsControl) {
			return token{nameToken, inside, start, len(source) - len(after)}
		}
	case typographic[first] != "":
		return token{symbolToken, typographic[first], start, start + size}
	case closingQuote[first] != 0:
		if inside, after, closed := strings.Cut(rest[size:], string(closingQuote[first])); closed {
			return token{stringToken, inside, start, len(source) - len(after)}
		}
	}
	for _, symbol := range symbols {
		if strings.HasPrefix(rest, symbol) {
			return take(symbolToken, len(symbol))
		}
	}
	if number := numberPattern.FindString(rest); number != "" {
		return take(numberToken, len(number))
	}
	return take(strayToken, size)
}
