package problem

import (
	"context"
	"log/slog"
	"maps"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// LastingModel is a Model for a worker, which outlives runs. A simulator may hold an input in its
// memory, so it is started anew when a file that it names has changed.
type LastingModel struct {
	*Model
	// stamps has the files that may be inputs.
	stamps     map[string]stamp
	hasStarted bool
}

// NewLastingModel is like NewModel.
func (p *Problem) NewLastingModel(log *slog.Logger) *LastingModel {
	m := &LastingModel{Model: p.NewModel(log), stamps: map[string]stamp{}}
	for _, path := range p.firstNeighbours() {
		m.stamps[path], _ = stampOf(path)
	}
	return m
}

// Evaluate takes a file that changes during the simulator's first evaluation for an output.
func (m *LastingModel) Evaluate(ctx context.Context, x []float64) (artifact.Evaluation, error) {
	for path, then := range m.stamps {
		if m.stamps[path], _ = stampOf(path); m.stamps[path] != then && m.hasStarted {
			_ = m.Close() // Its results are in, so a simulator that ends badly harms nothing.
			m.Model, m.hasStarted = m.problem.NewModel(m.log), false
		}
	}
	evaluation, err := m.Model.Evaluate(ctx, x)
	if !m.hasStarted {
		maps.DeleteFunc(m.stamps, func(path string, then stamp) bool {
			now, _ := stampOf(path)
			return now != then
		})
	}
	m.hasStarted = true
	return evaluation, err
}
