package simulator

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
)

// Parameter is one entry of a request.
type Parameter struct {
	Name string
	// Len is 0 for a scalar, and otherwise the length of a vector.
	Len     int
	IsWhole bool
}

func encodeRequest(id int, parameters []Parameter, x []float64) []byte {
	line := fmt.Appendf(make([]byte, 0, 64+32*len(x)), `{"id": %d, "parameters": {`, id)
	for i, p := range parameters {
		if i > 0 {
			line = append(line, ", "...)
		}
		name, _ := json.Marshal(p.Name) // Every string can be marshalled.
		line = append(append(line, name...), ": "...)
		values := appendNumbers(nil, x[:max(p.Len, 1)], p.IsWhole)
		if p.Len == 0 {
			values = values[1 : len(values)-1]
		}
		line = append(line, values...)
		x = x[max(p.Len, 1):]
	}
	return append(line, "}}\n"...)
}

type reply struct {
	ID            json.RawMessage `json:"id"`
	LogLikelihood json.RawMessage `json:"log_likelihood"`
	Predictions   json.RawMessage `json:"predictions"`
	Error         json.RawMessage `json:"error"`
	// Parameters marks the echo of a request.
	Parameters json.RawMessage `json:"parameters"`
}

// readLine returns the reply to request id, or nil for chatter. If the chatter
// may have been meant as the reply, flaw says what is wrong with it.
func readLine(line []byte, id int) (r *reply, flaw string) {
	line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\ufeff")))
	start := bytes.IndexByte(line, '{')
	if start < 0 {
		return nil, ""
	}
	decoded, err := decodeLoosely[reply](line[start:])
	if err != nil {
		if bytes.Contains(line, []byte("log_likelihood")) || bytes.Contains(line, []byte("predictions")) {
			return nil, "is not one line of valid JSON"
		}
		return nil, ""
	}
	hasResult := decoded.LogLikelihood != nil || decoded.Predictions != nil || decoded.reason() != ""
	ids, _ := numbersIn(decoded.ID)
	answersID := slices.Equal(ids, []float64{float64(id)})
	switch {
	case !hasResult && answersID && decoded.Parameters == nil:
		return nil, `has none of the keys "log_likelihood", "predictions" and "error"`
	case !hasResult:
		return nil, ""
	case decoded.ID == nil:
		return nil, `has no "id"`
	case !answersID:
		return nil, "has the wrong id (the request's was " + strconv.Itoa(id) + ")"
	case start > 0:
		return nil, "does not stand on a line of its own"
	}
	return &decoded, ""
}

// reason is empty if the reply reports no error.
func (r *reply) reason() string {
	if r.Error == nil || slices.Contains([]string{"null", "false", "0"}, string(r.Error)) {
		return ""
	}
	var text string
	if json.Unmarshal(r.Error, &text) != nil {
		return string(r.Error)
	}
	// An exception may have no message; beside a result, a blank means no error.
	if text = strings.TrimSpace(text); text == "" && isNull(r.LogLikelihood) && isNull(r.Predictions) {
		return "the simulator reported an error, and gave no reason"
	}
	return text
}

func isNull(value json.RawMessage) bool { return value == nil || string(value) == "null" }

// output returns an error if the reply does not have the shape asked for.
func (r *reply) output(shape Shape) (Output, error) {
	if reason := r.reason(); reason != "" {
		return failure(reason), nil
	}
	if shape.Predictions && !isNull(r.Predictions) {
		predictions, err := r.predictions(shape)
		return Output{Predictions: predictions}, err
	}
	if r.LogLikelihood == nil {
		if shape.Predictions {
			return failure("the predictions are null"), nil
		}
		return Output{}, errors.New(`the simulator returned "predictions", but the problem file uses none: ` +
			`add observations that use prediction, or return "log_likelihood"`)
	}
	values, err := numbersIn(r.LogLikelihood)
	switch {
	case err != nil || len(values) != 1:
		return Output{}, fmt.Errorf(`"log_likelihood" must be one number, not %s`, input.Quote(string(r.LogLikelihood)))
	case shape.Predictions && !math.IsInf(values[0], 0) && !math.IsNaN(values[0]):
		return Output{}, errors.New(`the simulator returned "log_likelihood", but the problem file needs "predictions"`)
	}
	return logLikelihood(values[0]), nil
}

func (r *reply) predictions(shape Shape) ([]float64, error) {
	var byColumn map[string]json.RawMessage
	if r.Predictions[0] != '{' || json.Unmarshal(r.Predictions, &byColumn) != nil {
		values, err := numbersIn(r.Predictions)
		if err != nil {
			return nil, fmt.Errorf(`in "predictions", %w`, err)
		}
		// A list of twice the rows may hold two columns in either order.
		return values, Shape{Rows: shape.Rows}.checkCount(len(values))
	}
	if len(shape.Columns) == 0 {
		return nil, errors.New(`"predictions" must be a list, since the problem file has no observed columns`)
	}
	var all []float64
	for _, column := range shape.Columns {
		list, found := byColumn[column]
		if !found {
			return nil, fmt.Errorf(`"predictions" lacks the observed column %s; it has: %s`,
				input.Quote(column), human.List(slices.Sorted(maps.Keys(byColumn))))
		}
		values, err := numbersIn(list)
		if err == nil {
			err = Shape{Rows: shape.Rows}.checkCount(len(values))
		}
		if err != nil {
			return nil, fmt.Errorf("for column %s, %w", input.Quote(column), err)
		}
		all = append(all, values...)
	}
	maps.DeleteFunc(byColumn, func(name string, _ json.RawMessage) bool { return slices.Contains(shape.Columns, name) })
	return all, shape.Further.check(byColumn)
}
