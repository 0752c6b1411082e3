package results

import (
	"encoding/binary"
	"encoding/json"
	"math"
	"path"
	"slices"

	"github.com/knothe-maps/knothe/internal/input"
)

// CellDraws has a cell's value at each draw of posterior.zarr.
type CellDraws struct {
	// Expected is the observation's mean, and New a new measurement. LogLikelihood is nil for a forecast.
	Expected, New, LogLikelihood []float64
}

func (w *Written) inArviZ(parts ...string) string {
	return path.Join(ArviZFolder, path.Join(parts...))
}

// QuantityDraws returns a quantity's value at each draw of posterior.zarr, by its place among the Names.
func (w *Written) QuantityDraws(names []string, place int) ([]float64, error) {
	if _, err := w.arviZColumns(); err != nil {
		return nil, err
	}
	variables := quantityVariables(names)
	v := variables[slices.IndexFunc(variables, func(v variable) bool { return slices.Contains(v.places, place) })]
	values, err := w.readVariable("posterior", v)
	if err != nil {
		return nil, err
	}
	return values[slices.Index(v.places, place)], nil
}

// CellDraws returns those of each of the result's Cells.
func (w *Written) CellDraws(cells []Cell) ([]CellDraws, error) {
	names, err := w.arviZColumns()
	if err != nil {
		return nil, err
	}
	if len(names) == 0 || len(cells)%len(names) != 0 {
		return nil, w.mismatch(ArviZFolder)
	}
	var data InferenceData
	for k, name := range names {
		column, rows := ObservedColumn{Name: name}, len(cells)/len(names)
		for _, cell := range cells[k*rows:][:rows] {
			column.Values = append(column.Values, cell.Observed)
		}
		data.Columns = append(data.Columns, column)
	}
	whole, observed, _ := data.cellVariables()
	means := "expected_values"
	if !w.has(w.inArviZ(means)) {
		means = "predictions"
	}
	draws := make([]CellDraws, len(cells))
	for _, group := range []struct {
		name      string
		variables []variable
		set       func(d *CellDraws, values []float64)
	}{
		{means, whole, func(d *CellDraws, values []float64) { d.Expected = values }},
		{"new_measurements", whole, func(d *CellDraws, values []float64) { d.New = values }},
		{"log_likelihood", observed, func(d *CellDraws, values []float64) { d.LogLikelihood = values }},
	} {
		for _, v := range group.variables {
			values, err := w.readVariable(group.name, v)
			if err != nil {
				return nil, err
			}
			for k, place := range v.places {
				group.set(&draws[place], values[k])
			}
		}
	}
	return draws, nil
}

// arviZColumns returns the names of the observed columns.
func (w *Written) arviZColumns() (names []string, err error) {
	if !w.has(ArviZFolder) {
		return nil, input.Errorf(w.Folder, 0, "the result has no %s; if an earlier release made it, repeat its command, which resumes and adds that", ArviZFolder)
	}
	var root struct {
		Version string `json:"knothe_format"`
		Columns string `json:"knothe_columns"`
	}
	if err := w.readJSON(w.inArviZ(".zattrs"), &root); err != nil {
		return nil, err
	}
	if root.Version != arviZVersion {
		return nil, input.Errorf(w.path(ArviZFolder), 0, "its format is version %s, which this release cannot read; install a newer one", input.Quote(root.Version))
	}
	if json.Unmarshal([]byte(root.Columns), &names) != nil {
		return nil, w.mismatch(ArviZFolder)
	}
	return names, nil
}

// readVariable returns the draws at each of a variable's places.
func (w *Written) readVariable(group string, v variable) ([][]float64, error) {
	const doubleBytes = 8
	var numbering struct{ Shape []int }
	if err := w.readJSON(w.inArviZ("posterior", "draw", ".zarray"), &numbering); err != nil {
		return nil, err
	}
	chunk := w.inArviZ(group, v.name, "0.0")
	if v.dimension != "" {
		chunk += ".0"
	}
	data, err := input.ReadFile(w.path(chunk), input.MaxFileBytes)
	if err != nil {
		return nil, err
	}
	draws := len(data) / doubleBytes / len(v.places)
	if !slices.Equal(numbering.Shape, []int{draws}) || len(data) != doubleBytes*draws*len(v.places) || draws == 0 {
		return nil, w.mismatch(chunk)
	}
	values := slices.Collect(slices.Chunk(make([]float64, draws*len(v.places)), draws))
	for i := range draws * len(v.places) {
		values[i%len(v.places)][i/len(v.places)] = math.Float64frombits(binary.LittleEndian.Uint64(data[doubleBytes*i:]))
	}
	return values, nil
}

func (w *Written) readJSON(name string, value any) error {
	text, err := input.ReadFile(w.path(name), input.MaxFileBytes)
	if err == nil && json.Unmarshal(text, value) != nil {
		return w.mismatch(name)
	}
	return err
}

func (w *Written) mismatch(name string) error {
	return input.Errorf(w.path(name), 0, "this is damaged, or does not belong with the tables beside it; move the results aside, keep store/, and repeat the command that made them")
}
