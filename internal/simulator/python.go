package simulator

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os/exec"
	"slices"
	"strings"
	"time"
)

//go:embed host.py
var host string

// Python describes a function.
type Python struct {
	// Source is a file whose name ends in .py, or else a module.
	Interpreter, Source, Function string
	// Foreseen, if set, has the only parameters that the function is held to take.
	Foreseen []string
	// Numbers and Texts are the columns that the function gets as its data.
	Numbers map[string][]float64
	Texts   map[string][]string
}

// Serve returns the command that runs the function, for one that has all but its arguments.
func (p Python) Serve(c Command) Command {
	mode, names, data := "log_likelihood", []string{}, map[string]json.RawMessage{}
	if c.Shape.Predictions {
		mode = "predictions"
	}
	for _, parameter := range c.Parameters {
		names = append(names, parameter.Name)
	}
	for name, texts := range p.Texts {
		data[name], _ = json.Marshal(texts) // Every string can be marshalled.
	}
	for name, values := range p.Numbers {
		cells := make([][]byte, len(values))
		for i, v := range values {
			if cells[i] = []byte("null"); !math.IsNaN(v) {
				cells[i] = appendNumber(nil, v)
			}
		}
		data[name] = fmt.Appendf(nil, "[%s]", bytes.Join(cells, []byte(",")))
	}
	foreseen := p.Foreseen
	if foreseen == nil {
		foreseen = names
	}
	setup, _ := json.Marshal(struct {
		Parameters []string                   `json:"parameters"`
		Foreseen   []string                   `json:"foreseen"`
		Observed   []string                   `json:"observed"`
		Data       map[string]json.RawMessage `json:"data"`
	}{names, foreseen, append([]string{}, c.Shape.Columns...), data})
	c.Args, c.Name, c.Preamble = []string{p.Interpreter, "-c", host, p.Source, p.Function, mode}, p.Source+":"+p.Function, slices.Concat(setup, []byte{'\n'})
	return c
}

// TryPython starts a command that Serve made, and says why its function cannot be called.
func TryPython(ctx context.Context, c Command) error {
	var complaints bytes.Buffer
	cmd := exec.CommandContext(ctx, c.Args[0], c.Args[1:]...)
	cmd.Dir, cmd.Stdin, cmd.Stderr, cmd.WaitDelay = c.Dir, bytes.NewReader(c.Preamble), &complaints, time.Second
	cmd.Env = environmentOf(cmd, c.Cores, 0)
	err := cmd.Run()
	if _, hasRun := errors.AsType[*exec.ExitError](err); hasRun {
		text := strings.TrimSpace(complaints.String())
		return fmt.Errorf("%s cannot serve as the model: %s", c.Args[3], shorten(text[strings.LastIndexByte(text, '\n')+1:], maxReasonBytes))
	}
	if err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return fmt.Errorf(`the Python interpreter cannot start: %w; install it, or name yours under "interpreter"`, err)
	}
	return nil
}
