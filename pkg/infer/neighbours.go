package infer

import (
	"math"
	"slices"
)

// neighbours keeps the nearest of the points that it is offered, nearest first.
type neighbours struct {
	most    int
	indices []int
	squares []float64
}

func newNeighbours(most int) *neighbours {
	return &neighbours{most: most, indices: make([]int, 0, most+1), squares: make([]float64, 0, most+1)}
}

func (n *neighbours) offer(index int, squaredDistance float64) {
	if len(n.squares) < n.most || squaredDistance < n.squares[n.most-1] {
		n.insert(index, squaredDistance)
	}
}

func (n *neighbours) insert(index int, squaredDistance float64) {
	at, _ := slices.BinarySearch(n.squares, squaredDistance)
	size := min(len(n.squares)+1, n.most)
	n.indices, n.squares = slices.Insert(n.indices, at, index)[:size], slices.Insert(n.squares, at, squaredDistance)[:size]
}

func squaredDistance(a, b []float64) float64 {
	var sum float64
	for j, v := range a {
		sum += (v - b[j]) * (v - b[j])
	}
	return sum
}

func nearestSquare(others [][]float64, z []float64) float64 {
	least := math.Inf(1)
	for _, other := range others {
		least = min(least, squaredDistance(other, z))
	}
	return least
}

// nearestIn returns so many of a round's points that are nearest to z.
func (h *history) nearestIn(r *round, z []float64, count int) []int {
	near := newNeighbours(count)
	for i := r.from; i < r.to; i++ {
		near.offer(i, squaredDistance(z, h.points[i].z))
	}
	return near.indices
}
