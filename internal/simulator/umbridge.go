package simulator

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// UMBridge describes a model on a server that speaks UM-Bridge 1.0.
type UMBridge struct {
	URL string
	// Name may be empty if the server has one model.
	Name string
	// Config is a JSON object, by default the empty one.
	Config json.RawMessage
	// Concurrency bounds the requests in flight from all slots. The default is 1.
	Concurrency int
	// Timeout bounds an evaluation, from when it is sent. 0 is no bound.
	Timeout time.Duration
	// Inputs counts the scalar parameters, which fill the model's inputs in order.
	Inputs int
	Shape  Shape
	// Log is slog.Default() by default.
	Log *slog.Logger
}

// NewUMBridge checks the URL. It does not call the server. A request that breaks off
// is an error, which Supervise knows how to judge.
func NewUMBridge(u UMBridge) (Model, error) {
	u.Log, u.Concurrency = cmp.Or(u.Log, slog.Default()), max(u.Concurrency, 1)
	// A C++ model would get null for a missing config.
	if isNull(u.Config) || len(u.Config) == 0 {
		u.Config = json.RawMessage("{}")
	}
	server, err := newServer(u.URL, u.Concurrency, u.Shape.replyLimit(), u.Log)
	if err != nil {
		return nil, err
	}
	return &bridge{UMBridge: u, server: server, turns: make(chan struct{}, u.Concurrency)}, nil
}

type bridge struct {
	UMBridge
	server *server
	// turns holds a token for each evaluation under way. Servers queue what they
	// cannot run, and a request's time-out must not tick in that queue.
	turns chan struct{}

	meeting sync.Mutex
	model   *remoteModel
	// lastGood is a request that the model has answered.
	lastGood atomic.Pointer[[]byte]
}

func (b *bridge) Slot() Slot { return &bridgeSlot{bridge: b} }

type bridgeSlot struct {
	*bridge
	timedOutPoints int
}

func (s *bridgeSlot) Close() error {
	s.server.client.CloseIdleConnections()
	return nil
}

func (s *bridgeSlot) Evaluate(ctx context.Context, x []float64) (Output, error) {
	select {
	case s.turns <- struct{}{}:
		defer func() { <-s.turns }()
	case <-ctx.Done():
		return Output{}, ctx.Err()
	}
	out, err := s.evaluate(ctx, x)
	if err != nil && ctx.Err() != nil {
		return Output{}, ctx.Err()
	} else if err != nil {
		return Output{}, fmt.Errorf("the UM-Bridge server at %s: %w", s.server.address, err)
	}
	return out, nil
}

func (s *bridgeSlot) evaluate(ctx context.Context, x []float64) (Output, error) {
	model, err := s.meet(ctx)
	if err != nil {
		return Output{}, err
	}
	request := model.request(x)
	for crashes, timeouts := 0, 0; ; {
		body, err := s.attempt(ctx, request)
		crash, isCrash := errors.AsType[*serverFault](err)
		switch {
		case err == nil:
			s.lastGood.Store(&request)
			return s.output(body), nil
		case isCrash:
			if crashes++; crashes >= maxCrashes {
				return failure(crash.reason), nil
			}
		case errors.Is(err, errTimeout):
			if timeouts++; timeouts >= maxTimeouts {
				return s.timedOut()
			}
		case errors.As(err, new(*drop)) && s.lastGood.Load() == nil:
			// Without a good point, only a query can tell when the server is back.
			_, queryErr := s.server.query(ctx, "InputSizes", []byte(model.fields+"}"))
			return Output{}, cmp.Or(queryErr, err)
		default:
			return Output{}, err
		}
		s.Log.Warn("trying again: " + err.Error())
	}
}

func (s *bridgeSlot) timedOut() (Output, error) {
	if s.timedOutPoints++; s.timedOutPoints >= maxFailedPoints && s.lastGood.Load() == nil {
		return Output{}, fmt.Errorf("none of the first %d points was answered within the timeout of %v", s.timedOutPoints, s.Timeout)
	}
	return failure(fmt.Sprintf("%v of %v", errTimeout, s.Timeout)), nil
}

// attempt sends a request once. A server cannot interrupt its model, so after a
// time-out the next request might wait behind this one and time out for no
// fault of its own. So attempt returns only once the server is free again.
func (b *bridge) attempt(ctx context.Context, request []byte) ([]byte, error) {
	good := b.lastGood.Load()
	if good == nil {
		// With nothing to test the server by, all we can do is to wait a while longer.
		const overtime = 4
		return b.server.post(ctx, "Evaluate", request, limits{reply: b.Timeout, wait: overtime * b.Timeout})
	}
	body, err := b.server.post(ctx, "Evaluate", request, limits{reply: b.Timeout, wait: b.Timeout})
	if !errors.Is(err, errTimeout) {
		return body, err
	}
	patience := max(10*b.Timeout, b.server.stuckAfter)
	if _, err := b.server.post(ctx, "Evaluate", *good, limits{reply: patience, wait: patience}); errors.Is(err, errTimeout) {
		return nil, fmt.Errorf("it is stuck: after a timeout, a point that it had answered before got no reply within %v; "+
			"restart it, and run the same command again", patience)
	}
	return nil, err
}

func (b *bridge) output(body []byte) Output {
	values, err := readOutput(body)
	switch {
	case err != nil:
		return failure(err.Error())
	case b.Shape.Predictions:
		if err := b.Shape.checkCount(len(values)); err != nil {
			return failure(err.Error())
		}
		return Output{Predictions: values}
	case len(values) != 1:
		return failure(fmt.Sprintf("the model returned %d numbers in place of one", len(values)))
	case math.IsNaN(values[0]):
		return failure("the model returned NaN or null (a C++ server writes null for minus infinity too)")
	}
	return logLikelihood(values[0])
}

// readOutput joins the output vectors of a reply.
func readOutput(body []byte) ([]float64, error) {
	reply, err := decodeLoosely[struct{ Output [][]number }](body)
	if err != nil || reply.Output == nil {
		return nil, fmt.Errorf("the server's reply is not a UM-Bridge output: %s", excerpt(body))
	}
	var values []float64
	for _, vector := range reply.Output {
		for _, v := range vector {
			values = append(values, float64(v))
		}
	}
	return values, nil
}
