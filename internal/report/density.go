package report

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// A grid holds the masses of nx by ny cells, row after row.
type grid struct {
	nx, ny int
	mass   []float64
}

func newGrid(nx, ny int) grid { return grid{nx, ny, make([]float64, nx*ny)} }

// estimate returns a Gaussian kernel estimate from points given in cells. Rules
// of thumb would melt narrow modes together, so the bandwidth comes from
// cross-validation.
func estimate(nx, ny int, x, y []float64) grid {
	h := newHalves(nx, ny, x, y)
	return h.blurred(h.bandwidth())
}

// halves are the counts of two halves of a sample.
type halves [2]grid

func newHalves(nx, ny int, x, y []float64) halves {
	h := halves{newGrid(nx, ny), newGrid(nx, ny)}
	for i := range x {
		if x[i] >= 0 && x[i] <= float64(nx) && y[i] >= 0 && y[i] <= float64(ny) {
			// Resampling repeats draws. A hash keeps the copies in one half.
			half := (math.Float64bits(x[i]) ^ math.Float64bits(y[i])>>1) * 0x9e3779b97f4a7c15 >> 63
			h[half].mass[min(int(y[i]), ny-1)*nx+min(int(x[i]), nx-1)] += 1 / float64(len(x))
		}
	}
	return h
}

// bandwidth minimises the squared error between the halves.
func (h halves) bandwidth() float64 {
	best, least := 0.6, math.Inf(1)
	for bandwidth := best; bandwidth < float64(h[0].nx)/6; bandwidth *= 1.5 {
		a, b := h[0].blurred(bandwidth), h[1].blurred(bandwidth)
		loss := floats.Dot(a.mass, a.mass) + floats.Dot(b.mass, b.mass) - 4*floats.Dot(a.mass, h[1].mass)
		// A near tie goes to the smoother estimate.
		if loss > least+0.005*math.Abs(least) {
			break
		}
		best, least = bandwidth, min(least, loss)
	}
	return best
}

func (h halves) blurred(bandwidth float64) grid {
	whole := grid{h[0].nx, h[0].ny, floats.AddTo(make([]float64, len(h[0].mass)), h[0].mass, h[1].mass)}
	return whole.blurred(bandwidth)
}

// blurred reflects at the edges, which keeps the mass, and a density's height at
// a prior's bound.
func (g grid) blurred(bandwidth float64) grid {
	reach := int(math.Ceil(3 * bandwidth))
	kernel := mapped(counting(-reach, 2*reach+1), func(d float64) float64 { return math.Exp(-d * d / (2 * bandwidth * bandwidth)) })
	floats.Scale(1/floats.Sum(kernel), kernel)
	// Each pass blurs the columns and transposes.
	for range 2 {
		next, row := newGrid(g.ny, g.nx), make([]float64, g.nx)
		for j := range g.ny {
			clear(row)
			for k, weight := range kernel {
				from := reflect(j+k-reach, g.ny) * g.nx
				floats.AddScaled(row, weight, g.mass[from:from+g.nx])
			}
			for i, mass := range row {
				next.mass[i*g.ny+j] = mass
			}
		}
		g = next
	}
	return g
}

func reflect(i, n int) int {
	i = (i%(2*n) + 2*n) % (2 * n)
	return min(i, 2*n-1-i)
}

// A curve joins the points (x[i], y[i]).
type curve struct{ x, y []float64 }

const curveCells = 128

// density returns the density over the extent of a sample that is not empty.
func (s sample) density() curve {
	extent := s.extent()
	counts := s.countedOver(extent)
	if bandwidth := s.roughBandwidth(); bandwidth > 0 {
		return counts.curveOver(extent, bandwidth/extent.length()*curveCells)
	}
	return counts.curveOver(extent, counts.bandwidth())
}

// roughBandwidth is Silverman's for a sample with too few different values to choose its own, and otherwise 0.
func (s sample) roughBandwidth() float64 {
	const fewest, few = 5, 120
	distinct := 0
	for i := 0; i < len(s.sorted) && distinct <= few; i++ {
		if i == 0 || s.sorted[i] != s.sorted[i-1] {
			distinct++
		}
	}
	isWhole := !slices.ContainsFunc(s.sorted, func(v float64) bool { return v != math.Round(v) })
	if distinct < fewest || distinct > few || isWhole {
		return 0
	}
	return 1.06 * s.width() / 3.29 * math.Pow(float64(distinct), -0.2)
}

// densityBeside returns the densities of the sample and of any data, smoothed
// alike, so that a difference between the curves is one between the samples.
func (s sample) densityBeside(data sample) (own, theirs curve) {
	if data.empty() {
		return s.density(), curve{}
	}
	extent := s.extent().join(data.extent())
	counts := s.countedOver(extent)
	// The best bandwidth goes as n^(-1/5), and the smaller sample needs the wider.
	bandwidth := counts.bandwidth() * math.Pow(max(1, float64(len(s.sorted))/float64(len(data.sorted))), 0.2)
	return counts.curveOver(extent, bandwidth), data.countedOver(extent).curveOver(extent, bandwidth)
}

func (s sample) countedOver(extent span) halves {
	cells := mapped(s.sorted, func(v float64) float64 { return (v - extent.lo) / extent.length() * curveCells })
	return newHalves(curveCells, 1, cells, make([]float64, len(cells)))
}

// curveOver runs from zero to zero. A constant has no density, and gets a spike.
func (h halves) curveOver(extent span, bandwidth float64) curve {
	if extent.padded(0) != extent {
		return curve{[]float64{extent.lo, extent.lo, extent.lo}, []float64{0, 1, 0}}
	}
	step, heights := extent.length()/curveCells, h.blurred(bandwidth).mass
	floats.Scale(1/step, heights)
	centres := mapped(counting(0, curveCells), func(i float64) float64 { return extent.lo + (i+0.5)*step })
	return curve{
		x: slices.Concat([]float64{extent.lo, extent.lo}, centres, []float64{extent.hi, extent.hi}),
		y: slices.Concat([]float64{0, heights[0]}, heights, []float64{heights[curveCells-1], 0}),
	}
}

// regions returns, for each share, the outlines of the smallest region that
// holds that share of the pairs.
func regions(x, y sample, shares ...float64) [][]curve {
	const cells = 72
	outlines := make([][]curve, len(shares))
	xSpan, ySpan := x.bulk().padded(0.08), y.bulk().padded(0)
	// The line through the cloud is taken out first, or the kernel would
	// swell a thin slanted ridge.
	u := mapped(x.values, func(v float64) float64 { return (v - xSpan.lo) / xSpan.length() })
	w := mapped(y.values, func(v float64) float64 { return (v - ySpan.lo) / ySpan.length() })
	slope := slopeOf(u, w)
	floats.AddScaled(w, -slope, u)
	wSpan := newSample(w).bulk().padded(0.08)
	floats.Scale(cells, u)
	floats.AddConst(-wSpan.lo, w)
	floats.Scale(cells/wSpan.length(), w)
	g := estimate(cells, cells, u, w)
	// Levels come from the density at the draws, so that blurring does not
	// change how many a region holds.
	heights := make([]float64, len(u))
	for i := range heights {
		heights[i] = g.at(u[i], w[i])
	}
	ranked := newSample(heights)
	for k, share := range shares {
		outlines[k] = g.contours(ranked.quantile(1 - share))
		for _, c := range outlines[k] {
			for i := range c.x {
				along, across := c.x[i]/cells, wSpan.lo+c.y[i]/cells*wSpan.length()
				c.x[i], c.y[i] = xSpan.lo+along*xSpan.length(), ySpan.lo+(across+slope*along)*ySpan.length()
			}
		}
	}
	return outlines
}

// slopeOf regresses y on x within the unit square.
func slopeOf(x, y []float64) float64 {
	var xs, ys []float64
	for i := range x {
		if x[i] >= 0 && x[i] <= 1 && y[i] >= 0 && y[i] <= 1 {
			xs, ys = append(xs, x[i]), append(ys, y[i])
		}
	}
	if _, slope := stat.LinearRegression(xs, ys, nil, false); math.Abs(slope) < 100 {
		return slope
	}
	return 0
}

// cell is 0 outside the grid.
func (g grid) cell(i, j int) float64 {
	if i < 0 || i >= g.nx || j < 0 || j >= g.ny {
		return 0
	}
	return g.mass[j*g.nx+i]
}

// at interpolates between the cells' centres. It is NaN where x or y is.
func (g grid) at(x, y float64) float64 {
	left, bottom := math.Floor(x-0.5), math.Floor(y-0.5)
	i, j, s, t := int(left), int(bottom), x-0.5-left, y-0.5-bottom
	return (1-t)*((1-s)*g.cell(i, j)+s*g.cell(i+1, j)) + t*((1-s)*g.cell(i, j+1)+s*g.cell(i+1, j+1))
}
