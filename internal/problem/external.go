package problem

import (
	"encoding/json"
	"log/slog"
	"path/filepath"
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

// external is a model that another program evaluates: a command or a server.
type external struct {
	field
	timeout time.Duration
	args    []string
	server  simulator.UMBridge
	// returns is the key of that name, if it is given.
	returns field
}

func readExternal(f field, timeout field) (*external, error) {
	e := &external{field: f}
	var err error
	if e.timeout, err = readDuration(timeout); err != nil {
		return nil, err
	}
	if f.key == "command" {
		return e, e.readCommand()
	}
	return e, e.readServer()
}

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
	case e.args != nil:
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

// opener returns the function that makes the model, once there is a log for it.
func (e *external) opener(p *Parameters, shape simulator.Shape) (func(*slog.Logger) (simulator.Model, error), error) {
	dir, err := filepath.Abs(filepath.Dir(e.doc.path))
	if err != nil {
		return nil, e.errorf("cannot find the folder of the file: %w", err)
	}
	return func(log *slog.Logger) (simulator.Model, error) {
		if e.args != nil {
			return simulator.NewCommand(simulator.Command{
				Args: e.args, Dir: dir, Timeout: e.timeout, Parameters: p.layout, Shape: shape, Log: log,
			}), nil
		}
		server := e.server
		server.Timeout, server.Inputs, server.Shape, server.Log = e.timeout, len(p.priors), shape, log
		return simulator.NewUMBridge(server)
	}, nil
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
