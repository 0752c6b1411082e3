package pest

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
)

// Control is what a control file says that bears on the posterior. Names are in lower case.
type Control struct {
	Path         string
	Parameters   []Parameter
	Measurements []Measurement
	Commands     []string
	// Templates and Instructions have paths relative to the control file.
	Templates, Instructions []Pair
	Delimiters              string
	// Parcov or Ensemble, if set, is the file that correlates the parameters, relative to the control file.
	Parcov, Ensemble string
	// Forecasts are the Measurements that the option of that name lists.
	Forecasts []int
	// isSingular says that the Ensemble has no more realisations than parameters.
	isSingular bool
	// Notes are remarks that the user should see.
	Notes []string
}

// Parameter is adjustable unless its Transform is "fixed" or "tied".
type Parameter struct {
	Name, Group, Transform, Parent string
	Initial, Lower, Upper          float64
	Scale, Offset                  float64
	// Mean is the prior's centre, in the parameter's own units. Its SD is of the decimal logarithm if the Transform is "log".
	Mean, SD float64
	// Fixed is the value of a fixed parameter.
	Fixed float64
	// point is where the parameter lies, if its table says so.
	point []float64
	place
}

// IsAdjustable says that the parameter has a prior.
func (p Parameter) IsAdjustable() bool { return p.Transform == "none" || p.Transform == "log" }

// IsLog says that the prior is that of the decimal logarithm.
func (p Parameter) IsLog() bool { return p.Transform == "log" }

func (c *Control) notef(format string, args ...any) {
	c.Notes = append(c.Notes, fmt.Sprintf(format, args...))
}

// Measurement is an observation. One with an SD of 0 is not fitted.
type Measurement struct {
	Name, Group string
	Value, SD   float64
	// Side is -1 if any value below is permitted, and 1 if any above.
	Side int
}

// Pair is a PEST file and the model's file that it describes.
type Pair struct{ PEST, Model string }

// IsControl goes by a file's name.
func IsControl(path string) bool { return strings.EqualFold(filepath.Ext(path), ".pst") }

// unsupported options would change the prior, the noise or the data.
var unsupported = regexp.MustCompile(`^(obscov|(parameter|observation)_covariance|parcov_filename|obscov_filename|` +
	`(ies_|da_)?(par|obs|parameter|observation|weights?|restart_(par|obs|parameter|observation)s?)_(en|csv|ensemble)|(ies|da)_phi_factor_file|da_\w+_cycle_table)$`)

// ReadControl reads either version of a control file.
func ReadControl(path string) (*Control, error) {
	s, err := readSections(path)
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(s.options)) {
		if o := s.options[name]; unsupported.MatchString(name) && o.value != "" {
			return nil, o.errorf("the option %s is not supported, and ignoring it would change the answer; remove it to use the bounds and weights alone", name)
		}
	}
	c := &Control{Path: path, Delimiters: s.options["additional_ins_delimiters"].value}
	for _, step := range []func(*sections) error{c.readParameters, c.readPrior, c.readMeasurements, c.readForecasts, c.readModel, c.checkCounts} {
		if err := step(s); err != nil {
			return nil, err
		}
	}
	if n := len(s.rows["prior information"]); n > 0 {
		c.Notes = append(c.Notes, "the prior information is ignored, as PESTPP-IES ignores it")
	}
	c.Notes = append(c.Notes, "each weight is read as 1/sd of its observation's noise; weights that only balance groups give a posterior of the wrong width")
	return c, nil
}

func (c *Control) readParameters(s *sections) error {
	sigmas := 4.0
	if o, given := s.options["par_sigma_range"]; given {
		if sigmas, _ = parseNumber(o.value); !(sigmas > 0) {
			return o.errorf("par_sigma_range needs a positive number, but has %s", input.Quote(o.value))
		}
	}
	index := map[string]int{}
	for _, r := range s.rows["parameter data"] {
		name := strings.ToLower(r.get(0, "parnme", "name"))
		at, isKnown := index[name]
		if isKnown && r.columns == nil && len(r.words) == 2 {
			c.Parameters[at].Parent = strings.ToLower(r.words[1])
			continue
		} else if isKnown || name == "" || strings.Contains(name, "`") {
			return r.errorf("each parameter needs a name of its own, without `, but this is %s", input.Quote(name))
		}
		p, err := readParameter(r, name, sigmas)
		if err != nil {
			return err
		}
		index[name], c.Parameters = len(c.Parameters), append(c.Parameters, p)
	}
	for _, p := range c.Parameters {
		if at, ok := index[p.Parent]; p.Transform == "tied" && (!ok || !c.Parameters[at].IsAdjustable() || c.Parameters[at].Initial == 0) {
			return p.errorf("the tied parameter %s needs an adjustable parent whose initial value is not 0, but has %s", input.Quote(p.Name), input.Quote(p.Parent))
		}
	}
	if !slices.ContainsFunc(c.Parameters, Parameter.IsAdjustable) {
		return input.Errorf(c.Path, 0, `"* parameter data" has no adjustable parameter`)
	}
	return nil
}

func readParameter(r row, name string, sigmas float64) (p Parameter, err error) {
	p = Parameter{Name: name, Transform: strings.ToLower(r.get(1, "partrans", "transform")), Parent: strings.ToLower(r.get(-1, "partied")), place: r.place}
	if !p.IsAdjustable() && p.Transform != "fixed" && p.Transform != "tied" {
		return p, r.errorf("the transform of %s is %s, but must be none, log, fixed or tied", input.Quote(name), input.Quote(p.Transform))
	}
	read := func(otherwise float64, position int, names ...string) float64 {
		v, fault := r.number(otherwise, position, names...)
		err = cmp.Or(err, fault)
		return v
	}
	required := math.NaN()
	p.Initial, p.Scale, p.Offset = read(required, 3, "parval1", "value"), read(1, 7, "scale"), read(0, 8, "offset")
	p.Group, p.point = strings.ToLower(r.get(6, "pargp", "group")), pointOf(r)
	if p.Mean, p.Fixed = p.Initial, p.Initial; !p.IsAdjustable() {
		return p, err
	}
	p.Lower, p.Upper = read(required, 4, "parlbnd", "lower_bound"), read(required, 5, "parubnd", "upper_bound")
	width := p.Upper - p.Lower
	if p.Transform == "log" {
		width = math.Log10(p.Upper / p.Lower)
	}
	switch p.SD = read(0, -1, "standard_deviation"); {
	case err != nil:
		return p, err
	case !(p.Lower < p.Upper && p.Lower <= p.Initial && p.Initial <= p.Upper) || p.Transform == "log" && p.Lower <= 0 || p.SD < 0 || math.IsInf(width, 0):
		return p, r.errorf("%s needs bounds that differ and hold its initial value, positive ones if it is log, but has %g in [%g, %g]", input.Quote(name), p.Initial, p.Lower, p.Upper)
	}
	p.SD = cmp.Or(p.SD, width/sigmas)
	return p, nil
}

var oneSided = regexp.MustCompile(`^(l_|less_|g_|greater_|<@|>@)`)

func (c *Control) readMeasurements(s *sections) error {
	seen := map[string]bool{}
	for _, r := range s.rows["observation data"] {
		m := Measurement{Name: strings.ToLower(r.get(0, "obsnme", "name")), Group: strings.ToLower(r.get(3, "obgnme", "group"))}
		weight, badWeight := r.number(math.NaN(), 2, "weight")
		value, badValue := r.number(math.NaN(), 1, "obsval", "value")
		sd, badSD := r.number(0, -1, "standard_deviation")
		switch {
		case seen[m.Name] || m.Name == "":
			return r.errorf("each observation needs a name of its own, but this is %s", input.Quote(m.Name))
		case badWeight != nil || weight != 0 && cmp.Or(badValue, badSD) != nil:
			return cmp.Or(badWeight, badValue, badSD)
		case weight < 0 || sd < 0:
			return r.errorf("the weight and sd of %s cannot be negative", input.Quote(m.Name))
		case weight == 0:
		case oneSided.MatchString(m.Group) || r.get(-1, "less_than")+r.get(-1, "greater_than") != "":
			return r.errorf("%s in the group %s is one-sided, which is not supported; give it the weight 0, or another group", input.Quote(m.Name), input.Quote(m.Group))
		default:
			m.Value, m.SD = value, cmp.Or(sd, 1/weight)
		}
		seen[m.Name], c.Measurements = true, append(c.Measurements, m)
	}
	for _, r := range s.rows["observation groups"] {
		// A second word is a target or a covariance matrix's file.
		for _, word := range r.words[1:] {
			if _, isNumber := parseNumber(word); !isNumber && r.columns == nil && !strings.HasPrefix(strings.ToLower(r.words[0]), "regul") {
				return r.errorf("the covariance file %s of an observation group is not supported", input.Quote(word))
			}
		}
	}
	if len(c.Measurements) == 0 {
		return input.Errorf(c.Path, 0, `"* observation data" has no observation`)
	}
	return nil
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

// checkCounts finds a file of version 1 that was cut off, or lost a line.
func (c *Control) checkCounts(s *sections) error {
	rows := s.rows["control data"]
	if len(rows) < 2 || len(rows[1].words) < 2 {
		return nil
	}
	if stated, found := rows[1].words[0]+" and "+rows[1].words[1], fmt.Sprintf("%d and %d", len(c.Parameters), len(c.Measurements)); stated != found {
		return rows[1].errorf("this line counts %s parameters and observations, but the file has %s", stated, found)
	}
	return nil
}
