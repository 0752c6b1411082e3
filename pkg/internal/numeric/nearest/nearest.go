// Package nearest finds a point's neighbours by a plain scan.
package nearest

import (
	"math"
	"slices"
)

// Neighbour is a point's index and squared distance.
type Neighbour struct {
	Index  int
	Square float64
}

// To returns the k points that are nearest to z, nearest first.
func To(z []float64, points [][]float64, k int) []Neighbour {
	near := make([]Neighbour, 0, k+1)
	for i, other := range points {
		square := squaredDistance(z, other)
		at := len(near)
		for at > 0 && square < near[at-1].Square {
			at--
		}
		if at < k {
			near = slices.Insert(near, at, Neighbour{Index: i, Square: square})
			near = near[:min(k, len(near))]
		}
	}
	return near
}

// Square is the squared distance from z to the nearest point, and +Inf if there is none.
func Square(z []float64, points [][]float64) float64 {
	least := math.Inf(1)
	for _, other := range points {
		least = min(least, squaredDistance(z, other))
	}
	return least
}

func squaredDistance(a, b []float64) float64 {
	var sum float64
	for j, v := range a {
		sum += (v - b[j]) * (v - b[j])
	}
	return sum
}
