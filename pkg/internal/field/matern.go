package field

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/spatial/kdtree"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
)

// Stored maps are in the coordinates that these constants define, so none may change.
const (
	// mostExact is the largest field with an exact factor. A larger one conditions each point on its neighbours.
	mostExact  = 1500
	neighbours = 48
	// nugget is added to each variance, since a smooth field's covariance is singular but for rounding.
	nugget = 1e-8
)

// Matern is a correlation that falls with distance.
type Matern struct{ Length, Smoothness float64 }

// HasFormula says that the smoothness is one of those with a closed form.
func (m Matern) HasFormula() bool {
	return slices.Contains([]float64{0.5, 1.5, 2.5, math.Inf(1)}, m.Smoothness)
}

// At is the correlation at a distance.
func (m Matern) At(distance float64) float64 {
	r := min(distance/m.Length, 1e3)
	switch s := math.Sqrt(2*m.Smoothness) * r; m.Smoothness {
	case 0.5:
		return math.Exp(-s)
	case 1.5:
		return (1 + s) * math.Exp(-s)
	case 2.5:
		return (1 + s + s*s/3) * math.Exp(-s)
	}
	return math.Exp(-r * r / 2)
}

// Factor returns that of the correlation between the points.
func (m Matern) Factor(points [][]float64) Factor {
	if len(points) <= mostExact {
		return m.cholesky(points)
	}
	return m.condition(neighboursOf(points), points)
}

func (m Matern) cholesky(points [][]float64) Dense {
	l := make(Dense, len(points))
	for i, p := range points {
		row := make([]float64, i+1)
		for j := range i {
			row[j] = (m.At(math.Sqrt(kdtree.Point(p).Distance(kdtree.Point(points[j])))) - floats.Dot(row[:j], l[j][:j])) / l[j][j]
		}
		row[i] = math.Sqrt(max(1+nugget-floats.Dot(row[:i], row[:i]), nugget))
		l[i] = row
	}
	return l
}

// sparse is Vecchia's approximation: in a scattered order, each point is normal
// given its nearest predecessors. Its cost is linear in the points.
type sparse []conditional

// conditional is x[point] = Σ weights·x[given] + sd·z[point].
type conditional struct {
	point   int
	given   []int
	weights []float64
	sd      float64
}

// neighboursOf leaves out the weights and sds.
func neighboursOf(points [][]float64) sparse {
	scattered := order.Natural(len(points))
	slices.SortFunc(scattered, func(a, b int) int { return cmp.Compare(scatter(a), scatter(b)) })
	s, tree := make(sparse, len(points)), &kdtree.Tree{}
	for k, i := range scattered {
		s[k].point = i
		nearest := kdtree.NewNKeeper(neighbours)
		tree.NearestSet(nearest, site{points[i], i})
		for _, found := range nearest.Heap {
			if neighbour, ok := found.Comparable.(site); ok {
				s[k].given = append(s[k].given, neighbour.index)
			}
		}
		tree.Insert(site{points[i], i}, false)
	}
	return s
}

// condition fills in the weights and sds.
func (m Matern) condition(s sparse, points [][]float64) sparse {
	kernel.InChunks(len(s), 256, func(from, to int) {
		for k := from; k < to; k++ {
			c, n := &s[k], len(s[k].given)
			l := m.cholesky(append(list.Pick(points, c.given), points[c.point]))
			c.weights, c.sd = l[n][:n], l[n][n]
			for j := n - 1; j >= 0; j-- {
				c.weights[j] /= l[j][j]
				floats.AddScaled(c.weights[:j], -c.weights[j], l[j][:j])
			}
		}
	})
	return s
}

// scatter is the finaliser of SplitMix64, a bijection.
func scatter(index int) uint64 {
	h := uint64(index)
	h = (h ^ h>>30) * 0xbf58476d1ce4e5b9
	h = (h ^ h>>27) * 0x94d049bb133111eb
	return h ^ h>>31
}

type site struct {
	kdtree.Point
	index int
}

func (s site) Compare(other kdtree.Comparable, d kdtree.Dim) float64 {
	return s.Point[d] - other.(site).Point[d]
}

// Distance settles a grid's ties by the index, so that rounding cannot.
func (s site) Distance(other kdtree.Comparable) float64 {
	o := other.(site)
	return s.Point.Distance(o.Point)*(1+1e-10*float64(o.index)) + 1e-200*float64(o.index)
}

func (c conditional) mean(x []float64) (sum float64) {
	for j, w := range c.weights {
		sum += w * x[c.given[j]]
	}
	return sum
}

func (s sparse) Size() int { return len(s) }

func (s sparse) Apply(x, z []float64) {
	for _, c := range s {
		x[c.point] = c.mean(x) + c.sd*z[c.point]
	}
}

func (s sparse) Solve(z, x []float64) {
	for _, c := range s {
		z[c.point] = (x[c.point] - c.mean(x)) / c.sd
	}
}

func (s sparse) ApplyTransposed(z, x []float64) {
	copy(z, x)
	for _, c := range slices.Backward(s) {
		for j, w := range c.weights {
			z[c.given[j]] += w * z[c.point]
		}
		z[c.point] *= c.sd
	}
}

func (s sparse) LogDet() (sum float64) {
	for _, c := range s {
		sum += math.Log(c.sd)
	}
	return sum
}
