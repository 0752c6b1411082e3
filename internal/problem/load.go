package problem

import (
	"fmt"
	"log/slog"
	"slices"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest"
	"github.com/knothe-maps/knothe/internal/simulator"
)

// Load reads and checks a problem file and the files that it names. It starts no
// program and calls no server. Its error is an *input.Error.
func Load(path string) (*Problem, error) {
	if pest.IsControl(path) {
		return loadControl(path)
	}
	data, err := input.ReadFile(path, input.MaxProblemBytes)
	if err != nil {
		return nil, err
	}
	return parse(path, data)
}

// A loader holds the parts of a problem while they are put together.
type loader struct {
	problem *Problem
	root    field
	// keys holds the file's top level, and modelKeys what stands under "model".
	keys, modelKeys map[string]field
	names           *names
	// At most one of ode and simulator is set.
	ode       *odeSpec
	simulator *external
	data      *dataset
	// observed, logLikelihood and event hold the formulas of those keys, if given.
	observed, logLikelihood, event []formula
	// coordinates names the columns of each field's points.
	coordinates map[string][]string
	// slots holds the expressions that templates use.
	slots []formula
}

func parse(path string, data []byte) (*Problem, error) { return parseWith(path, data, nil) }

// parseWith takes the table, if one is given, in place of the file's.
func parseWith(path string, data []byte, table *dataset) (*Problem, error) {
	root, err := parseDocument(path, data)
	if err != nil {
		return nil, err
	}
	l := &loader{problem: &Problem{Path: path, Kind: "expression"}, root: root, names: newNames(), data: table, coordinates: map[string][]string{}}
	for _, step := range []func() error{
		l.declare, l.readModel, l.readParameters, l.readFormulas, l.readData, l.readSeries, l.readLikelihood, l.readCorrelation, l.readConstraints, l.readAxis, l.checkOrder, l.checkCovarianceLabels,
		l.readSettings, l.readGuess, l.identify, l.readOutcomes,
	} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return l.problem, nil
}

func (l *loader) notef(format string, args ...any) {
	if note := fmt.Sprintf(format, args...); !slices.Contains(l.problem.Notes, note) {
		l.problem.Notes = append(l.problem.Notes, note)
	}
}

func (l *loader) declare() (err error) {
	if l.keys, err = l.root.section(); err != nil {
		return err
	}
	parameters := l.keys["parameters"]
	if !parameters.given() {
		parameters = field{doc: l.root.doc, line: l.root.line}
	}
	return l.names.declareParameters(l.keys["constants"], parameters, l.keys["derived"])
}

func (l *loader) readModel() (err error) {
	model := l.keys["model"]
	if l.modelKeys, err = model.section(); err != nil || !model.given() {
		return err
	}
	var chosen field
	for _, kind := range []string{"ode", "python", "command", "run", "umbridge"} {
		if f := l.modelKeys[kind]; f.given() && chosen.given() {
			return f.errorf("the model is both %q and %q; keep one", chosen.key, kind)
		} else if f.given() {
			chosen = f
		}
	}
	for _, own := range [][2]string{{"interpreter", "python"}, {"folder", "run"}, {"write", "run"}, {"read", "run"}, {"slots", "run"}, {"delimiters", "run"}} {
		if f := l.modelKeys[own[0]]; f.given() && chosen.key != own[1] {
			return f.errorf("%q belongs to a model with %q", own[0], own[1])
		}
	}
	isRandom, err := l.modelKeys["stochastic"].choice("true", "false")
	if l.problem.IsStochastic = isRandom == "true"; err != nil {
		return err
	}
	switch timeout := l.modelKeys["timeout"]; {
	case !chosen.given():
		return model.errorf(`"model" needs one of "ode", "python", "command", "run" and "umbridge", indented below it`)
	case chosen.key != "ode":
		l.simulator, err = readExternal(chosen, l.modelKeys)
	case timeout.given():
		return timeout.errorf(`"timeout" is for a model that another program runs; the work of an ODE solve is bounded already`)
	default:
		l.ode, err = declareODE(chosen, l.names)
	}
	return err
}

func (l *loader) readParameters() (err error) {
	l.names.separateOutcomes()
	l.problem.Parameters, err = l.names.parameters(priorFiles{covariance: priorCovariance, points: l.pointsFile, learned: l.fitLearned})
	if err == nil {
		l.problem.Parameters.coordinates = l.coordinates
	}
	return err
}

func (l *loader) readFormulas() (err error) {
	if l.observed, err = l.keys["observations"].formulas(); err != nil {
		return err
	}
	if l.logLikelihood, err = optionalFormula(l.keys["log_likelihood"]); err != nil {
		return err
	}
	if len(l.observed) > 0 && len(l.logLikelihood) > 0 {
		return l.logLikelihood[0].errorf(`"log_likelihood" takes the place of "observations"; keep one of them`)
	}
	l.event, err = optionalFormula(l.keys["event"])
	return err
}

func optionalFormula(f field) ([]formula, error) {
	if !f.given() {
		return nil, nil
	}
	parsed, err := f.formula()
	return []formula{parsed}, err
}

func (l *loader) readData() (err error) {
	var expected []string
	for _, f := range l.observed {
		expected = append(expected, f.key)
	}
	for _, f := range slices.Concat(l.observed, l.logLikelihood, l.event) {
		expected = append(expected, slices.DeleteFunc(f.mentions(), func(name string) bool { return l.names.symbols[name] != nil })...)
	}
	if l.ode != nil {
		expected = append(expected, l.ode.timeColumn, l.ode.groupColumn)
	}
	if l.data == nil && l.keys["data"].given() {
		l.data, _, err = l.readDataset(l.keys["data"], expected)
	}
	if err != nil || l.ode == nil {
		return err
	}
	return l.resolveODE()
}

// outputNames returns the undeclared names that the data and the model offer.
func (l *loader) outputNames() []string {
	if l.simulator != nil {
		return append(l.data.columnNames(), predictionName)
	}
	return l.data.columnNames()
}

func (l *loader) noteShadowedColumns(f formula) {
	columns := l.data.columnNames()
	for _, name := range f.mentions() {
		if s := l.names.symbols[name]; s != nil && s.role != stateRole && s.role != forcingRole && name != f.key && slices.Contains(columns, name) {
			l.notef("%q on line %d means the %s, not the column of that name in %s", name, f.line, s.role, l.data.Path())
		}
	}
}

// demand is what a score asks of the model.
type demand struct {
	probes []probe
	shape  simulator.Shape
}

func (d demand) usesModel() bool { return len(d.probes) > 0 || d.shape.Predictions }

// readLikelihood checks every way of scoring a point that the file gives. An event
// comes last, and so takes the place of the others.
func (l *loader) readLikelihood() error {
	var asked demand
	if len(l.observed) > 0 {
		b, err := l.bindObservations(l.observed)
		if err != nil {
			return err
		}
		l.problem.scorer, l.problem.observations = b.result, b.result
		asked.shape = simulator.Shape{Predictions: len(b.predicted) > 0, Columns: b.predicted}
		asked.probes = b.probes
	}
	size := unknownSize
	if l.data != nil {
		if asked.shape.Rows = l.data.Len(); len(asked.shape.Columns) <= 1 {
			size = l.data.Len()
		}
	}
	for _, f := range slices.Concat(l.logLikelihood, l.event) {
		t, err := l.newTarget(f, f.key == "event", size)
		if err != nil {
			return err
		}
		l.problem.scorer, l.problem.observations = t, nil
		asked.probes, asked.shape.Predictions = t.probes, t.predicted
	}
	if len(l.event) > 0 {
		l.problem.Event, l.problem.threshold = l.event[0].source, l.names.thresholdOf(l.event[0].tree)
		if len(l.observed)+len(l.logLikelihood) > 0 {
			l.notef("an event's probability is that under the prior: the file's likelihood plays no part in it")
		}
	}
	if l.data != nil && len(l.data.used) == 0 && l.simulator == nil {
		l.notef("no column of %s is used", l.data.Path())
	}
	return l.connectModel(asked)
}

func (l *loader) connectModel(asked demand) (err error) {
	p, model := l.problem, l.keys["model"]
	switch {
	case p.scorer == nil && l.simulator == nil:
		return l.root.errorf(`the file has no likelihood: add "observations" with "data", or "log_likelihood", or an "event"`)
	case !model.given():
		return nil
	case p.Event != "" && !asked.usesModel():
		l.notef("the event does not use the model's output, so the model is not run")
		return nil
	case l.ode != nil && !asked.usesModel():
		return model.errorf(`the "model" would be ignored: the likelihood uses none of its states`)
	case l.ode != nil:
		compiled := l.ode.compile(asked.probes)
		p.Kind, p.predicts = l.ode.key, true
		p.open = func(*slog.Logger) (simulator.Model, error) { return compiled, nil }
		return nil
	case p.scorer != nil && !asked.usesModel():
		return model.errorf(`the "model" would be ignored: the likelihood does not use %q; if the model returns the log-likelihood, give no other`,
			predictionName)
	case !asked.usesModel():
		asked.shape = simulator.Shape{}
	}
	if err := l.simulator.checkReturns(asked.usesModel()); err != nil {
		return err
	}
	p.Kind, p.predicts, p.includesPrior = l.simulator.key, asked.usesModel(), l.simulator.returnsLogPosterior()
	if l.simulator.isServer() {
		p.concurrency = max(l.simulator.server.Concurrency, 1)
	}
	return l.connectExternal(asked.shape)
}
