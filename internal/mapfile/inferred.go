package mapfile

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/layer"
)

const (
	// At lowEfficiency the map's χ² divergence from its target is 1.
	lowEfficiency = 0.5
	// A point on a prior's bound has an infinite normal coordinate. It gets
	// that of its nearest neighbours, which lie about 2⁻⁵³ of the range inside.
	boundCoordinate = 8.2
)

// Encode returns the map.json of a posterior or an event.
func Encode(kind artifact.MapKind, parameters *problem.Parameters, result *infer.Result) ([]byte, error) {
	prior, err := parameters.MarshalJSON()
	if err != nil {
		return nil, err
	}
	return artifact.EncodeMap(&artifact.Map{
		Kind: kind, Names: parameters.Names(), Status: string(result.Status), Efficiency: result.MapEfficiency,
		Prior: prior, Mixture: result.Map,
	})
}

func fromInference(document *artifact.Map) (*Map, error) {
	parameters, err := problem.DecodeParameters(document.Prior)
	if err != nil {
		return nil, fmt.Errorf("%w: its prior: %w", artifact.ErrDamaged, err)
	}
	if !slices.Equal(parameters.Names(), document.Names) {
		return nil, fmt.Errorf("%w: its names are not those of its prior", artifact.ErrDamaged)
	}
	return &Map{
		Density: inferred{parameters: parameters, mixture: document.Mixture, logKept: sync.OnceValue(func() float64 { return logKept(parameters, document.Mixture) })},
		Derived: parameters.DerivedNames(), Warnings: caveats(document),
	}, nil
}

func caveats(document *artifact.Map) []string {
	var warnings []string
	if status := infer.Status(document.Status); status != "" && status != infer.Converged {
		warnings = append(warnings, fmt.Sprintf("The run that made this map ended with the status %s, so do not trust it. The run's %s says why.", status, results.SummaryFile))
	}
	if document.Efficiency >= lowEfficiency {
		return warnings
	}
	efficiency, target := fmt.Sprintf("low, %.2g", document.Efficiency), "the posterior"
	if math.IsNaN(document.Efficiency) {
		efficiency = "unknown"
	}
	if document.Kind == artifact.EventMap {
		target = "the parameters given the event"
	}
	return append(warnings, fmt.Sprintf("This map's efficiency is %s, so it only roughly approximates %s. Prefer the run's %s, which the model itself has corrected.",
		efficiency, target, results.DrawsFile))
}

// inferred is a mixture in normal coordinates, followed by the prior's transform.
type inferred struct {
	parameters *problem.Parameters
	mixture    *layer.Mixture
	logKept    func() float64
}

func (inferred) Given() []string                      { return nil }
func (inferred) Unfamiliar([]float64) (string, error) { return "", nil }
func (d inferred) Columns() []string                  { return d.parameters.Names() }

func (d inferred) Sample(n int, _ []float64, rng *rand.Rand) ([][]float64, error) {
	points, err := d.parameters.DrawFrom(d.mixture, n, rng)
	return results.WithDerived(d.parameters, points).Rows, err
}

// LogProb uses q(x) = mixture(z)·prior(x)/φ(z), since prior(x)/φ(z) is the
// Jacobian of the transform from x to z.
func (d inferred) LogProb(rows [][]float64) ([]float64, error) {
	if name := d.parameters.WithoutDensity(); name != "" {
		return nil, fmt.Errorf("this map has no density, since %s is a whole number or a set of fractions; use sample", name)
	}
	normals, logJacobian := make([][]float64, len(rows)), make([]float64, len(rows))
	for i, x := range rows {
		normals[i] = make([]float64, len(x))
		logJacobian[i] = d.toNormal(normals[i], x)
	}
	logProb, err := d.mixture.LogProb(normals)
	for i := range logProb {
		logProb[i] += logJacobian[i] - d.logKept()
	}
	return logProb, err
}

// logKept is the log of the map's mass that satisfies the constraints.
func logKept(parameters *problem.Parameters, mixture *layer.Mixture) float64 {
	if len(parameters.Constraints()) == 0 {
		return 0
	}
	const batches, size = 50, 1000
	kept, x, rng := 0, make([]float64, mixture.Dim()), rand.New(rand.NewPCG(1, 1))
	for range batches {
		for _, z := range mixture.Sample(size, rng) {
			if parameters.FromNormal(x, z); parameters.Satisfies(x) {
				kept++
			}
		}
	}
	return math.Log(float64(max(kept, 1)) / (batches * size))
}

// toNormal returns the log-Jacobian. Where there is no density it leaves z alone.
func (d inferred) toNormal(z, x []float64) float64 {
	if slices.ContainsFunc(x, math.IsNaN) {
		return math.NaN()
	}
	logJacobian := d.parameters.LogProb(x)
	if !(logJacobian > math.Inf(-1)) || !d.parameters.Satisfies(x) {
		return math.Inf(-1)
	}
	d.parameters.ToNormal(z, x)
	for j := range z {
		if math.IsInf(z[j], 0) {
			z[j] = math.Copysign(boundCoordinate, z[j])
		}
		logJacobian -= distuv.UnitNormal.LogProb(z[j])
	}
	return logJacobian
}
