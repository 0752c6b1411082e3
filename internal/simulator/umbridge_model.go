package simulator

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
)

// A remoteModel is a server's model that is known to fit the problem.
type remoteModel struct {
	// fields are the name and config, as a JSON object that is still open.
	fields     string
	inputSizes []int
}

func (m *remoteModel) request(x []float64) []byte {
	request := append([]byte(m.fields), `, "input": [`...)
	for i, size := range m.inputSizes {
		if i > 0 {
			request = append(request, ", "...)
		}
		request, x = appendNumbers(request, x[:size], false), x[size:]
	}
	return append(request, "]}"...)
}

// meet asks the server about its model, the first time that it is called.
func (b *bridge) meet(ctx context.Context) (*remoteModel, error) {
	b.meeting.Lock()
	defer b.meeting.Unlock()
	if b.model != nil {
		return b.model, nil
	}
	name, err := b.modelName(ctx)
	if err != nil {
		return nil, err
	}
	quoted, _ := json.Marshal(name) // Every string can be marshalled.
	info, err := ask[struct{ Support struct{ Evaluate bool } }](ctx, b.server, "ModelInfo", fmt.Appendf(nil, `{"name": %s}`, quoted))
	if err != nil {
		return nil, err
	}
	if !info.Support.Evaluate {
		return nil, fmt.Errorf("the model %s does not support Evaluate", input.Quote(name))
	}
	model := &remoteModel{fields: fmt.Sprintf(`{"name": %s, "config": %s`, quoted, b.Config)}
	if model.inputSizes, err = b.checkSizes(ctx, []byte(model.fields+"}")); err != nil {
		return nil, err
	}
	b.model = model
	return model, nil
}

func (b *bridge) modelName(ctx context.Context) (string, error) {
	info, err := ask[struct {
		ProtocolVersion number
		Models          []string
	}](ctx, b.server, "Info", nil)
	switch {
	case err != nil:
		return "", err
	case info.ProtocolVersion != 1:
		return "", fmt.Errorf("it speaks protocol version %g, not 1.0", info.ProtocolVersion)
	case b.Name == "" && len(info.Models) == 1:
		return info.Models[0], nil
	case b.Name == "":
		return "", fmt.Errorf("set name to one of its models: %s", human.List(info.Models))
	case !slices.Contains(info.Models, b.Name):
		return "", fmt.Errorf("it has no model %s, only: %s", input.Quote(b.Name), human.List(info.Models))
	}
	return b.Name, nil
}

// checkSizes returns the lengths of the model's input vectors.
func (b *bridge) checkSizes(ctx context.Context, query []byte) ([]int, error) {
	in, err := ask[struct{ InputSizes []int }](ctx, b.server, "InputSizes", query)
	if err != nil {
		return nil, err
	}
	if taken := total(in.InputSizes); taken != b.Inputs {
		hint := ""
		if taken > 0 && taken < b.Inputs {
			hint = `; list those that it takes under "parameters" in "model"`
		}
		return nil, fmt.Errorf("the model's input sizes are %v, but the problem has %s%s", in.InputSizes, human.Count(b.Inputs, "parameter"), hint)
	}
	out, err := ask[struct{ OutputSizes []int }](ctx, b.server, "OutputSizes", query)
	if err != nil {
		return nil, err
	}
	if n := total(out.OutputSizes); b.Shape.Predictions {
		if err := b.Shape.checkCount(n); err != nil {
			return nil, fmt.Errorf("the model's output sizes are %v: %w", out.OutputSizes, err)
		}
	} else if n != 1 {
		return nil, fmt.Errorf("the model's output sizes are %v, but a log density is one number; should returns be predictions?", out.OutputSizes)
	}
	return in.InputSizes, nil
}

// total is -1 if a size is absurd.
func total(sizes []int) int {
	sum := 0
	for _, size := range sizes {
		if size < 0 || size > input.MaxReplyBytes {
			return -1
		}
		sum += size
	}
	return sum
}

// ask makes a request that runs no model.
func ask[T any](ctx context.Context, s *server, route string, query []byte) (T, error) {
	var none T
	body, err := s.query(ctx, route, query)
	if err != nil {
		return none, fmt.Errorf("/%s: %w", route, err)
	}
	reply, err := decodeLoosely[T](body)
	if err != nil {
		return none, fmt.Errorf("/%s: this is no UM-Bridge reply: %s", route, excerpt(body))
	}
	return reply, nil
}
