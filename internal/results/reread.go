package results

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Written is a folder of results, as a later command reads it. Its errors are *input.Error.
type Written struct {
	Folder    string       `json:"-"`
	Kind      string       `json:"kind"`
	Status    infer.Status `json:"status"`
	DrawsFrom infer.Source `json:"draws_from"`
	// ESS is 0 if the summary has none.
	ESS float64 `json:"ess"`
}

// Open reads a folder's summary, which vouches for the files beside it.
func Open(folder string) (*Written, error) {
	w := &Written{Folder: folder}
	if info, err := os.Stat(folder); err != nil || !info.IsDir() {
		return nil, input.Errorf(folder, 0, "there is no folder of this name; give the --out of a run")
	}
	if !w.has(SummaryFile) {
		return nil, input.Errorf(folder, 0, "there is no result here, since %s is missing; give the --out of a run that has ended", SummaryFile)
	}
	text, err := input.ReadFile(w.path(SummaryFile), input.MaxFileBytes)
	if err != nil {
		return nil, err
	}
	if json.Unmarshal(text, w) != nil || w.Kind == "" || w.Status == "" {
		return nil, input.Errorf(w.path(SummaryFile), 0, "this is not a summary that Knothe wrote")
	}
	return w, nil
}

func (w *Written) path(name string) string { return filepath.Join(w.Folder, filepath.FromSlash(name)) }

func (w *Written) has(name string) bool {
	_, err := os.Stat(w.path(name))
	return !errors.Is(err, fs.ErrNotExist)
}

// A Cell is one value of an observed column. Row counts from 0, and Observed is NaN for a forecast.
type Cell struct {
	Column   string
	Row      int
	Observed float64
}

// Cells returns those of predictions.csv, or none if the result has no such file.
func (w *Written) Cells() (cells []Cell, err error) {
	if !w.has(PredictionsFile) {
		return nil, nil
	}
	_, err = w.readCSV(PredictionsFile, func(header, record []string) error {
		if len(header) < 3 || !slices.Equal(header[:3], []string{"column", "row", "observed"}) {
			return errors.New("the table does not begin with the columns column, row and observed")
		}
		row, err := strconv.Atoi(record[1])
		if err != nil || row < 1 {
			return fmt.Errorf("%s is not the number of a row", input.Quote(record[1]))
		}
		observed, err := parseCell(record[2])
		cells = append(cells, Cell{Column: asWritten(record[0]), Row: row - 1, Observed: observed})
		return err
	})
	return cells, err
}

// DrawsPath is that of draws.csv.
func (w *Written) DrawsPath() string { return w.path(DrawsFile) }

// Draws reads draws.csv, with NaN for an empty cell.
func (w *Written) Draws() (draws Draws, err error) {
	draws.Names, err = w.readCSV(DrawsFile, func(_, record []string) (err error) {
		row := make([]float64, len(record))
		for j := 0; j < len(row) && err == nil; j++ {
			row[j], err = parseCell(record[j])
		}
		draws.Rows = append(draws.Rows, row)
		return err
	})
	if err == nil && len(draws.Rows) == 0 {
		err = input.Errorf(w.DrawsPath(), 0, "the result has no draws")
	}
	return draws, err
}

// Names returns those of the parameters and the derived quantities.
func (w *Written) Names() ([]string, error) { return w.readCSV(DrawsFile, nil) }

// readCSV returns the header, and visits the rows unless visit is nil. It streams them, since a field's draws pass the limits on users' tables.
func (w *Written) readCSV(name string, visit func(header, record []string) error) (header []string, err error) {
	file, err := os.Open(w.path(name))
	if err != nil {
		return nil, &input.Error{File: w.path(name), Err: errors.Unwrap(err)}
	}
	defer file.Close()
	reader := csv.NewReader(file)
	reader.ReuseRecord = true
	for header == nil || visit != nil {
		record, err := reader.Read()
		if err == io.EOF && header != nil {
			break
		} else if err != nil {
			return nil, input.Errorf(w.path(name), 0, "this is not the table that Knothe wrote: %w", err)
		}
		if header == nil {
			for _, text := range record {
				header = append(header, asWritten(strings.TrimPrefix(text, "\ufeff")))
			}
		} else if err := visit(header, record); err != nil {
			line, _ := reader.FieldPos(0)
			return nil, &input.Error{File: w.path(name), Line: line, Err: err}
		}
	}
	return header, nil
}

func parseCell(text string) (float64, error) {
	if text == "" || text == "NA" {
		return math.NaN(), nil
	}
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 0, fmt.Errorf("%s is not a number", input.Quote(text))
	}
	return value, nil
}

// asWritten drops the apostrophe that keeps a spreadsheet from taking a name for a formula.
func asWritten(text string) string {
	if rest, isGuarded := strings.CutPrefix(text, "'"); isGuarded && strings.IndexAny(strings.TrimSpace(rest), "=+-@") == 0 {
		return rest
	}
	return text
}
