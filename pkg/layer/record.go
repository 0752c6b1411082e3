package layer

import (
	"encoding/json"
	"errors"
	"fmt"
)

// record is a layer as JSON holds it: an object whose one key names the kind.
type record struct {
	Affine     *affineRecord  `json:"affine,omitempty"`
	Triangular triangular     `json:"triangular,omitempty"`
	SoS        *sosRecord     `json:"sos,omitempty"`
	Columns    *columns       `json:"columns,omitempty"`
	Network    *networkRecord `json:"network,omitempty"`
	LowRank    *lowRank       `json:"low_rank,omitempty"`
}

func (r record) layer() (Layer, error) {
	switch {
	case r.Affine != nil:
		return NewAffine(r.Affine.Shift, r.Affine.Matrix)
	case r.SoS != nil:
		return newSoS(*r.SoS)
	case r.Triangular != nil:
		return NewTriangular(r.Triangular)
	case r.Columns != nil:
		return r.Columns, r.Columns.check()
	case r.Network != nil:
		return newNetwork(*r.Network)
	case r.LowRank != nil:
		return r.LowRank, r.LowRank.check()
	default:
		return nil, errors.New("it is of no kind that this release knows")
	}
}

type mapRecord struct {
	Dim    int      `json:"dim"`
	Layers []record `json:"layers"`
}

// MarshalJSON writes the map so that UnmarshalJSON restores it bit for bit.
func (m *Map) MarshalJSON() ([]byte, error) {
	stored := mapRecord{Dim: m.dim, Layers: make([]record, len(m.layers))}
	for i, l := range m.layers {
		stored.Layers[i] = l.record()
	}
	return json.Marshal(stored)
}

// UnmarshalJSON reads a map and checks every layer.
func (m *Map) UnmarshalJSON(data []byte) error {
	var stored mapRecord
	if err := json.Unmarshal(data, &stored); err != nil {
		return err
	}
	layers := make([]Layer, len(stored.Layers))
	for i, r := range stored.Layers {
		var err error
		if layers[i], err = r.layer(); err != nil {
			return fmt.Errorf("layer %d: %w", i+1, err)
		}
	}
	restored, err := NewMap(stored.Dim, layers...)
	if err != nil {
		return err
	}
	*m = *restored
	return nil
}

// MarshalJSON writes the list of components.
func (m *Mixture) MarshalJSON() ([]byte, error) { return json.Marshal(m.components) }

// UnmarshalJSON reads a mixture and checks every component.
func (m *Mixture) UnmarshalJSON(data []byte) error {
	var components []Component
	if err := json.Unmarshal(data, &components); err != nil {
		return err
	}
	restored, err := NewMixture(components...)
	if err != nil {
		return err
	}
	*m = *restored
	return nil
}
