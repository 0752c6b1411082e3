package pest

import (
	"bufio"
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Case is the control file's name without its folder and its ending.
func (c *Control) Case() string {
	return strings.TrimSuffix(filepath.Base(c.Path), filepath.Ext(c.Path))
}

// values returns a function that gives every parameter, from the adjustable ones in their order. Each call overwrites the last one's result.
func (c *Control) values() func(adjustable []float64) []float64 {
	_, names := c.adjustable()
	places, sources, all := map[string]int{}, make([]int, len(c.Parameters)), make([]float64, len(c.Parameters))
	for k, name := range names {
		places[name] = k
	}
	for i, p := range c.Parameters {
		if sources[i] = places[p.Name]; p.Transform == "tied" {
			sources[i] = places[p.Parent]
		}
	}
	return func(adjustable []float64) []float64 {
		for i := range c.Parameters {
			switch p := &c.Parameters[i]; p.Transform {
			case "fixed":
				all[i] = p.Fixed
			case "tied":
				all[i] = adjustable[sources[i]] * p.Ratio
			default:
				all[i] = adjustable[sources[i]]
			}
		}
		return all
	}
}

// WriteValues writes a parameter value file, such as CASE.par.
func (c *Control) WriteValues(w io.Writer, adjustable []float64) error {
	out := bufio.NewWriter(w)
	fmt.Fprintln(out, "single point")
	for i, v := range c.values()(adjustable) {
		p := c.Parameters[i]
		fmt.Fprintf(out, "%-20s %23.16e %23.16e %23.16e\n", p.Name, v, p.Scale, p.Offset)
	}
	return out.Flush()
}

// WriteParameters writes an ensemble as PESTPP-IES does. Realisations are named by their places, from 0.
func (c *Control) WriteParameters(w io.Writer, draws [][]float64) error {
	names := []string{"real_name"}
	for _, p := range c.Parameters {
		names = append(names, p.Name)
	}
	out, values := newEnsembleWriter(w, names), c.values()
	for i, x := range draws {
		out.row(values(x), i)
	}
	return out.flush()
}

// WriteObservations does the same for the outputs of so many realisations. Those that are nil or NaN give empty cells.
func (c *Control) WriteObservations(w io.Writer, realisations int, outputsOf func(i int) ([]float64, error)) error {
	names := []string{"real_name"}
	for _, m := range c.Measurements {
		names = append(names, m.Name)
	}
	out := newEnsembleWriter(w, names)
	for i := range realisations {
		outputs, err := outputsOf(i)
		if err != nil {
			return err
		} else if outputs == nil {
			outputs = slices.Repeat([]float64{math.NaN()}, len(c.Measurements))
		}
		out.row(outputs, i)
	}
	return out.flush()
}

// WritePhi writes each realisation's Phi as PESTPP-IES does, with 0 for a group that is not fitted. There is one iteration, of so many runs.
func (c *Control) WritePhi(w io.Writer, runs int, phis [][]float64) error {
	names, columns := []string{"iteration", "total_runs", "obs_realization", "par_realization"}, map[string]int{}
	for _, m := range c.Measurements {
		if _, isKnown := columns[m.Group]; !isKnown {
			columns[m.Group], names = len(columns), append(names, m.Group)
		}
	}
	out, groups := newEnsembleWriter(w, names), c.Groups()
	for i, phi := range phis {
		sums := make([]float64, len(columns))
		for k, g := range groups {
			if sums[columns[g.Name]] = math.NaN(); phi != nil {
				sums[columns[g.Name]] = phi[k]
			}
		}
		out.row(sums, 0, runs, i, i)
	}
	return out.flush()
}

type ensembleWriter struct {
	*csv.Writer
	cells []string
}

// newEnsembleWriter leaves a name such as -5m as it is, since PEST's tools must find it. It guards only what a spreadsheet could run.
func newEnsembleWriter(w io.Writer, names []string) *ensembleWriter {
	for i, name := range names {
		if strings.IndexAny(name, "=@") == 0 || strings.IndexAny(name, "+-") == 0 && strings.ContainsAny(name, "(|!") {
			names[i] = "'" + name
		}
	}
	out := &ensembleWriter{Writer: csv.NewWriter(w)}
	_ = out.Write(names) // flush reports any fault.
	return out
}

func (w *ensembleWriter) row(values []float64, labels ...int) {
	w.cells = w.cells[:0]
	for _, label := range labels {
		w.cells = append(w.cells, strconv.Itoa(label))
	}
	for _, v := range values {
		if w.cells = append(w.cells, ""); !math.IsNaN(v) {
			w.cells[len(w.cells)-1] = strconv.FormatFloat(v, 'g', -1, 64)
		}
	}
	_ = w.Write(w.cells) // flush reports any fault.
}

func (w *ensembleWriter) flush() error {
	w.Flush()
	return w.Error()
}
