package mapfile

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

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
		Density: inferred{parameters: parameters, mixture: document.Mixture},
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
}

func (inferred) Given() []string                      { return nil }
func (inferred) Unfamiliar([]float64) (string, error) { return "", nil }
func (d inferred) Columns() []string                  { return d.parameters.Names() }

func (d inferred) Sample(n int, _ []float64, rng *rand.Rand) ([][]float64, error) {
	points := d.mixture.Sample(n, rng)
	z := make([]float64, d.mixture.Dim())
	for _, point := range points {
		copy(z, point)
		d.parameters.FromNormal(point, z)
	}
	return results.WithDerived(d.parameters, points).Rows, nil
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
		logProb[i] += logJacobian[i]
	}
	return logProb, err
}

// toNormal returns the log-Jacobian. Where there is no density it leaves z alone.
func (d inferred) toNormal(z, x []float64) float64 {
	if slices.ContainsFunc(x, math.IsNaN) {
		return math.NaN()
	}
	logJacobian := d.parameters.LogProb(x)
	if !(logJacobian > math.Inf(-1)) {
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
