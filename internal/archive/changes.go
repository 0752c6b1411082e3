package archive

import (
	"cmp"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// A method is a kind of run. Only an automatic posterior takes runs from another, or passes its own on.
type method string

const (
	posterior  method = "posterior"
	event      method = "event"
	schedule   method = "schedule"
	stochastic method = "stochastic"
	simulation method = "simulation"
	prediction method = "prediction"
)

var whyNoReuse = map[method]string{
	event:      "an event's probability needs draws of its own",
	schedule:   "a schedule prescribes its own points",
	stochastic: "a stochastic model's runs count only as the draws that they were",
	simulation: "a simulation needs draws of its own",
	prediction: "a prediction needs runs at the result's draws",
}

// infers is false of the methods that only run the model.
func (m method) infers() bool { return m != simulation && m != prediction }

func methodOf(p *problem.Problem, options infer.Options) method {
	switch {
	case p.Event != "":
		return event
	case len(options.Schedule) > 0:
		return schedule
	case p.IsStochastic:
		return stochastic
	}
	return posterior
}

// describe returns what a manifest says of the problem itself.
func describe(p *problem.Problem, options infer.Options) manifest {
	return manifest{
		Input: filepath.Base(p.Path), Method: methodOf(p, options), Seed: options.Seed, Hash: p.BareRunHash(options),
		Names: hashOfNames(p), Parts: p.Parts, version: manifestVersion,
	}
}

func hashOfNames(p *problem.Problem) string {
	return hashOf([]byte(strings.Join(p.Parameters.Names(), "\n")))[:32]
}

// simulatorChange says how the simulator's text or its data differ from those of an earlier run, and is empty if they do not.
func (m manifest) simulatorChange(then manifest) string {
	files := slices.Concat(changedFiles(m.Sources, then.Sources), changedFiles(m.FurtherSources, then.FurtherSources))
	switch {
	case len(files) > 0:
		return haveChanged(files)
	case then.Constraints != "" && m.Constraints != then.Constraints:
		return "the constraints have changed"
	case m.Simulator != then.Simulator || len(m.Sources) != len(then.Sources) || len(m.FurtherSources) != len(then.FurtherSources):
		return "the model has changed"
	case then.layoutChange != "":
		return then.layoutChange
	}
	return dataChange(m.GivenData, then.GivenData)
}

func changedFiles(now, then map[string]string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(now)), func(name string) bool { return now[name] == then[name] })
}

// dataChange passes over a column that has come or gone, unless the simulator names it.
func dataChange(now, then map[string]problem.GivenColumn) string {
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(now)), slices.Sorted(maps.Keys(then))) {
		a, isGiven := now[name]
		b, wasGiven := then[name]
		switch {
		case isGiven && wasGiven && b.Hash == "":
			return "the data's columns, which the model gets, have changed"
		case a.Hash != b.Hash && (isGiven && wasGiven || a.IsNamed || b.IsNamed):
			return "the data's column " + input.Quote(name) + ", which the model gets, has changed"
		}
	}
	return ""
}

func (m manifest) hasSimulatorOf(then manifest) bool { return m.simulatorChange(then) == "" }

func haveChanged(files []string) string {
	if len(files) == 1 {
		return files[0] + " has changed"
	}
	return human.List(files) + " have changed"
}

// edits names the parts beside the simulator that differ from those of an earlier run.
func (m manifest) edits(then manifest) (parts []string) {
	for _, part := range []struct {
		name      string
		hasChange bool
	}{
		{"parameters that the model does not get", m.Names != then.Names},
		{"the priors", m.Priors != then.Priors && m.Names == then.Names},
		{"the observation model", m.Observations != then.Observations},
		{"the observed values", m.Observed != then.Observed},
		{"the data's other columns", m.Columns != then.Columns},
		{"the seed", m.Seed != then.Seed},
	} {
		if part.hasChange {
			parts = append(parts, part.name)
		}
	}
	return parts
}

// sortByUse puts first the earlier runs that are likely to save the most. Among equals the latest stays first.
func (m manifest) sortByUse(earlier []manifest, neighbours problem.Neighbours) {
	faults := map[string][]int{}
	for _, then := range earlier {
		rewritten, longer := neighbours.Changes(then.Inputs)
		hasOtherGoal := m.Priors != then.Priors || m.Observations != then.Observations || m.Observed != then.Observed
		faults[then.Folder] = []int{
			oneIf(!m.hasSimulatorOf(then)), len(rewritten) + len(longer), oneIf(hasOtherGoal || !then.HasEnded), oneIf(!then.IsConverged), oneIf(m.Names != then.Names), len(m.edits(then)),
		}
	}
	slices.SortStableFunc(earlier, func(a, b manifest) int { return slices.Compare(faults[a.Folder], faults[b.Folder]) })
}

// sortByInputs puts first the runs whose inputs are most like the files of today.
func sortByInputs(runs []manifest, neighbours problem.Neighbours) {
	changes := map[string]int{}
	for _, m := range runs {
		rewritten, longer := neighbours.Changes(m.Inputs)
		changes[m.Folder] = len(rewritten) + len(longer)
	}
	slices.SortStableFunc(runs, func(a, b manifest) int { return cmp.Compare(changes[a.Folder], changes[b.Folder]) })
}

func oneIf(isSo bool) int {
	if isSo {
		return 1
	}
	return 0
}

// editedInputs names the files that have changed since a run, and that the simulator has not written just now.
// One that has only grown may be a log whose lines are still held back, unless it stood still for a whole run.
func editedInputs(then manifest, neighbours problem.Neighbours) []string {
	edited, longer := neighbours.Changes(then.Inputs)
	if then.HasEnded {
		edited = append(edited, longer...)
	}
	return slices.DeleteFunc(edited, neighbours.IsWritten)
}
