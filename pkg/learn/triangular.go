package learn

import (
	"encoding/json"

	"github.com/knothe-maps/knothe/pkg/internal/transport/mdn"
	"github.com/knothe-maps/knothe/pkg/internal/transport/warp"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// triangularMap returns the map of the columns after the given ones, each with
// its warp and its experts. It goes by way of docs/layer-format.md, so that
// package layer need not export constructors for these two kinds.
func triangularMap(given int, warps []warp.Warp, conditionals [][]mdn.Expert) (*layer.Map, error) {
	type fields struct {
		Given        int            `json:"given"`
		Warps        []warp.Warp    `json:"warps,omitempty"`
		Conditionals [][]mdn.Expert `json:"conditionals,omitempty"`
	}
	stored, err := json.Marshal(struct {
		Dim    int                 `json:"dim"`
		Layers []map[string]fields `json:"layers"`
	}{given + len(warps), []map[string]fields{
		{"columns": {Given: given, Warps: warps}},
		{"network": {Given: given, Conditionals: conditionals}},
	}})
	if err != nil {
		return nil, err
	}
	var m layer.Map
	return &m, m.UnmarshalJSON(stored)
}
