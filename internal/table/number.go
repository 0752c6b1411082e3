package table

import (
	"math"
	"strconv"
	"strings"
)

// A form is what the spelling of a number shows about its decimal mark.
type form int

const (
	notNumber form = iota
	whole          // 1234, 1e3, 1 234
	withPoint      // 1.5, 1,234.5, 1,234,567
	withComma      // 1,5, 1.234,5, 1.234.567
	pointOpen      // 1.234: a fraction, or thousands
	commaOpen      // 1,234
)

func isMissing(cell string) bool {
	if cell != "" && cell[0] >= '0' && cell[0] <= '9' {
		return false
	}
	switch strings.ToLower(cell) {
	case "", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "null", "none", "missing":
		return true
	}
	return false
}

func isInfinite(cell string) bool {
	word := strings.TrimLeft(cell, "+-")
	return strings.EqualFold(word, "inf") || strings.EqualFold(word, "infinity")
}

var typography = strings.NewReplacer("\u2212", "-", "\u2013", "-", "\u00a0", " ", "\u202f", " ", "\u2009", " ", "\u2019", "'")

// plain replaces a typeset minus sign, space or apostrophe with its ASCII twin.
func plain(cell string) string {
	for i := range len(cell) {
		if cell[i] >= 0x80 {
			return typography.Replace(cell)
		}
	}
	return cell
}

func classify(cell string) form {
	cell = unsigned(plain(cell))
	end, marks := 0, 0
	for ; end < len(cell); end++ {
		if c := cell[end]; c == '.' || c == ',' || c == ' ' || c == '\'' {
			marks++
		} else if c < '0' || c > '9' {
			break
		}
	}
	mantissa, exponent := cell[:end], cell[end:]
	if isInfinite(cell) {
		return whole
	}
	if end == marks || exponent != "" && !isExponent(exponent) {
		return notNumber
	}
	if marks == 0 {
		return whole
	}
	point, comma := readsWith(mantissa, '.'), readsWith(mantissa, ',')
	switch {
	case point && comma && !strings.ContainsAny(mantissa, ".,"):
		return whole
	case point && comma && exponent == "" && strings.Contains(mantissa, "."):
		return pointOpen
	case point && comma && exponent == "":
		return commaOpen
	case point && (!comma || strings.Contains(mantissa, ".")):
		return withPoint
	case comma:
		return withComma
	}
	return notNumber
}

// isExponent also accepts the D that Fortran writes.
func isExponent(s string) bool {
	return strings.ContainsAny(s[:1], "eEdD") && isDigits(unsigned(s[1:]))
}

func unsigned(s string) string {
	if s != "" && (s[0] == '+' || s[0] == '-') {
		return s[1:]
	}
	return s
}

func isDigits(s string) bool {
	for i := range len(s) {
		if s[i] < '0' || s[i] > '9' {
			return false
		}
	}
	return s != ""
}

// readsWith reports whether digits and marks form a number with this decimal mark.
func readsWith(mantissa string, mark byte) bool {
	integer, fraction := mantissa, ""
	if at := strings.IndexByte(mantissa, mark); at >= 0 {
		integer, fraction = mantissa[:at], mantissa[at+1:]
	}
	return (fraction == "" || isDigits(fraction)) && (integer == "" || isDigits(integer) || isGrouped(integer))
}

// isGrouped recognises 1,234,567 with any one mark, and the Indian 12,34,567.
func isGrouped(integer string) bool {
	first := strings.IndexAny(integer, "., '")
	if first < 1 || first > 3 || integer[0] == '0' {
		return false
	}
	mark := integer[first : first+1]
	for rest := integer[first+1:]; ; {
		group, after, more := strings.Cut(rest, mark)
		if !isDigits(group) || len(group) != 3 && (len(group) != 2 || !more || mark != "," || first > 2) {
			return false
		}
		if !more {
			return true
		}
		rest = after
	}
}

// value converts a cell that classify accepts. It is infinite on overflow.
func value(cell string, mark byte) float64 {
	if mark == '.' {
		if v, err := strconv.ParseFloat(cell, 64); err == nil {
			return v
		}
	}
	v, err := strconv.ParseFloat(strings.Map(func(r rune) rune {
		switch r {
		case rune(mark):
			return '.'
		case '.', ',', ' ', '\'':
			return -1
		case 'd', 'D':
			return 'e'
		}
		return r
	}, plain(cell)), 64)
	if err != nil {
		return math.Inf(1)
	}
	return v
}
