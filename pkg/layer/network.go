package layer

import (
	"errors"
	"fmt"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/transport/mdn"
)

const maxExperts = 64

// network is the Knothe–Rosenblatt map of a density whose conditionals are
// Gaussian mixtures, each computed from the earlier coordinates by neural networks.
type network struct {
	stored       networkRecord
	conditionals []*mdn.Conditional
}

// networkRecord has a list of experts for each coordinate after the given leading ones.
type networkRecord struct {
	Given        int            `json:"given,omitempty"`
	Conditionals [][]mdn.Expert `json:"conditionals"`
}

func newNetwork(stored networkRecord) (Layer, error) {
	given, conditionals := stored.Given, stored.Conditionals
	if given < 0 || len(conditionals) == 0 {
		return nil, errors.New("layer: a network layer needs a conditional, and a given count of 0 or more")
	}
	n := &network{stored: stored}
	for j, experts := range conditionals {
		if len(experts) == 0 || len(experts) > maxExperts {
			return nil, fmt.Errorf("layer: conditional %d has %d experts, but must have 1 to %d", j+1, len(experts), maxExperts)
		}
		for k := range experts {
			if err := experts[k].Check(given + j); err != nil {
				return nil, fmt.Errorf("layer: expert %d of conditional %d: %w", k+1, j+1, err)
			}
		}
		n.conditionals = append(n.conditionals, mdn.NewConditional(experts...))
	}
	return n, nil
}

func (n *network) Dim() int { return n.stored.Given + len(n.conditionals) }

func (n *network) forward(points [][]float64, logDet []float64) {
	for _, c := range n.conditionals {
		c.FromNormal(points, logDet)
	}
}

func (n *network) inverse(points [][]float64, logDet []float64) {
	// Last first, so that each conditional still finds its inputs unmoved.
	for _, c := range slices.Backward(n.conditionals) {
		c.ToNormal(points, logDet)
	}
}

func (n *network) record() record { return record{Network: &n.stored} }
