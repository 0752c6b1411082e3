package matrix

import (
	"cmp"
	"slices"
)

// An envelope orders the names of each set that is correlated, and says where each one's row starts. A Cholesky factor fills it.
type envelope struct {
	// sets has the members of each, under the place of its least.
	sets [][]int
	// place is a name's within its set, and start that of the first with which it is correlated.
	place, start []int
	// entries counts those of the matrix, and numbers those of the envelope.
	entries, numbers int
}

// envelope keeps the names' order, unless that would take far more room than the entries do.
func (c *Covariance) envelope() (*envelope, error) {
	const fewNumbers, mostPerEntry = 1 << 20, 10
	n := len(c.names)
	e, sets, earliest := &envelope{sets: make([][]int, n), place: make([]int, n), start: make([]int, n)}, newDisjointSets(n), make([]int, n)
	for i := range earliest {
		earliest[i] = i
	}
	err := c.entries(func(i, j int, _ float64) {
		sets.join(i, j)
		earliest[max(i, j)], e.entries = min(earliest[max(i, j)], i, j), e.entries+1
	})
	for i := range n {
		least := sets.find(i)
		e.place[i], e.sets[least] = len(e.sets[least]), append(e.sets[least], i)
		e.start[i] = e.place[earliest[i]]
		e.numbers += e.place[i] - e.start[i] + 1
	}
	if err != nil || e.numbers < max(fewNumbers, mostPerEntry*e.entries) {
		return e, err
	}
	neighbours := make([][]int32, n)
	err = c.entries(func(i, j int, _ float64) {
		if i != j {
			neighbours[i], neighbours[j] = append(neighbours[i], int32(j)), append(neighbours[j], int32(i))
		}
	})
	if narrow := e.reordered(neighbours); narrow.numbers < e.numbers {
		return narrow, err
	}
	return e, err
}

// reordered is the reverse Cuthill–McKee order: by distance from one end of the set.
func (e *envelope) reordered(neighbours [][]int32) *envelope {
	n := len(neighbours)
	r, visit := &envelope{sets: make([][]int, n), place: make([]int, n), start: make([]int, n), entries: e.entries}, make([]int, n)
	outwards := func(from, round int) []int {
		order := []int{from}
		visit[from] = round
		for k := 0; k < len(order); k++ {
			known := len(order)
			for _, j := range neighbours[order[k]] {
				if visit[j] != round {
					order, visit[j] = append(order, int(j)), round
				}
			}
			slices.SortFunc(order[known:], func(a, b int) int { return cmp.Or(len(neighbours[a])-len(neighbours[b]), a-b) })
		}
		return order
	}
	for least, set := range e.sets {
		if set == nil {
			continue
		}
		order := outwards(outwards(least, 1)[len(set)-1], 2)
		slices.Reverse(order)
		for place, i := range order {
			r.place[i] = place
		}
		for place, i := range order {
			r.start[i] = place
			for _, j := range neighbours[i] {
				r.start[i] = min(r.start[i], r.place[j])
			}
			r.numbers += place - r.start[i] + 1
		}
		r.sets[least] = order
	}
	return r
}

// disjointSets names each set by its least element.
type disjointSets []int

func newDisjointSets(n int) disjointSets {
	parents := make(disjointSets, n)
	for i := range parents {
		parents[i] = i
	}
	return parents
}

func (parents disjointSets) find(i int) int {
	for parents[i] != i {
		parents[i] = parents[parents[i]]
		i = parents[i]
	}
	return i
}

func (parents disjointSets) join(i, j int) {
	i, j = parents.find(i), parents.find(j)
	parents[max(i, j)] = min(i, j)
}
