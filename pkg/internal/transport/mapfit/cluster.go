package mapfit

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

// shares[k][i] is the part of point i that belongs to component k.
type shares [][]float64

// responsibilities turns each component's log of weight times density into
// shares, in place, and returns the log of their sum at each point.
func responsibilities(terms shares) []float64 {
	total := make([]float64, len(terms[0]))
	for i := range total {
		largest := -math.MaxFloat64
		for _, term := range terms {
			largest = max(largest, term[i])
		}
		sum := math.SmallestNonzeroFloat64
		for _, term := range terms {
			if term[i] -= largest; term[i] > -40 {
				term[i] = math.Exp(term[i])
				sum += term[i]
			} else {
				term[i] = 0
			}
		}
		for _, term := range terms {
			term[i] /= sum
		}
		total[i] = largest + math.Log(sum)
	}
	return total
}

// seedClusters assigns each point to the nearest of k centres, which are spread
// out as in k-means++.
func seedClusters(c cloud, k int, rng *rand.Rand) shares {
	nearest := make([]int, len(c.points))
	distances := slices.Repeat([]float64{math.MaxFloat64}, len(c.points))
	odds := slices.Clone(c.weights)
	for cluster := range k {
		centre := c.points[weights.Resample(odds, 1, rng)[0]]
		for i, point := range c.points {
			if distance := floats.Distance(point, centre, 2); distance < distances[i] {
				nearest[i], distances[i] = cluster, distance
			}
			odds[i] = c.weights[i] * distances[i] * distances[i]
		}
	}
	seeds := shares(kernel.New(k, len(c.points)).AllRows())
	for i, cluster := range nearest {
		seeds[cluster][i] = 1
	}
	return seeds
}

// halve cuts the points in two by a rule.
func halve(c cloud, first func(point []float64) bool) shares {
	halves := shares(kernel.New(2, len(c.points)).AllRows())
	for i, point := range c.points {
		if first(point) {
			halves[0][i] = 1
		} else {
			halves[1][i] = 1
		}
	}
	return halves
}

// gaussianEM improves a clustering by steps of expectation-maximisation for a
// mixture of Gaussians. It returns the clusters that survive, and their mean
// log-likelihood.
func gaussianEM(c cloud, start shares, steps int) (shares, float64) {
	current, score := start, math.Inf(-1)
	for range steps {
		var terms shares
		for _, share := range current {
			part, mass := c.part(share)
			if part.count < leastCount {
				continue
			}
			if term, ok := gaussianLogProb(part, c.points); ok {
				floats.AddConst(math.Log(mass), term)
				terms = append(terms, term)
			}
		}
		if len(terms) == 0 {
			break
		}
		previous := score
		current, score = terms, floats.Dot(c.weights, responsibilities(terms))
		if math.Abs(score-previous) < 1e-3 {
			break
		}
	}
	return current, score
}

// gaussianLogProb fits a Gaussian to c and returns its log-density at the points.
func gaussianLogProb(c cloud, points [][]float64) ([]float64, bool) {
	mean, whitener := weights.Moments(c.points, c.weights)
	dim := len(mean)
	// Few points lie near a plane by chance, so doubt their correlations.
	doubt := 1e-12 + math.Pow(min(1, float64(dim+1)/c.count), 4)
	for j := range dim {
		whitener.Set(j, j, whitener.At(j, j)*(1+doubt))
	}
	if !kernel.InvertCholesky(whitener) {
		return nil, false
	}
	logPeak := proposal.LogNormal(0, dim, 1)
	for j := range dim {
		logPeak += math.Log(whitener.At(j, j))
	}
	values, centred := make([]float64, len(points)), make([]float64, dim)
	for i, point := range points {
		values[i] = logPeak
		for j := range centred {
			centred[j] = point[j] - mean[j]
			var white float64
			for l, v := range whitener.Row(j)[:j+1] {
				white += v * centred[l]
			}
			values[i] -= 0.5 * white * white
		}
	}
	return values, true
}

// bisect returns the best cut in two that it finds, or nil.
func bisect(c cloud, rng *rand.Rand) shares {
	mean, covariance := weights.Moments(c.points, c.weights)
	starts := []shares{seedClusters(c, 2, rng)}
	if _, axes, ok := kernel.Eigen(covariance); ok {
		middle := floats.Dot(mean, axes.Row(0))
		starts = append(starts, halve(c, func(z []float64) bool { return floats.Dot(z, axes.Row(0)) < middle }))
	}
	var best shares
	bestScore := math.Inf(-1)
	for _, start := range starts {
		if halves, score := gaussianEM(c, start, 8); len(halves) == 2 && score > bestScore {
			best, bestScore = halves, score
		}
	}
	return best
}
