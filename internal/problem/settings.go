package problem

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/infer"
)

const (
	defaultSeed     = 1
	defaultESS      = 2000
	defaultEventESS = 500
)

func (l *loader) readSettings() error {
	keys, err := l.keys["settings"].section()
	if err != nil {
		return err
	}
	o := &l.problem.Options
	for _, setting := range []struct {
		key   string
		value *int
		most  int
	}{
		{"ess", &o.ESS, 100_000_000},
		{"max_evaluations", &o.MaxEvaluations, math.MaxInt32},
		{"batch", &o.Batch, 10_000_000},
		{"degree", &o.Degree, 100},
		{"samples_per_layer", &o.SamplesPerLayer, 10_000_000},
	} {
		if *setting.value, err = keys[setting.key].whole(1, setting.most); err != nil {
			return err
		}
	}
	if l.keys["event"].given() {
		o.ESS = cmp.Or(o.ESS, defaultEventESS)
	}
	o.ESS = cmp.Or(o.ESS, defaultESS)
	if o.Seed, err = readSeed(keys["seed"]); err != nil {
		return err
	}
	if o.Accuracy, err = l.names.number(keys["accuracy"]); err != nil {
		return err
	}
	switch f := keys["accuracy"]; {
	case !f.given():
	case !(o.Accuracy > 0):
		return f.mismatch("a number above 0, such as 0.1")
	case keys["ess"].given():
		return f.errorf(`"accuracy" takes the place of "ess" as the goal; keep one of them`)
	}
	if f := keys["alpha"]; f.given() {
		alpha, err := l.names.number(f)
		if err != nil {
			return err
		}
		o.Alpha = &alpha
	}
	eager, err := keys["eager"].choice("false", "true")
	if o.Eager = eager == "true"; err != nil {
		return err
	}
	policy, err := keys["on_failure"].choice("warn", "reject")
	if err != nil {
		return err
	}
	o.RejectFailures = policy == "reject"
	return l.readSchedule(keys["schedule"])
}

func readSeed(f field) (uint64, error) {
	const wanted = "a whole number, 0 or more"
	text, err := f.text(wanted)
	if err != nil || !f.given() {
		return defaultSeed, err
	}
	seed, err := strconv.ParseUint(strings.ReplaceAll(text, "_", ""), 10, 64)
	if err != nil {
		return 0, f.mismatch(wanted)
	}
	return seed, nil
}

func (l *loader) readSchedule(f field) error {
	o := &l.problem.Options
	switch {
	case !f.given() && o.SamplesPerLayer != 0:
		l.notef(`"samples_per_layer" has no effect without a "schedule"`)
		return nil
	case !f.given():
		return nil
	case l.keys["event"].given():
		return f.errorf(`a "schedule" of temperatures does not apply to an "event"; remove one of them`)
	}
	schedule, err := f.formula()
	if err != nil {
		return err
	}
	if schedule.tree.Kind == expr.Call {
		o.Schedule, err = l.scheduleByRule(schedule.tree)
	} else {
		o.Schedule, err = l.listedSchedule(schedule.tree)
	}
	return f.locate(err)
}

var scheduleRules = map[string]func(layers int, argument float64) ([]float64, error){
	"exponential": infer.ExponentialSchedule,
	"logarithmic": infer.LogarithmicSchedule,
}

func (l *loader) scheduleByRule(call *expr.Node) ([]float64, error) {
	rule := scheduleRules[call.Word]
	switch {
	case rule == nil:
		return nil, call.Errorf("unknown rule %s%s", input.Quote(call.Word), expr.Suggest(call.Word, []string{"exponential", "logarithmic"}))
	case len(call.Args) != 2:
		return nil, call.Errorf("%s has the wrong number of arguments; write exponential(layers, ratio) or logarithmic(layers, log_evidence_guess)",
			call.Quoted())
	}
	args, err := l.scheduleNumbers(call.Args)
	if err != nil {
		return nil, err
	}
	if args[0] != math.Floor(args[0]) || math.Abs(args[0]) > math.MaxInt32 {
		return nil, call.Errorf("the layers in %s must be a small whole number", call.Quoted())
	}
	schedule, err := rule(int(args[0]), args[1])
	if err != nil {
		return nil, call.Errorf("%s is impossible: %v", call.Quoted(), err)
	}
	return schedule, nil
}

func (l *loader) listedSchedule(list *expr.Node) ([]float64, error) {
	if list.Kind != expr.List {
		return nil, list.Errorf("%s is neither a list of temperatures, such as [0.25, 0.5, 1], nor a rule, such as exponential(4, 2)", list.Quoted())
	}
	schedule, err := l.scheduleNumbers(list.Args)
	if err == nil && (len(schedule) == 0 || schedule[0] <= 0 || !slices.IsSorted(schedule) || schedule[len(schedule)-1] != 1) {
		return nil, list.Errorf("the temperatures %s must be positive, never fall, and end at 1", list.Quoted())
	}
	return schedule, err
}

func (l *loader) scheduleNumbers(trees []*expr.Node) ([]float64, error) {
	numbers := make([]float64, len(trees))
	for i, tree := range trees {
		var err error
		if numbers[i], err = l.names.constant(tree, "a schedule"); err != nil {
			return nil, err
		}
	}
	return numbers, nil
}
