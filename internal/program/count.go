package program

import (
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/spf13/pflag"

	"github.com/knothe-maps/knothe/internal/human"
)

// Count returns a flag value that sets *n to a whole number of least or more.
// Unlike pflag's own it reads 1e4, does not take 010 for octal, and words its
// errors for users.
func Count(n *int, least int) pflag.Value { return count{n: n, least: least} }

type count struct {
	n     *int
	least int
}

func (c count) String() string { return strconv.Itoa(*c.n) }
func (c count) Type() string   { return "N" }

func (c count) Set(text string) error {
	value, err := strconv.ParseFloat(text, 64)
	switch {
	case err != nil || value != math.Trunc(value) || value < float64(c.least):
		return fmt.Errorf("it must be a whole number of %d or more", c.least)
	case value > math.MaxInt32:
		return fmt.Errorf("it must be %s at most", human.Int(math.MaxInt32))
	}
	*c.n = int(value)
	return nil
}

// Positive returns a flag value that sets *x to a number above 0.
func Positive(x *float64) pflag.Value { return positive{x} }

type positive struct{ x *float64 }

func (p positive) String() string { return strconv.FormatFloat(*p.x, 'g', -1, 64) }
func (p positive) Type() string   { return "X" }

func (p positive) Set(text string) (err error) {
	if *p.x, err = strconv.ParseFloat(text, 64); err != nil || !(*p.x > 0) || math.IsInf(*p.x, 1) {
		return errors.New("it must be a number above 0, such as 0.1")
	}
	return nil
}
