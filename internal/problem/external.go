package problem

import (
	"context"
	"encoding/json"
	"log/slog"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/simulator"
)

// What a UM-Bridge model may return.
const (
	returnsPredictions   = "predictions"
	returnsLogLikelihood = "log_likelihood"
	returnsLogPosterior  = "log_posterior"
)

const mostCores = 1_000_000

// external is a model that another program evaluates: a function, a command, a program with files or a server.
type external struct {
	field
	timeout time.Duration
	cores   int
	args    []string
	server  simulator.UMBridge
	python  *simulator.Python
	// modules has the function's file first, and is empty if only the interpreter can find that.
	modules   []string
	signature signature
	files     *fileModel
	// returns is the key of that name, if it is given.
	returns field
}

func readExternal(f field, keys map[string]field) (*external, error) {
	e := &external{field: f}
	var err error
	if e.timeout, err = readDuration(keys["timeout"]); err != nil {
		return nil, err
	}
	if e.cores, err = keys["cores"].whole(1, mostCores); err != nil {
		return nil, err
	}
	switch f.key {
	case "python":
		return e, e.readPython(keys["interpreter"])
	case "umbridge":
		if cores := keys["cores"]; cores.given() {
			return nil, cores.errorf(`"cores" is for a model that Knothe starts; a server has its own, and "concurrency" sets the requests at once`)
		}
		return e, e.readServer()
	}
	return e, e.readCommand()
}

func (e *external) isServer() bool { return e.key == "umbridge" }

func readDuration(f field) (time.Duration, error) {
	const wanted = "a positive time such as 30s, 10m or 2h"
	text, err := f.text(wanted)
	if err != nil || !f.given() {
		return 0, err
	}
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		text += "s"
	}
	duration, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if err != nil || duration <= 0 {
		return 0, f.mismatch(wanted)
	}
	return duration, nil
}

func (e *external) readCommand() error {
	const wanted = "a list of the program and its arguments, such as [python3, model.py]"
	for _, item := range e.items() {
		if item.node.Kind != yaml.ScalarNode {
			return item.mismatch(wanted)
		}
		e.args = append(e.args, item.node.Value)
	}
	// No shell splits a line into words.
	if len(e.args) == 0 || e.args[0] == "" || (e.node.Kind != yaml.SequenceNode && strings.Contains(e.args[0], " ")) {
		return e.mismatch(wanted)
	}
	return nil
}

// program returns the arguments with which to start it.
func (e *external) program() []string {
	args := slices.Clone(e.args)
	if len(args) > 0 {
		args[0] = fromHome(args[0])
	}
	return args
}

func (e *external) readServer() error {
	keys, err := e.section()
	if err != nil {
		return err
	}
	if !keys["url"].given() {
		return e.errorf(`"umbridge" needs a "url", such as http://localhost:4242`)
	}
	if e.server.URL, err = keys["url"].text("the server's address"); err != nil {
		return err
	}
	if e.server.Name, err = keys["name"].text("the model's name on the server"); err != nil {
		return err
	}
	if e.server.Concurrency, err = keys["concurrency"].whole(1, 100_000); err != nil {
		return err
	}
	e.returns = keys["returns"]
	if _, err = e.returns.choice(returnsPredictions, returnsLogLikelihood, returnsLogPosterior); err != nil {
		return err
	}
	if config := keys["config"]; config.given() && !isBlank(config.node) {
		if config.node.Kind != yaml.MappingNode {
			return config.mismatch("keys with values, such as {level: 2}")
		}
		budget := input.MaxProblemBytes
		if e.server.Config, err = toJSON(config, 0, &budget); err != nil {
			return err
		}
	}
	if _, err := simulator.NewUMBridge(e.server); err != nil {
		return keys["url"].errorf("%w", err)
	}
	return nil
}

func (e *external) returnsLogPosterior() bool {
	return e.returns.given() && e.returns.node.Value == returnsLogPosterior
}

// checkReturns matches what a server returns to what the file does with it.
func (e *external) checkReturns(predictions bool) error {
	switch {
	case !e.isServer():
	case !e.returns.given() && !predictions:
		return e.errorf(`"umbridge" needs "returns": log_likelihood, or log_posterior if the server includes the prior; predictions need "observations"`)
	case !e.returns.given():
	case predictions && e.returns.node.Value != returnsPredictions:
		return e.returns.errorf("the model returns %q, but the file uses its predictions", e.returns.node.Value)
	case !predictions && e.returns.node.Value == returnsPredictions:
		return e.returns.errorf(`the model returns %q, so the file needs "data" and "observations" that use them`, returnsPredictions)
	}
	return nil
}

// connectExternal says how to make the model, once there is a log for it.
func (l *loader) connectExternal(shape simulator.Shape) error {
	e, p := l.simulator, l.problem
	dir, err := filepath.Abs(filepath.Dir(e.doc.path))
	if err != nil {
		return e.errorf("cannot find the folder of the file: %w", err)
	}
	inputs := &p.surroundings.inputs
	if inputs.listed, err = l.readListed(); err != nil {
		return err
	}
	sent := inputs.among(p.Parameters.layout)
	places := placesOf(sent, p.Parameters.layout)
	if shape.Predictions && (e.key == "python" || e.key == "command") {
		shape.Further = simulator.NewColumnCheck(l.rowCheck())
	}
	command := simulator.Command{Args: e.program(), Dir: dir, Timeout: e.timeout, Cores: e.cores, Parameters: sent, Shape: shape}
	p.surroundings.cores = e.cores
	p.modelLine, p.open = e.line, func(log *slog.Logger) (simulator.Model, error) {
		command.Log = log
		return simulator.Selecting(simulator.NewCommand(command), places), nil
	}
	switch e.key {
	case "python":
		l.offerData(e.python)
		if e.signature.arguments != nil {
			e.python.Foreseen, inputs.named = slices.Concat(e.signature.arguments, inputs.listed), map[string]bool{}
			for _, name := range e.python.Foreseen {
				inputs.named[name] = true
			}
		}
		command = e.python.Serve(command)
		p.try = func(ctx context.Context) error { return simulator.TryPython(ctx, command) }
	case "run":
		e.files, err = l.readFileModel(shape)
		p.fileModel, p.try = e.files, func(context.Context) error { return e.files.tryProgram(e.program()[0]) }
		p.open = func(log *slog.Logger) (simulator.Model, error) {
			return simulator.NewProgram(simulator.Program{Args: e.program(), Source: e.files.source, Timeout: e.timeout, Cores: e.cores, Inputs: e.files.fill, Read: e.files.read, Log: log}), nil
		}
	case "umbridge":
		p.open = func(log *slog.Logger) (simulator.Model, error) {
			server := e.server
			server.Timeout, server.Inputs, server.Shape, server.Log = e.timeout, len(places), shape, log
			model, err := simulator.NewUMBridge(server)
			return simulator.Selecting(model, places), err
		}
	}
	return err
}

// toJSON sorts keys, and keeps 1.0 apart from 1, as a Python model does. The budget,
// in bytes, stops aliases that multiply.
func toJSON(f field, depth int, budget *int) (json.RawMessage, error) {
	if *budget -= len(f.key) + len(f.node.Value) + 1; *budget < 0 || depth > input.MaxNesting {
		return nil, f.errorf(`with its aliases written out, "config" passes the limit of %d bytes or %d levels`,
			input.MaxProblemBytes, input.MaxNesting)
	}
	if f.node.Kind == yaml.ScalarNode {
		return scalarJSON(f)
	}
	var err error
	children := f.items()
	if f.node.Kind == yaml.MappingNode {
		if children, err = f.entries(); err != nil {
			return nil, err
		}
	}
	list, object := make([]json.RawMessage, len(children)), map[string]json.RawMessage{}
	for i, child := range children {
		if list[i], err = toJSON(child, depth+1, budget); err != nil {
			return nil, err
		}
		object[child.key] = list[i]
	}
	if f.node.Kind == yaml.MappingNode {
		return json.Marshal(object)
	}
	return json.Marshal(list)
}

func scalarJSON(f field) (json.RawMessage, error) {
	switch text := f.node.Value; f.node.Tag {
	case "!!null":
		return json.RawMessage("null"), nil
	case "!!bool":
		return json.Marshal(strings.EqualFold(text, "true"))
	case "!!int":
		var number int64
		if f.node.Decode(&number) != nil {
			return nil, f.mismatch("a number that fits 64 bits")
		}
		return json.Marshal(number)
	case "!!float":
		var number float64
		if f.node.Decode(&number) != nil || !finite(number) {
			return nil, f.mismatch("a finite number")
		}
		if text = strconv.FormatFloat(number, 'g', -1, 64); !strings.ContainsAny(text, ".e") {
			text += ".0"
		}
		return json.RawMessage(text), nil
	default:
		return json.Marshal(text)
	}
}
