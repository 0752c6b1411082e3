package neural

import (
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
)

// Knots lie at t/(1 - |t|/reach) for even steps of t: close together around 0, and far apart beyond.
const (
	reach, knotsPerUnit = 12, 2
	middleKnot          = reach*knotsPerUnit - 1
	knotCount           = 2*middleKnot + 1
)

var knots = func() (at [knotCount]float32) {
	for m := range at {
		t := float64(m-middleKnot) / knotsPerUnit
		at[m] = float32(t / (1 - math.Abs(t)/reach))
	}
	return at
}()

// tables are functions of one number each, with slopes that are linear between
// the knots. A row has the value, slope and curvature from each knot on.
type tables struct{ single.Matrix }

func newTables(n int) tables { return tables{single.New(n, 3*knotCount)} }

// set integrates the slopes at the knots, from 0 at the middle one.
func (t tables) set(j int, slopes []float64) {
	row := t.Row(j)
	var value float64
	values := make([]float64, knotCount)
	for m := range knotCount - 1 {
		width := float64(knots[m+1] - knots[m])
		row[3*m+1], row[3*m+2] = float32(slopes[m]), float32((slopes[m+1]-slopes[m])/width)
		value += width * (slopes[m] + slopes[m+1]) / 2
		values[m+1] = value
	}
	for m, v := range values {
		row[3*m] = float32(v - values[middleKnot])
	}
}

// at goes on beyond the last knots with the slope that it has there.
func (t tables) at(j int, x float32) (value, slope, curvature float32) {
	inside := x
	if !(inside > knots[0]) {
		inside = knots[0]
	} else if inside > knots[knotCount-1] {
		inside = knots[knotCount-1]
	}
	size := math.Float32frombits(math.Float32bits(inside) &^ (1 << 31))
	m := min(int(middleKnot+knotsPerUnit*reach*inside/(reach+size)), knotCount-2)
	piece, from := t.Data[j*t.Cols+3*m:][:3], inside-knots[m]
	slope = piece[1] + from*piece[2]
	return piece[0] + from*(piece[1]+slope)/2 + (x-inside)*slope, slope, piece[2]
}

// lowerToTop makes a function's highest value 0, and returns where that is.
func (t tables) lowerToTop(j int) (top float64) {
	row, highest := t.Row(j), float32(0)
	for m := range knotCount - 1 {
		x := knots[m]
		if row[3*m+2] < 0 {
			x = max(x, min(knots[m+1], x-row[3*m+1]/row[3*m+2]))
		}
		if value, _, _ := t.at(j, x); value > highest {
			highest, top = value, float64(x)
		}
	}
	for m := range knotCount {
		row[3*m] -= highest
	}
	return top
}
