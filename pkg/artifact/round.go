package artifact

import (
	"errors"
	"fmt"
)

var roundFormat = format{kind: "ROND", version: 1}

// EncodeRound returns the stored form of a round, which keeps every bit. The
// rows of Points must have one positive length, as must those of Normal.
func EncodeRound(round Round) ([]byte, error) {
	e := roundFormat.begin(matrixSize(round.Points) + matrixSize(round.Normal) + len(round.State))
	if err := errors.Join(e.matrix(round.Points), e.matrix(round.Normal)); err != nil {
		return nil, fmt.Errorf("encoding a round: %w", err)
	}
	return e.finish(round.State), nil
}

// DecodeRound undoes EncodeRound. The round's State is a part of data.
func DecodeRound(data []byte) (Round, error) {
	d := roundFormat.open(data)
	round := Round{Points: d.matrix(), Normal: d.matrix(), State: d.remainder()}
	if d.err != nil {
		return Round{}, d.err
	}
	return round, nil
}

func width(rows [][]float64) int {
	if len(rows) == 0 {
		return 0
	}
	return len(rows[0])
}

func matrixSize(rows [][]float64) int { return 4 + 4 + 8*len(rows)*width(rows) }

func (e *encoder) matrix(rows [][]float64) error {
	e.count(len(rows))
	e.count(width(rows))
	for i, row := range rows {
		if len(row) == 0 || len(row) != width(rows) {
			return fmt.Errorf("point %d has %d coordinates, and the first has %d", i+1, len(row), width(rows))
		}
		e.floats(row...)
	}
	return nil
}

func (d *decoder) matrix() [][]float64 {
	n, columns := d.count(), d.count()
	if d.err == nil && (n == 0) != (columns == 0) {
		d.err = damaged("it has %d points of %d coordinates", n, columns)
	}
	if n == 0 || !d.holds(columns, 8) || !d.holds(n, 8*columns) {
		return nil
	}
	values, rows := d.floats(n*columns), make([][]float64, n)
	for i := range rows {
		rows[i] = values[i*columns : (i+1)*columns : (i+1)*columns]
	}
	return rows
}
