package program

import (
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
