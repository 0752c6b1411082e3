package sos

import (
	"errors"
	"fmt"
	"slices"
)

// Limits on an index set. They bound the time and memory of everything built on one.
const (
	MaxDim    = 32
	MaxDegree = 24 // in any one variable
	MaxLen    = 512
)

var errTooManyIndices = fmt.Errorf("sos: a basis can have %d functions at most: lower its degree or dimension", MaxLen)

// IndexSet lists the multi-indices of a tensor basis in lexicographic order. It
// is downward closed: lowering an entry of a member gives another member.
type IndexSet struct {
	indices [][]int
	degree  int // the largest entry
	// Function k is function parent[k] times a univariate one in variable axis[k].
	parent, axis []int
}

// TotalDegree returns the indices in dim variables that sum to degree or less.
func TotalDegree(dim, degree int) (*IndexSet, error) {
	if dim < 1 || dim > MaxDim || degree < 0 || degree > MaxDegree {
		return nil, fmt.Errorf("sos: a basis needs a dimension of 1 to %d and a degree of 0 to %d, not %d and %d", MaxDim, MaxDegree, dim, degree)
	}
	indices := [][]int{nil}
	for range dim {
		var longer [][]int
		for _, index := range indices {
			for n := range degree - sum(index) + 1 {
				longer = append(longer, append(slices.Clone(index), n))
			}
		}
		if indices = longer; len(indices) > MaxLen {
			return nil, errTooManyIndices
		}
	}
	return NewIndexSet(indices)
}

// NewIndexSet returns the set of the given indices, which may come in any order
// and repeat, but must be downward closed.
func NewIndexSet(indices [][]int) (*IndexSet, error) {
	if len(indices) == 0 || len(indices[0]) == 0 || len(indices[0]) > MaxDim {
		return nil, fmt.Errorf("sos: an index set needs an index, of 1 to %d entries", MaxDim)
	}
	set := &IndexSet{}
	for _, index := range indices {
		if len(index) != len(indices[0]) {
			return nil, errors.New("sos: the indices of a set must be of one length")
		}
		if slices.Min(index) < 0 || slices.Max(index) > MaxDegree {
			return nil, fmt.Errorf("sos: index %v has an entry outside 0 to %d", index, MaxDegree)
		}
		set.indices = append(set.indices, slices.Clone(index))
		set.degree = max(set.degree, slices.Max(index))
	}
	slices.SortFunc(set.indices, slices.Compare)
	set.indices = slices.CompactFunc(set.indices, slices.Equal)
	if set.Len() > MaxLen {
		return nil, errTooManyIndices
	}
	if err := set.link(); err != nil {
		return nil, err
	}
	return set, nil
}

// link checks that the set is downward closed, and finds each member's parent.
func (s *IndexSet) link() error {
	s.parent, s.axis = make([]int, s.Len()), make([]int, s.Len())
	lower := make([]int, s.Dim())
	for k, index := range s.indices {
		copy(lower, index)
		for j, n := range index {
			if n == 0 {
				continue
			}
			if lower[j] = n - 1; s.position(lower) < 0 {
				return fmt.Errorf("sos: the index set is not downward closed: it has %v but not %v", index, lower)
			}
			lower[j] = 0
			s.parent[k], s.axis[k] = s.position(lower), j
			lower[j] = n
		}
	}
	return nil
}

// Dim returns the number of variables.
func (s *IndexSet) Dim() int { return len(s.indices[0]) }

// Len returns the number of indices, which is the length of Φ.
func (s *IndexSet) Len() int { return len(s.indices) }

// Index returns the degrees, by variable, of basis function k. Function 0 is the constant.
func (s *IndexSet) Index(k int) []int { return slices.Clone(s.indices[k]) }

// Degree returns the total degree of basis function k.
func (s *IndexSet) Degree(k int) int { return sum(s.indices[k]) }

// position returns an index's place in the set, or -1.
func (s *IndexSet) position(index []int) int {
	k, found := slices.BinarySearchFunc(s.indices, index, slices.Compare)
	if !found {
		return -1
	}
	return k
}

// project returns the set over the given variables alone, and each member's place in it.
func (s *IndexSet) project(variables []int) (*IndexSet, []int, error) {
	projected := make([][]int, s.Len())
	for k, index := range s.indices {
		for _, j := range variables {
			projected[k] = append(projected[k], index[j])
		}
	}
	set, err := NewIndexSet(projected)
	if err != nil {
		return nil, nil, err
	}
	places := make([]int, s.Len())
	for k, index := range projected {
		places[k] = set.position(index)
	}
	return set, places, nil
}

// evaluate sets dst = Φ(x). The scratch space holds degree+1 values a variable.
func (s *IndexSet) evaluate(dst, scratch []float64, f family, x []float64) {
	stride := s.degree + 1
	for j, v := range x {
		f.polynomials().evaluate(scratch[j*stride:(j+1)*stride], f.argument(v))
	}
	dst[0] = 1
	for k := 1; k < len(dst); k++ {
		j := s.axis[k]
		dst[k] = dst[s.parent[k]] * scratch[j*stride+s.indices[k][j]]
	}
}

func sum(index []int) int {
	total := 0
	for _, n := range index {
		total += n
	}
	return total
}
