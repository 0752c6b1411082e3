package problem

import (
	"maps"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/pkg/dist"
)

// A shortcut sums a column's log-likelihood with all that its rows share taken out
// of the loop. A run does so millions of times.
type shortcut interface {
	// logLikelihood expects a machine that is bound to the parameters.
	logLikelihood(m *expr.Machine, predictions []float64) float64
}

// shortcutFor returns nil unless the law's location alone varies between rows.
func shortcutFor(o *observation, graph *expr.Graph, args []expr.Value) shortcut {
	if o.errors != nil {
		return whitened{o}
	}
	location := 0
	if o.law.name == "student_t" {
		location = 1
	}
	others := slices.Delete(slices.Clone(args), location, location+1)
	if o.law.truncated || o.column.limits != nil || len(o.observed) == 0 || slices.ContainsFunc(others, graph.Varies) {
		return nil
	}
	switch o.law.name {
	case "normal", "lognormal":
		return newSquares(o, args[0] == graph.Inner(0) && o.inputs[0].isPredicted())
	case "student_t", "cauchy", "laplace":
		return shifted{o, location}
	case "poisson", "negative_binomial":
		return newTallies(o)
	}
	return nil
}

// squares serves normal and lognormal data.
type squares struct {
	*observation
	// targets holds the observed values, or their logarithms.
	targets []float64
	// logNorm is the part of the log-likelihood that depends on the data alone.
	logNorm float64
	// direct says that the mean is the first input, a prediction, as it stands.
	direct bool
}

func newSquares(o *observation, direct bool) *squares {
	s := &squares{observation: o, direct: direct, logNorm: -0.5 * math.Log(2*math.Pi) * float64(len(o.observed))}
	for _, row := range o.observed {
		target := o.column.values[row]
		if o.law.name == "lognormal" {
			target = math.Log(target)
			s.logNorm -= target
		}
		s.targets = append(s.targets, target)
	}
	return s
}

func (s *squares) logLikelihood(m *expr.Machine, predictions []float64) float64 {
	sd, sum := m.Output(1), 0.0
	precision := 1 / sd
	if s.direct {
		block, places := s.inputs[0].block(predictions), s.inputs[0].places
		for i, row := range s.observed {
			residual := (s.targets[i] - block[places[row]]) * precision
			sum += residual * residual
		}
	} else {
		for i, row := range s.observed {
			s.run(m, row, predictions)
			residual := (s.targets[i] - m.Output(0)) * precision
			sum += residual * residual
		}
	}
	return s.logNorm - float64(len(s.targets))*math.Log(sd) - sum/2
}

// shifted makes one distribution at zero, and asks it about each residual.
type shifted struct {
	*observation
	location int
}

func (s shifted) logLikelihood(m *expr.Machine, predictions []float64) float64 {
	args := s.arguments(m, s.observed[0], predictions)
	args[s.location] = 0
	centred, sum := s.law.with(&args), 0.0
	for _, row := range s.observed {
		s.run(m, row, predictions)
		sum += centred.LogProb(s.column.values[row] - m.Output(s.location))
	}
	return sum
}

// tallies serves counts. With the dispersion φ, which is infinite for Poisson's,
//
//	log p(k | μ) = log p(k | 1) + k·log μ - (k+φ)·log((φ+μ)/(φ+1)),
//
// and the first term, which holds the gamma functions, is needed once for each k.
type tallies struct {
	*observation
	counts, repeats []float64
}

func newTallies(o *observation) *tallies {
	repeats := map[float64]float64{}
	for _, row := range o.observed {
		repeats[o.column.values[row]]++
	}
	s := &tallies{observation: o, counts: slices.Sorted(maps.Keys(repeats))}
	for _, k := range s.counts {
		s.repeats = append(s.repeats, repeats[k])
	}
	return s
}

func (s *tallies) logLikelihood(m *expr.Machine, predictions []float64) float64 {
	dispersion := math.Inf(1)
	if len(s.law.args) > 1 {
		dispersion = m.Output(1)
	}
	unit, sum := dist.NegativeBinomial(1, dispersion), 0.0
	for i, k := range s.counts {
		sum += s.repeats[i] * unit.LogProb(k)
	}
	for _, row := range s.observed {
		s.run(m, row, predictions)
		k, mean := s.column.values[row], m.Output(0)
		if k > 0 || mean < 0 { // a negative mean must give NaN
			sum += k * math.Log(mean)
		}
		switch {
		case math.IsInf(dispersion, 1):
			sum -= mean - 1
		case dispersion > 1000:
			sum -= (k + dispersion) * math.Log1p((mean-1)/(dispersion+1))
		default:
			sum -= (k + dispersion) * math.Log((dispersion+mean)/(dispersion+1))
		}
	}
	return sum
}
