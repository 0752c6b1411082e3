package pest

import (
	_ "embed"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
)

// An option is a ++ setting, or a line of the keyword section.
type option struct {
	place
	name, value string
}

// usedOptions has each option that bears on the problem, under the name by which this package asks for it.
var usedOptions = map[string][]string{
	"parcov":                           {"parameter_covariance", "parcov_filename"},
	"obscov":                           {"observation_covariance", "obscov_filename"},
	"forecasts":                        {"predictions"},
	"ies_parameter_ensemble":           {"ies_par_en", "ies_par_csv", "ies_parameter_csv"},
	"ies_observation_ensemble":         {"ies_obs_en", "ies_obs_csv", "ies_observation_csv"},
	"ies_restart_parameter_ensemble":   {"ies_restart_par_en"},
	"ies_restart_observation_ensemble": {"ies_restart_obs_en", "ies_restart_obs_csv"},
	"ies_enforce_bounds":               nil,
	"ies_drop_conflicts":               nil,
	"par_sigma_range":                  nil,
	"tie_by_group":                     nil,
	"enforce_tied_bounds":              nil,
	"additional_ins_delimiters":        nil,
	"noptmax":                          nil,
}

const (
	whyNotWeights = "it gives each realisation weights of its own, which no one likelihood does"
	whyNotCycles  = "it belongs to the cycles of PESTPP-DA"
)

// refusedOptions would change the answer, each for its reason.
var refusedOptions = map[string]string{
	"ies_weights_ensemble": whyNotWeights, "ies_weights_en": whyNotWeights, "ies_weight_ensemble": whyNotWeights, "ies_weight_en": whyNotWeights,
	"da_parameter_cycle_table": whyNotCycles, "da_observation_cycle_table": whyNotCycles, "da_weight_cycle_table": whyNotCycles,
	"ies_phi_factor_file": "it changes the weights by the misfit of a first ensemble",
}

//go:embed harmless.txt
var harmlessText string

// knownOptions gives the name that each spelling stands for.
var knownOptions = func() map[string]string {
	known := map[string]string{}
	for line := range strings.Lines(harmlessText) {
		listed, _, _ := strings.Cut(line, "#")
		for name := range strings.FieldsSeq(listed) {
			known[name] = name
		}
	}
	for name := range refusedOptions {
		known[name] = name
	}
	for name, others := range usedOptions {
		for _, spelling := range append(slices.Clone(others), name) {
			known[spelling] = name
		}
	}
	return known
}()

// knownAs returns nothing for an unknown option. PESTPP-DA takes each of IES's with its own prefix too.
func knownAs(name string) string {
	if rest, isDA := strings.CutPrefix(name, "da_"); isDA && knownOptions[name] == "" {
		return knownOptions["ies_"+rest]
	}
	return knownOptions[name]
}

var optionPattern = regexp.MustCompile(`^[+\s]*(\w+)\s*\(([^)]*)\)`)

// readOptions reads a line such as ++a(1) b(2), in which any # starts a comment.
func (s *sections) readOptions(at place, line string) error {
	line, _, _ = strings.Cut(line, "#")
	for parts := optionPattern.FindStringSubmatch(line); parts != nil; parts = optionPattern.FindStringSubmatch(line) {
		if err := s.setOption(option{at, parts[1], parts[2]}); err != nil {
			return err
		}
		line = line[len(parts[0]):]
	}
	if line = strings.Trim(line, "+ \t"); line == "" {
		return nil
	}
	name := knownAs(strings.ToLower(line[:strings.IndexAny(line+" ", " \t=(:")]))
	if _, isUsed := usedOptions[name]; isUsed || refusedOptions[name] != "" {
		return at.errorf("an option is written like ++name(value), not %s", input.Quote(line))
	}
	s.unknown = append(s.unknown, option{place: at, name: line})
	return nil
}

func (s *sections) setOption(o option) error {
	o.name, o.value = strings.ToLower(o.name), strings.Trim(o.value, " \t\"'")
	name := knownAs(o.name)
	_, isUsed := usedOptions[name]
	switch earlier, isSet := s.options[name]; {
	case name == "":
		s.unknown = append(s.unknown, o)
	case refusedOptions[name] != "" && o.value != "":
		return o.refuse(refusedOptions[name])
	case isSet && isUsed && earlier.value != o.value && name != "forecasts":
		return o.errorf("the option %s is %s here, but %s on line %d", o.name, input.Quote(o.value), input.Quote(earlier.value), earlier.line)
	case isSet && name == "forecasts":
		o.value = earlier.value + "," + o.value
		fallthrough
	default:
		s.options[name] = o
	}
	return nil
}

func (o option) refuse(reason string) error {
	return o.errorf("the option %s is not supported: %s. Ignoring it would change the answer; remove it to go by the weights alone", o.name, reason)
}

// flag reads a word that starts with t or f, or a number, as PEST++ does.
func (s *sections) flag(name string, otherwise bool) (bool, error) {
	o := s.options[name]
	if o.value == "" {
		return otherwise, nil
	}
	if first := strings.ToLower(o.value[:1]); first == "t" || first == "f" {
		return first == "t", nil
	}
	number, err := strconv.Atoi(o.value)
	if err != nil {
		return false, o.errorf("%s needs true or false, but has %s", o.name, input.Quote(o.value))
	}
	return number != 0, nil
}

// reviewOptions speaks of those that are passed over.
func (c *Control) reviewOptions(s *sections) error {
	if drops, err := s.flag("ies_drop_conflicts", false); err != nil {
		return err
	} else if drops {
		return s.options["ies_drop_conflicts"].refuse("it drops the observations that a first ensemble misses, as a weight of 0 would")
	}
	for _, o := range s.unknown {
		c.notef("the option %s on line %d is unknown, and is passed over%s", input.Quote(o.name), o.line, expr.Suggest(o.name, slices.Sorted(maps.Keys(knownOptions))))
	}
	for _, name := range []string{"ies_restart_parameter_ensemble", "ies_restart_observation_ensemble"} {
		if o := s.options[name]; o.value != "" {
			c.notef("the restart ensemble %s (%s) is passed over, and the run starts from the prior", input.Quote(o.value), o.name)
		}
	}
	if s.options["ies_restart_observation_ensemble"].value != "" && c.Ensemble != "" {
		c.notef("%s is taken for the prior; if it comes from a later iteration, the data count twice", input.Quote(c.Ensemble))
	}
	for name := range s.options {
		if family, _, _ := strings.Cut(name, "_"); family == "opt" || family == "mou" || family == "sqp" {
			c.notef("the options for optimisation are passed over, as by PESTPP-IES: decision variables are parameters like any other, and constraints are observations")
			break
		}
	}
	return nil
}
