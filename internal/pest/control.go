package pest

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/dist"
)

// Control is what a control file says that bears on the posterior. Names are in lower case,
// and the paths of other files are relative to the control file.
type Control struct {
	Path                    string
	Parameters              []Parameter
	Measurements            []Measurement
	Commands                []string
	Templates, Instructions []Pair
	Delimiters              string
	// Parcov or Ensemble, if set, correlates the parameters. Obscov is set if it correlates the noise.
	Parcov, Ensemble, Obscov string
	// Forecasts are the Measurements that the option of that name lists.
	Forecasts []int
	// Notes are remarks that the user should see.
	Notes []string

	// isSingular says that the Ensemble has no more realisations than parameters.
	isSingular bool
	// isUncut says that the priors reach beyond the bounds.
	isUncut bool
	// noise is the distribution of the fitted observations' standardised errors, if Obscov is set.
	noise *dist.Prior
}

// Pair is a PEST file and the model's file that it describes.
type Pair struct{ PEST, Model string }

// IsControl goes by a file's name.
func IsControl(path string) bool { return strings.EqualFold(filepath.Ext(path), ".pst") }

// ReadControl reads either version of a control file.
func ReadControl(path string) (*Control, error) {
	s, err := readSections(path)
	if err != nil {
		return nil, err
	}
	c := &Control{Path: path, Delimiters: s.options["additional_ins_delimiters"].value}
	for _, step := range []func(*sections) error{
		c.readParameters, c.readMeasurements, c.readModel, c.checkCounts, c.readBounds, c.tieParameters,
		c.readPrior, c.readNoise, c.readForecasts, c.reviewOptions,
	} {
		if err := step(s); err != nil {
			return nil, err
		}
	}
	if n := len(s.rows["prior information"]); n > 0 {
		c.notef("the prior information is ignored, as PESTPP-IES ignores it")
	}
	return c, nil
}

func (c *Control) notef(format string, args ...any) {
	c.Notes = append(c.Notes, fmt.Sprintf(format, args...))
}

// some names the first of several names, and counts the others.
func some(names []string) string {
	if len(names) == 1 {
		return input.Quote(names[0])
	}
	return fmt.Sprintf("%s and %d more", input.Quote(names[0]), len(names)-1)
}

func (c *Control) readModel(s *sections) error {
	for _, r := range s.rows["model command line"] {
		command, err := localCommand(filepath.Dir(c.Path), r)
		if err != nil {
			return err
		}
		c.Commands = append(c.Commands, command)
	}
	for _, r := range slices.Concat(s.rows["model input"], s.rows["model output"], s.rows["model input/output"]) {
		own, exists := Locate(filepath.Dir(c.Path), r.get(0, "pest_file"))
		model, _ := Locate(filepath.Dir(c.Path), r.get(1, "model_file"))
		if !exists || model == "." || own == "." {
			return r.errorf("this line needs a template or instruction file that exists, and then the model's file, but has %s", input.Quote(strings.Join(r.words, " ")))
		}
		if !filepath.IsLocal(model) {
			return r.errorf("the model's file %s lies outside the control file's folder, of which each run gets a copy", input.Quote(model))
		}
		text, err := input.ReadText(filepath.Join(filepath.Dir(c.Path), own))
		switch {
		case err != nil:
			return err
		case IsTemplate(text):
			c.Templates = append(c.Templates, Pair{own, model})
		case IsInstructions(text):
			c.Instructions = append(c.Instructions, Pair{own, model})
		default:
			return r.errorf(`%s starts with neither "ptf" nor "pif"`, input.Quote(own))
		}
	}
	if len(c.Commands) == 0 || len(c.Templates) == 0 || len(c.Instructions) == 0 {
		return input.Errorf(c.Path, 0, "the file needs a model command line, a template and an instruction file, but has %d, %d and %d", len(c.Commands), len(c.Templates), len(c.Instructions))
	}
	return nil
}

// checkCounts finds a file of version 1 that has lost an observation, or whose parameters PEST++ would take for ties.
// PEST++ heeds no other wrong count.
func (c *Control) checkCounts(s *sections) error {
	rows := s.rows["control data"]
	if len(rows) < 2 || len(rows[1].words) < 2 {
		return nil
	}
	parameters, _ := strconv.Atoi(rows[1].words[0])
	observations, _ := strconv.Atoi(rows[1].words[1])
	mismatch := fmt.Sprintf("counts %s and %s parameters and observations, but the file has %d and %d", rows[1].words[0], rows[1].words[1], len(c.Parameters), len(c.Measurements))
	if parameters < len(c.Parameters) || observations > len(c.Measurements) {
		return rows[1].errorf("this line %s", mismatch)
	} else if parameters != len(c.Parameters) || observations != len(c.Measurements) {
		c.notef("line %d %s", rows[1].line, mismatch)
	}
	return nil
}
