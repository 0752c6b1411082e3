package simulator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/knothe-maps/knothe/internal/table"
)

// Command describes a program that answers one line of JSON with another.
type Command struct {
	// Args holds the program and its arguments, and is not empty.
	Args []string
	// Name stands for the Args in messages, if they are not the user's.
	Name string
	Dir  string
	// Preamble goes before each process's first request.
	Preamble []byte
	// Timeout bounds an evaluation, from when the request is read. 0 is no bound.
	Timeout time.Duration
	// Cores is the number of processors for one evaluation. 0 means 1.
	Cores      int
	Parameters []Parameter
	Shape      Shape
	// Log gets the program's chatter. The default is slog.Default().
	Log *slog.Logger
}

// NewCommand returns a model that runs one process of the program for each slot.
func NewCommand(c Command) Model {
	c.Log = cmp.Or(c.Log, slog.Default())
	return &command{Command: c, waits: usualWaits, chatter: newChatterLog(c.Log)}
}

// waits holds how patient we are with a program.
type waits struct {
	// start is added to Timeout for loading or compiling.
	start time.Duration
	// restart is the first pause after a failed start. It doubles each time.
	restart time.Duration
	// idle is how long a program may wait for input while it owes a reply.
	idle time.Duration
	// flaw is how long the true reply may take to follow a flawed one.
	flaw time.Duration
	// silence is when we say that the first reply has yet to come.
	silence time.Duration
	// exit is how long a program may take to end once its input has.
	exit time.Duration
}

var usualWaits = waits{
	start: 30 * time.Second, restart: 100 * time.Millisecond, idle: 2 * time.Second,
	flaw: 3 * time.Second, silence: 30 * time.Second, exit: 2 * time.Second,
}

// command holds what the slots have found out about the program.
type command struct {
	Command
	waits   waits
	chatter *chatterLog
	numbers slotNumbers
	// worked is set by the first sound reply.
	worked atomic.Bool
	// holdsBack is set if replies appear only at the end of the input.
	holdsBack atomic.Bool
	// flushes is set once a reply has come without a nudge. A later one that seems
	// to need it was only read late, on an overloaded machine.
	flushes atomic.Bool
	// readsAhead is set if the program waits for input while it works.
	readsAhead atomic.Bool
	// mimicsReplies is set if its ordinary chatter looks like flawed replies.
	mimicsReplies atomic.Bool
	saidSilent    sync.Once
}

func (c *command) Slot() Slot { return &commandSlot{command: c, number: slotNumber{all: &c.numbers}} }

type commandSlot struct {
	*command
	number  slotNumber
	process *process
	lastID  int
	// failedPoints counts the points that got no sound reply.
	failedPoints int
}

// A fault is an attempt that ended without a sound reply.
type fault struct {
	kind   faultKind
	reason string
	words  lastWords
	// cause is set for a misshapen reply.
	cause error
}

type faultKind int

const (
	// spent is a process that ended between requests. That is nobody's fault.
	spent faultKind = iota
	// unstarted is a new process that ended before it read a request.
	unstarted
	// stuck is a new process that never read a request.
	stuck
	crashed
	timedOut
	// garbled is output that breaks the protocol.
	garbled
	// misshapen is a reply with other values than the problem needs.
	misshapen
	faultKinds
)

// tries returns how often a kind of fault may happen at one point.
func (c *command) tries(kind faultKind) int {
	switch {
	case kind == unstarted && c.worked.Load():
		return 10 // Licence servers and file systems come back: wait most of a minute.
	case kind == timedOut:
		return maxTimeouts
	case kind == misshapen, kind == stuck && !c.worked.Load():
		return 1
	}
	return maxCrashes
}

func (s *commandSlot) Evaluate(ctx context.Context, x []float64) (Output, error) {
	var seen [faultKinds]int
	for ctx.Err() == nil {
		out, f := s.attempt(ctx, x)
		if f == nil {
			s.worked.Store(true)
			return out, nil
		}
		if errors.Is(f.cause, table.ErrMismatch) {
			return Output{}, f.cause
		}
		if ctx.Err() != nil || f.kind == spent {
			continue
		}
		if seen[f.kind]++; seen[f.kind] >= s.tries(f.kind) {
			return s.giveUp(f)
		}
		s.Log.Warn("trying again: " + f.reason)
		if f.kind == unstarted {
			_ = pause(ctx, s.waits.restart<<(seen[unstarted]-1)) // The loop checks ctx.
		}
	}
	return Output{}, ctx.Err()
}

// giveUp blames a fault that has repeated on the point or on the program.
func (s *commandSlot) giveUp(f *fault) (Output, error) {
	s.failedPoints++
	var verdict string
	switch {
	case f.kind == unstarted, f.kind == stuck:
		verdict = "cannot start"
	case s.worked.Load():
		return failure(f.reason), nil
	case f.kind == garbled:
		verdict = "does not follow the protocol"
	case s.failedPoints >= maxFailedPoints:
		verdict = fmt.Sprintf("failed at each of its first %d points", s.failedPoints)
	default:
		return failure(f.reason), nil
	}
	return Output{}, fmt.Errorf("the command [%s] %s: %s%s", cmp.Or(s.Name, strings.Join(s.Args, ", ")), verdict, f.reason, f.words.quoted())
}

// attempt sends x once, with an id of its own, so that no late line can pass
// for the reply to a later attempt.
func (s *commandSlot) attempt(ctx context.Context, x []float64) (Output, *fault) {
	var preamble []byte
	if s.process == nil {
		preamble = s.Preamble
		var err error
		if s.process, err = startProcess(s.Command, s.number.get(), s.chatter); err != nil {
			return Output{}, &fault{kind: unstarted, reason: err.Error()}
		}
	}
	s.lastID++
	w := &watch{command: s.command, process: s.process, call: s.process.send(s.lastID, slices.Concat(preamble, encodeRequest(s.lastID, s.Parameters, x)))}
	r := w.await(ctx)
	if r == nil {
		s.process = nil
		return Output{}, w.postMortem()
	}
	s.process.served++
	if w.inputEnded() {
		s.stopProcess()
	}
	out, err := r.output(s.Shape)
	if err != nil {
		return Output{}, &fault{kind: misshapen, reason: err.Error(), cause: err}
	}
	return out, nil
}

func (s *commandSlot) stopProcess() {
	if s.process != nil {
		s.process.stop(s.waits.exit)
		s.process = nil
	}
}

func (s *commandSlot) Close() error {
	s.stopProcess()
	s.number.release()
	return nil
}
