package results

import (
	"encoding/json"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/outdir"
	"github.com/knothe-maps/knothe/internal/version"
	"github.com/knothe-maps/knothe/internal/zarr"
)

// ArviZFolder holds the draws in ArviZ's schema. Its version is that of its layout.
const ArviZFolder, arviZVersion = "posterior.zarr", "1"

// mostScalars bounds the variables that are no vectors, since each takes three files in each group.
const mostScalars = 200

// InferenceData is what posterior.zarr holds.
type InferenceData struct {
	// The rows of Prior may stop short of the last names of Posterior, or be missing.
	Posterior Draws
	Prior     [][]float64
	Columns   []ObservedColumn
	// RowNames, if set, take the place of the rows' numbers.
	RowNames []string
	// These have a row for each draw of Posterior, with the cells of one column after those of another. They are nil if there are no predictions.
	ModelValues, Expected, Replicates, LogLikelihoods [][]float64
}

// ObservedColumn has NaN in the rows where nothing was observed.
type ObservedColumn struct {
	Name   string
	Values []float64
}

// MostInferenceDraws is the number of draws of so many quantities and cells that keeps the folder under 200 MB.
func MostInferenceDraws(quantities, cells int) int {
	const mostBytes, bytesPerLabel = 190e6, 4 * 48
	return max(1, (mostBytes-min(mostBytes/2, 2*bytesPerLabel*(quantities+4*cells)))/(8*(2*quantities+5*cells)))
}

// Files returns those of the folder.
func (d InferenceData) Files() []outdir.File {
	attributes := map[string]string{"inference_library": "knothe", "inference_library_version": version.String(), "knothe_format": arviZVersion}
	var groups []zarr.Group
	add := func(name string, rows [][]float64, variables []variable) {
		if arrays := drawnArrays(rows, variables); arrays != nil {
			groups = append(groups, zarr.Group{Name: name, Attributes: attributes, Arrays: arrays})
		}
	}
	quantities := quantityVariables(d.Posterior.Names)
	add("posterior", d.Posterior.Rows, quantities)
	add("prior", d.Prior, slices.DeleteFunc(slices.Clone(quantities), func(v variable) bool {
		return len(d.Prior) == 0 || v.places[0] >= len(d.Prior[0]) || !slices.ContainsFunc(d.Prior, func(row []float64) bool { return !math.IsNaN(row[v.places[0]]) })
	}))
	whole, observed, replicated := d.cellVariables()
	if len(observed) > 0 {
		groups = append(groups, zarr.Group{Name: "observed_data", Attributes: attributes, Arrays: d.observedArrays(observed)})
	}
	add("posterior_predictive", d.Replicates, replicated)
	add("log_likelihood", d.LogLikelihoods, observed)
	add("predictions", d.ModelValues, whole)
	add("new_measurements", d.Replicates, whole)
	if !slices.EqualFunc(d.Expected, d.ModelValues, func(a, b []float64) bool { return slices.Compare(a, b) == 0 }) {
		add("expected_values", d.Expected, whole)
	}
	var columns []string
	for _, column := range d.Columns {
		columns = append(columns, column.Name)
	}
	listed, _ := json.Marshal(columns) // Strings cannot fail.
	root := maps.Clone(attributes)
	root["knothe_columns"] = string(listed)
	return zarr.Files(ArviZFolder, root, groups)
}

// A variable is some places in each row of a table. It is a scalar if it has no dimension.
type variable struct {
	name, dimension string
	places          []int
	// The dimension's coordinate is the labels if there are any, and else the numbers.
	numbers []int
	labels  []string
}

func (v variable) coordinate() zarr.Array {
	if v.labels != nil {
		return zarr.Labels(v.dimension, v.labels)
	}
	return zarr.Numbering(v.dimension, v.numbers)
}

func (v variable) in(row []float64) []float64 {
	values := make([]float64, len(v.places))
	for k, place := range v.places {
		if values[k] = math.NaN(); place < len(row) {
			values[k] = row[place]
		}
	}
	return values
}

func newNames() zarr.Names { return zarr.Names{"chain": true, "draw": true} }

// quantityVariables makes one variable of x[1], x[2] and so on.
func quantityVariables(names []string) (variables []variable) {
	scalars := variable{name: "parameters", dimension: "parameter"}
	for place, name := range names {
		stem, _, isElement := strings.Cut(name, "[")
		last := len(variables) - 1
		switch {
		case isElement && name == stem+"[1]":
			variables = append(variables, variable{name: stem, dimension: stem + "_dim_0", places: []int{place}, numbers: []int{1}})
		case isElement && last >= 0 && variables[last].name == stem && variables[last].dimension != "":
			v := &variables[last]
			v.places, v.numbers = append(v.places, place), append(v.numbers, len(v.numbers)+1)
		default:
			variables = append(variables, variable{name: name, places: []int{place}})
			scalars.places, scalars.labels = append(scalars.places, place), append(scalars.labels, name)
		}
	}
	if len(scalars.places) > mostScalars {
		variables = append(slices.DeleteFunc(variables, func(v variable) bool { return v.dimension == "" }), scalars)
	}
	taken := newNames()
	for i := range variables {
		variables[i].name = taken.Take(variables[i].name)
	}
	for i, v := range variables {
		if v.dimension != "" {
			variables[i].dimension = taken.Take(v.dimension)
		}
	}
	return variables
}

// cellVariables returns each column whole, and in its observed rows. ArviZ sets replicates
// beside the observations, so they have the same rows, unless the column has no observations.
func (d InferenceData) cellVariables() (whole, observed, replicated []variable) {
	taken, offset := newNames(), 0
	for _, column := range d.Columns {
		name := taken.Take(column.Name)
		all := variable{name: name, dimension: taken.Take(name + "_dim_0")}
		some := all
		for row, value := range column.Values {
			if d.addRow(&all, offset, row); !math.IsNaN(value) {
				d.addRow(&some, offset, row)
			}
		}
		whole, offset = append(whole, all), offset+len(column.Values)
		if len(some.places) == 0 {
			replicated = append(replicated, all)
		} else {
			observed, replicated = append(observed, some), append(replicated, some)
		}
	}
	return whole, observed, replicated
}

func (d InferenceData) addRow(v *variable, offset, row int) {
	if v.places, v.numbers = append(v.places, offset+row), append(v.numbers, row+1); d.RowNames != nil {
		v.labels = append(v.labels, d.RowNames[row])
	}
}

func (d InferenceData) observedArrays(variables []variable) (arrays []zarr.Array) {
	var cells []float64
	for _, column := range d.Columns {
		cells = append(cells, column.Values...)
	}
	for _, v := range variables {
		along := []zarr.Dimension{{Name: v.dimension, Len: len(v.places)}}
		arrays = append(arrays, v.coordinate(), zarr.Floats(v.name, along, 1, func(int) []float64 { return v.in(cells) }))
	}
	return arrays
}

// drawnArrays takes the rows for the draws of one chain. It returns nil if there is nothing to hold.
func drawnArrays(rows [][]float64, variables []variable) []zarr.Array {
	if len(rows) == 0 || len(variables) == 0 {
		return nil
	}
	draws := make([]int, len(rows))
	for i := range draws {
		draws[i] = i
	}
	arrays := []zarr.Array{zarr.Numbering("chain", []int{0}), zarr.Numbering("draw", draws)}
	for _, v := range variables {
		dimensions := []zarr.Dimension{{Name: "chain", Len: 1}, {Name: "draw", Len: len(rows)}}
		if v.dimension != "" {
			dimensions, arrays = append(dimensions, zarr.Dimension{Name: v.dimension, Len: len(v.places)}), append(arrays, v.coordinate())
		}
		arrays = append(arrays, zarr.Floats(v.name, dimensions, len(rows), func(i int) []float64 { return v.in(rows[i]) }))
	}
	return arrays
}
