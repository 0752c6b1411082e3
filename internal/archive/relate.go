package archive

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/artifact"
)

// upgrade fills in what manifests of version 1 do not know. They get it from the first later one of their
// lineage, or else from today's problem, where only the recheck can then tell a change.
func (c *catalogue) upgrade(p *problem.Problem) {
	for i, m := range c.manifests {
		if m.version > 1 {
			continue
		}
		known := p.Parts
		for _, later := range c.manifests {
			if later.version > 1 && later.Lineage == m.Lineage {
				known = later.Parts
			}
		}
		m.FurtherSources, m.GivenData = known.FurtherSources, maps.Clone(known.GivenData)
		if m.Columns != known.Columns {
			for name := range m.GivenData {
				m.GivenData[name] = problem.GivenColumn{}
			}
		}
		c.manifests[i] = m
	}
}

// compareLayouts finds out which runs of the same simulator gave it the same parameters, and asked for the same outputs.
func (c *catalogue) compareLayouts(ctx context.Context, p *problem.Problem) error {
	const otherParameters = "the model gets other parameters, or gets them in another order"
	names, priors := hashOfNames(p), map[string]*problem.Parameters{}
	for i := range c.manifests {
		m := &c.manifests[i]
		if m.Simulator != p.Parts.Simulator || m.Names == names && m.Layout == p.Parts.Layout && slices.Equal(m.Listed, p.Parts.Listed) {
			continue
		}
		if m.Priors == p.Parts.Priors && m.Names == names {
			priors[m.Prior] = p.Parameters
		} else if priors[m.Prior] == nil {
			var err error
			if priors[m.Prior], err = c.prior(ctx, m.Prior); err != nil && !isLost(err) {
				return err
			}
		}
		switch then := priors[m.Prior]; {
		case then == nil || !p.TakesAsBefore(m.Parts, then):
			m.layoutChange = otherParameters
		case !p.ReturnsAsBefore(m.Parts, then):
			m.layoutChange = "the model is asked for other rows, times or columns"
		case m.Names != names:
			m.parameters = then
		}
	}
	return nil
}

func isLost(err error) bool {
	return errors.Is(err, artifact.ErrDamaged) || errors.Is(err, artifact.ErrNotFound)
}

// translator returns a function that lays a point of the run out as the problem does. A parameter that the run lacked is NaN.
func (m manifest) translator(p *problem.Problem) func(x []float64) []float64 {
	if m.parameters == nil {
		return func(x []float64) []float64 { return x }
	}
	names, places := p.Parameters.Names(), map[string]int{}
	for k, name := range m.parameters.Names() {
		places[name] = k
	}
	return func(x []float64) []float64 {
		today := slices.Repeat([]float64{math.NaN()}, len(names))
		for k, name := range names {
			if place, isShared := places[name]; isShared && place < len(x) {
				today[k] = x[place]
			}
		}
		return today
	}
}

// isSetAside says that --fresh has since taken the run's place.
func (c *catalogue) isSetAside(m manifest) bool {
	return slices.ContainsFunc(c.manifests, func(other manifest) bool { return slices.Contains(other.SetsAside, m.Folder) })
}
