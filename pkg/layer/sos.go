package layer

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/sos"
)

// orthonormalTolerance keeps a lazy layer's round trip well within 1e-9.
const orthonormalTolerance = 1e-11

// sosLayer is the Knothe–Rosenblatt map Q of a sum-of-squares density in the
// basis sos.NormalLegendre. With directions U it is lazy: ξ ↦ ξ + U(Q(Uᵀξ) - Uᵀξ).
type sosLayer struct {
	stored    sosRecord
	transport *sos.Transport
}

type sosRecord struct {
	Dim        int         `json:"dim"`
	Directions [][]float64 `json:"directions,omitempty"`
	Given      int         `json:"given,omitempty"`
	Degree     int         `json:"degree"`
	Floor      float64     `json:"floor"`
	// Factor lists the columns of B, where A = BBᵀ.
	Factor [][]float64 `json:"factor"`
}

// indexSet checks the record's subspace and returns the basis on it.
func (r *sosRecord) indexSet() (*sos.IndexSet, error) {
	if len(r.Directions) == 0 {
		return sos.TotalDegree(r.Dim, r.Degree)
	}
	set, err := sos.TotalDegree(len(r.Directions), r.Degree)
	if err != nil {
		return nil, err
	}
	for i, u := range r.Directions {
		if len(u) != r.Dim {
			return nil, fmt.Errorf("layer: direction %d has %d coordinates, not %d", i+1, len(u), r.Dim)
		}
		deviation := math.Abs(floats.Dot(u, u) - 1)
		for _, v := range r.Directions[:i] {
			deviation = max(deviation, math.Abs(floats.Dot(u, v)))
		}
		if !(deviation <= orthonormalTolerance) {
			return nil, fmt.Errorf("layer: direction %d must have unit length and be orthogonal to the others", i+1)
		}
	}
	return set, nil
}

func newSoS(r sosRecord) (Layer, error) {
	set, err := r.indexSet()
	if err != nil {
		return nil, err
	}
	if r.Floor < 0 || len(r.Factor) > set.Len()+1 {
		return nil, errors.New("layer: an SoS layer has a negative floor or too many factor columns")
	}
	a := mat.NewSymDense(set.Len(), nil)
	a.SetSym(0, 0, r.Floor)
	for i, column := range r.Factor {
		if len(column) != set.Len() {
			return nil, fmt.Errorf("layer: column %d of an SoS factor has %d entries, not %d", i+1, len(column), set.Len())
		}
		a.SymRankOne(a, 1, mat.NewVecDense(len(column), column))
	}
	density, err := sos.NewDensity(sos.NormalLegendre, set, a)
	if err != nil {
		return nil, err
	}
	transport, err := density.Transport(r.Given)
	if err != nil {
		return nil, err
	}
	return &sosLayer{stored: r, transport: transport}, nil
}

func (l *sosLayer) Dim() int { return l.stored.Dim }

func (l *sosLayer) forward(points [][]float64, logDet []float64) {
	l.apply(l.transport.Forward, points, logDet)
}

func (l *sosLayer) inverse(points [][]float64, logDet []float64) {
	l.apply(l.transport.Inverse, points, logDet)
}

func (l *sosLayer) apply(move func([][]float64, []float64) error, points [][]float64, logDet []float64) {
	directions := l.stored.Directions
	if len(directions) == 0 {
		mustFit(move(points, logDet))
		return
	}
	size := min(chunk, len(points))
	before, after := newPoints(size, len(directions)), newPoints(size, len(directions))
	for part := range slices.Chunk(points, chunk) {
		project(before, part, directions)
		for i := range part {
			copy(after[i], before[i])
		}
		mustFit(move(after[:len(part)], logDet[:len(part)]))
		for i, point := range part {
			for k := l.stored.Given; k < len(directions); k++ {
				floats.AddScaled(point, after[i][k]-before[i][k], directions[k])
			}
		}
		logDet = logDet[len(part):]
	}
}

// mustFit takes the outcome of moving points whose shape Map has checked.
func mustFit(err error) {
	if err != nil {
		panic(err)
	}
}

func project(dst, points, directions [][]float64) {
	for i, point := range points {
		for k, u := range directions {
			dst[i][k] = floats.Dot(u, point)
		}
	}
}

func (l *sosLayer) record() record { return record{SoS: &l.stored} }
