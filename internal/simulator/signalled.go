package simulator

import (
	"context"
	"errors"
	"sync"
	"time"
)

// ErrSignalled says that every process of the job was told to end, as when a batch system cancels or
// preempts it. Whatever the simulator returned then says nothing about the point.
var ErrSignalled = errors.New("the whole job was signalled to end")

// HeedSignals returns a model whose evaluations end with ErrSignalled once the job has been signalled.
// A simulator that catches SIGTERM may exit with any status, and may leave an output that is only
// half computed. A signal to this process alone does not count, since its simulators never see that.
func HeedSignals(model Model) Model { return &heedingModel{model: model} }

type heedingModel struct {
	model Model
	mu    sync.Mutex
	// witness lives for as long as some slots use it.
	witness *witness
	users   int
}

type heedingSlot struct {
	Slot
	model   *heedingModel
	witness *witness
}

func (m *heedingModel) Slot() Slot { return &heedingSlot{Slot: m.model.Slot(), model: m} }

func (m *heedingModel) join() *witness {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.users++; m.users == 1 {
		m.witness = startWitness()
	}
	return m.witness
}

func (m *heedingModel) leave() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.users--; m.users == 0 {
		m.witness.stop()
	}
}

func (s *heedingSlot) Evaluate(ctx context.Context, x []float64) (Output, error) {
	// Asking the witness costs some 50 µs, which only a quick success would feel.
	const quick, longestDelay = 5 * time.Millisecond, 100 * time.Millisecond
	if s.witness == nil {
		s.witness = s.model.join()
	}
	running, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.witness.signalled, cancel)()
	began := time.Now()
	out, err := s.Slot.Evaluate(running, x)
	if took := time.Since(began); took > quick || err != nil || out.failed() {
		// Processes are signalled one by one, and the witness's turn may come last.
		_ = pause(running, min(took/200, longestDelay))
		s.witness.ask()
	}
	if ctx.Err() == nil && s.witness.signalled.Err() != nil {
		return Output{}, ErrSignalled
	}
	return out, err
}

func (s *heedingSlot) Close() error {
	if s.witness != nil {
		s.witness = nil
		s.model.leave()
	}
	return s.Slot.Close()
}
