package pest

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest/matrix"
)

// Parameter is adjustable unless its Transform is "fixed" or "tied".
type Parameter struct {
	Name, Group, Transform, Parent string
	Initial, Lower, Upper          float64
	Scale, Offset                  float64
	// Mean is the prior's centre, in the parameter's own units. Its SD is of the decimal logarithm if the Transform is "log".
	Mean, SD float64
	// Fixed is the value of a fixed parameter, and Ratio that of a tied one over its Parent's.
	Fixed, Ratio float64
	// point is where the parameter lies, if its table says so.
	point []float64
	place
}

// IsAdjustable says that the parameter has a prior.
func (p Parameter) IsAdjustable() bool { return p.Transform == "none" || p.IsLog() }

// IsLog says that the prior is that of the decimal logarithm.
func (p Parameter) IsLog() bool { return p.Transform == "log" }

// distance is on the scale on which the prior is normal.
func (p Parameter) distance(from, to float64) float64 {
	if p.IsLog() {
		return math.Log10(to / from)
	}
	return to - from
}

func (p Parameter) clamp(v float64) float64 { return max(p.Lower, min(v, p.Upper)) }

func (c *Control) readParameters(s *sections) error {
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
		p, err := readParameter(r, name)
		if err != nil {
			return err
		}
		index[name], c.Parameters = len(c.Parameters), append(c.Parameters, p)
	}
	if !slices.ContainsFunc(c.Parameters, Parameter.IsAdjustable) {
		return input.Errorf(c.Path, 0, `"* parameter data" has no adjustable parameter`)
	}
	return nil
}

// readParameter leaves NaN for a Mean or an SD that the row does not give, and for bounds that it need not.
func readParameter(r row, name string) (p Parameter, err error) {
	p = Parameter{
		Name: name, Group: strings.ToLower(r.get(6, "pargp", "group")), Transform: strings.ToLower(r.get(1, "partrans", "transform")),
		Parent: strings.ToLower(r.get(-1, "partied")), point: pointOf(r), place: r.place,
	}
	if !p.IsAdjustable() && p.Transform != "fixed" && p.Transform != "tied" {
		return p, r.errorf("the transform of %s is %s, but must be none, log, fixed or tied", input.Quote(name), input.Quote(p.Transform))
	}
	keep := func(v float64, fault error) float64 {
		err = cmp.Or(err, fault)
		return v
	}
	required := math.NaN()
	p.Initial, p.Scale, p.Offset = keep(r.number(required, 3, "parval1", "value")), keep(r.number(1, 7, "scale")), keep(r.number(0, 8, "offset"))
	lower, badLower := r.number(required, 4, "parlbnd", "lower_bound")
	upper, badUpper := r.number(required, 5, "parubnd", "upper_bound")
	if p.Fixed, p.Lower, p.Upper = p.Initial, math.NaN(), math.NaN(); badLower == nil && badUpper == nil || p.IsAdjustable() {
		p.Lower, p.Upper = keep(lower, badLower), keep(upper, badUpper)
	}
	if p.IsAdjustable() {
		p.Mean, p.SD = keep(r.optional("mean")), keep(r.optional("standard_deviation"))
	}
	return p, err
}

// readBounds gives each adjustable parameter the prior that its own row implies.
func (c *Control) readBounds(s *sections) error {
	sigmas := 4.0
	if o, given := s.options["par_sigma_range"]; given {
		if sigmas, _ = matrix.ParseNumber(o.value); !(sigmas > 0 && sigmas < math.Inf(1)) {
			return o.errorf("par_sigma_range needs a positive number, but has %s", input.Quote(o.value))
		}
	}
	// An initial value may lie outside its bounds by this share of their range. PEST++ forgives any where it is to make one run only.
	slack := 0.5
	if s.isSingleRun() {
		slack = math.Inf(1)
	}
	var moved, strayMeans []string
	parameters, _ := c.adjustable()
	for _, p := range parameters {
		width := p.distance(p.Lower, p.Upper)
		switch {
		case p.SD < 0:
			return p.errorf("the standard_deviation of %s cannot be negative", input.Quote(p.Name))
		case !(p.Lower < p.Upper && math.Abs(p.distance(p.clamp(p.Initial), p.Initial)) <= slack*width) || p.IsLog() && min(p.Lower, p.Initial) <= 0 || math.IsInf(width, 0):
			return p.errorf("%s needs bounds that differ and hold its initial value, positive ones if it is log, but has %g in [%g, %g]", input.Quote(p.Name), p.Initial, p.Lower, p.Upper)
		case p.clamp(p.Initial) != p.Initial:
			moved = append(moved, p.Name)
		}
		if p.clamp(p.Mean) != p.Mean {
			if !math.IsNaN(p.Mean) {
				strayMeans = append(strayMeans, p.Name)
			}
			p.Mean = p.clamp(p.Initial)
		}
		if !(p.SD > 0) {
			p.SD = width / sigmas
		}
	}
	if len(moved) > 0 {
		c.notef("the initial value of %s lies outside its bounds, and is moved onto them", some(moved))
	}
	if len(strayMeans) > 0 {
		c.notef("the mean of %s lies outside its bounds, so its initial value takes its place, as in PESTPP-IES", some(strayMeans))
	}
	return nil
}

// isSingleRun says that NOPTMAX is 0. In version 1 it opens the seventh line of the control data.
func (s *sections) isSingleRun() bool {
	rows := s.rows["control data"]
	return s.options["noptmax"].value == "0" || len(rows) > 6 && rows[6].words[0] == "0"
}

// tieParameters follows the ties in the table, and those that the options add.
func (c *Control) tieParameters(s *sections) error {
	byGroup, err := s.flag("tie_by_group", false)
	if err != nil {
		return err
	} else if byGroup {
		c.tieByGroup()
	}
	isBounded, err := s.flag("enforce_tied_bounds", false)
	if err != nil {
		return err
	}
	parents := map[string]*Parameter{}
	for i := range c.Parameters {
		parents[c.Parameters[i].Name] = &c.Parameters[i]
	}
	for i := range c.Parameters {
		p := &c.Parameters[i]
		if p.Transform != "tied" {
			continue
		}
		parent := parents[p.Parent]
		if parent == nil || !parent.IsAdjustable() || parent.Initial == 0 {
			return p.errorf("the tied parameter %s needs an adjustable parent whose initial value is not 0, but has %s", input.Quote(p.Name), input.Quote(p.Parent))
		}
		if p.Ratio = p.Initial / parent.Initial; !isBounded || p.Ratio == 0 || math.IsNaN(p.Lower) {
			continue
		}
		a, b := p.Lower/p.Ratio, p.Upper/p.Ratio
		if parent.Lower, parent.Upper = max(parent.Lower, min(a, b)), min(parent.Upper, max(a, b)); !(parent.Lower < parent.Upper) {
			return p.errorf("with enforce_tied_bounds, the bounds of %s leave its parent %s no room", input.Quote(p.Name), input.Quote(parent.Name))
		}
	}
	return nil
}

// tieByGroup ties each adjustable parameter to the first of its group. A parent of others stays as it is.
func (c *Control) tieByGroup() {
	isParent, first := map[string]bool{}, map[string]string{}
	for _, p := range c.Parameters {
		isParent[p.Parent] = isParent[p.Parent] || p.Transform == "tied"
	}
	parameters, _ := c.adjustable()
	for _, p := range parameters {
		if parent, isKnown := first[p.Group]; isKnown && !isParent[p.Name] {
			p.Transform, p.Parent = "tied", parent
		} else if !isParent[p.Name] {
			first[p.Group] = p.Name
		}
	}
}
