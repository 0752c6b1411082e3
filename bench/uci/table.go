package main

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/learn"
)

// table is a data set in the units of the paper's scores.
type table struct {
	learn.Table
	// given counts the leading columns that are conditioned on.
	given int
	// digits holds the size of each column's last recorded digit.
	digits []float64
}

// readTable leaves a conditional table in its own units. It standardises a
// joint one over the whole file, which only fixes the units of the score.
func readTable(path string, conditional bool) (*table, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	records, err := csv.NewReader(bytes.NewReader(data)).ReadAll()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if len(records) <= allFolds {
		return nil, fmt.Errorf("%s has too few rows", path)
	}
	t := &table{Table: learn.Table{Names: records[0], Rows: make([][]float64, len(records)-1)}}
	if conditional {
		t.given = len(t.Names) - 1
	}
	values := make([]float64, len(t.Rows))
	for j := range t.Names {
		for i, record := range records[1:] {
			if values[i], err = strconv.ParseFloat(record[j], 64); err != nil {
				return nil, fmt.Errorf("%s:%d: %w", path, i+2, err)
			}
		}
		mean, deviation := 0.0, 1.0
		if !conditional {
			mean, deviation = stat.PopMeanStdDev(values, nil)
		}
		t.digits = append(t.digits, lastDigit(values)/deviation)
		for i, v := range values {
			t.Rows[i] = append(t.Rows[i], (v-mean)/deviation)
		}
	}
	return t, nil
}

// lastDigit returns the largest power of ten, up to 1, of which four values in five are multiples.
func lastDigit(values []float64) float64 {
	for decimals := range 10 {
		unit := math.Pow10(-decimals)
		finer := slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return math.Abs(math.Remainder(v, unit)) <= 1e-9*math.Abs(v) })
		if 5*len(finer) <= len(values) {
			return unit
		}
	}
	return 0
}

// unround returns the rows with each modelled value moved at random within its last digit.
func (t *table) unround(rows [][]float64, rng *rand.Rand) [][]float64 {
	moved := make([][]float64, len(rows))
	for i, row := range rows {
		moved[i] = slices.Clone(row)
		for j := t.given; j < len(row); j++ {
			moved[i][j] += t.digits[j] * (rng.Float64() - 0.5)
		}
	}
	return moved
}
