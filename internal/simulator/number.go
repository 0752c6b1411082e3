package simulator

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
)

// appendNumbers writes a JSON list.
func appendNumbers(dst []byte, values []float64, areWhole bool) []byte {
	dst = append(dst, '[')
	for i, v := range values {
		if i > 0 {
			dst = append(dst, ", "...)
		}
		if areWhole {
			dst = strconv.AppendInt(dst, int64(v), 10)
		} else {
			dst = appendNumber(dst, v)
		}
	}
	return append(dst, ']')
}

// appendNumber writes 7.0 rather than 7, which Python would read as an integer.
func appendNumber(dst []byte, v float64) []byte {
	start := len(dst)
	dst = strconv.AppendFloat(dst, max(-math.MaxFloat64, min(v, math.MaxFloat64)), 'g', -1, 64)
	if !bytes.ContainsAny(dst[start:], ".e") {
		dst = append(dst, ".0"...)
	}
	return dst
}

// decodeLoosely is json.Unmarshal for text that may hold bare words where
// numbers belong, such as nan, -Infinity or Fortran's .5D+00.
func decodeLoosely[T any](text []byte) (T, error) {
	var decoded T
	err := json.Unmarshal(text, &decoded)
	if _, isLoose := errors.AsType[*json.SyntaxError](err); isLoose {
		err = json.Unmarshal(quoteBareWords(text), &decoded)
	}
	return decoded, err
}

// quoteBareWords turns into a string each word outside strings that is a
// number in some language, but not in JSON.
func quoteBareWords(text []byte) []byte {
	const delimiters = "{}[]:,\" \t\r\n"
	quoted := make([]byte, 0, len(text)+16)
	for len(text) > 0 {
		n := bytes.IndexAny(text, delimiters)
		switch {
		case text[0] == '"':
			n = stringLength(text)
		case n < 0:
			n = len(text)
		case n == 0:
			n = 1
		case !json.Valid(text[:n]):
			if _, ok := parseNumber(string(text[:n])); ok {
				quoted, text = strconv.AppendQuote(quoted, string(text[:n])), text[n:]
				continue
			}
		}
		quoted, text = append(quoted, text[:n]...), text[n:]
	}
	return quoted
}

// stringLength measures the JSON string that text begins with, quotes included.
func stringLength(text []byte) int {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return i + 1
		}
	}
	return len(text)
}

func parseNumber(word string) (float64, bool) {
	if v, err := strconv.ParseFloat(word, 64); err == nil || errors.Is(err, strconv.ErrRange) {
		return v, true
	}
	word = strings.ToLower(strings.TrimSpace(word))
	switch strings.TrimLeft(word, "+-") {
	case "null", "none", "na", "nan", "nan(ind)", "nan(snan)":
		return math.NaN(), true
	}
	v, err := strconv.ParseFloat(strings.Replace(word, "d", "e", 1), 64)
	return v, err == nil
}

// A number is a JSON number, a string that spells one, or null, which is NaN.
type number float64

func (n *number) UnmarshalJSON(text []byte) error {
	v, ok := parseNumber(string(bytes.Trim(text, `"`)))
	if !ok {
		return fmt.Errorf("%s is not a number", input.Quote(string(text)))
	}
	*n = number(v)
	return nil
}

// numbersIn reads a list of numbers. R and MATLAB do not tell a lone number
// from a list of one, so neither does this.
func numbersIn(text json.RawMessage) ([]float64, error) {
	if values, ok := plainNumbersIn(text); ok {
		return values, nil
	}
	list := make([]number, 1)
	var err error
	if bytes.HasPrefix(text, []byte("[")) {
		err = json.Unmarshal(text, &list)
	} else {
		err = list[0].UnmarshalJSON(text)
	}
	values := make([]float64, len(list))
	for i, n := range list {
		values[i] = float64(n)
	}
	return values, err
}

// plainNumbersIn is several times faster, for a list with nothing but JSON numbers.
func plainNumbersIn(text []byte) (values []float64, ok bool) {
	if len(text) < 3 || text[0] != '[' {
		return nil, false
	}
	values = make([]float64, 0, bytes.Count(text, []byte(","))+1)
	for word := range strings.SplitSeq(string(text[1:len(text)-1]), ",") {
		v, err := strconv.ParseFloat(strings.TrimSpace(word), 64)
		if err != nil {
			return nil, false
		}
		values = append(values, v)
	}
	return values, true
}
