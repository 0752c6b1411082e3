package simulator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/knothe-maps/knothe/internal/table"
	"github.com/knothe-maps/knothe/internal/workdir"
)

// Program describes one that starts for each run, reads input files and writes output files.
type Program struct {
	Args    []string
	Source  *workdir.Source
	Timeout time.Duration
	// Cores is the number of processors for one run. 0 means 1.
	Cores int
	// Inputs returns the files to write, and Read the result from a folder. An error of either fails the point.
	Inputs func(x []float64) ([]File, error)
	Read   func(folder string) (Output, error)
	Log    *slog.Logger
}

// File is an input, with its path in the program's folder.
type File struct {
	Path string
	Text []byte
}

// keptFailures is the number of failed runs whose folders stay.
const keptFailures = 3

type program struct {
	Program
	worked  atomic.Bool
	kept    atomic.Int64
	numbers slotNumbers
}

// NewProgram returns a model whose slots each have a folder of their own.
func NewProgram(p Program) Model {
	p.Log = cmp.Or(p.Log, slog.Default())
	return &program{Program: p}
}

func (p *program) Slot() Slot { return &programSlot{program: p, number: slotNumber{all: &p.numbers}} }

type programSlot struct {
	*program
	number       slotNumber
	folder       *workdir.Copy
	failedPoints int
}

// signalStatuses are those with which a shell or mpirun reports that SIGHUP, SIGINT, SIGKILL or SIGTERM ended its child.
var signalStatuses = []int{128 + 1, 128 + 2, 128 + 9, 128 + 15}

// errCutOff marks a run that may have been stopped by the machine rather than by its point.
var errCutOff = errors.New("the program was stopped")

func (s *programSlot) Evaluate(ctx context.Context, x []float64) (Output, error) {
	inputs, fault := s.Inputs(x)
	if fault != nil {
		return failure(fault.Error()), nil
	}
	var words lastWords
	for try := 0; try < maxTimeouts && (try == 0 || errors.Is(fault, errCutOff)); try++ {
		var err error
		if words, fault, err = s.runUndisturbed(ctx, inputs); err != nil {
			return Output{}, err
		}
	}
	if fault == nil {
		var out Output
		if out, fault = s.Read(s.folder.Path); fault == nil {
			s.worked.Store(true)
			return out, nil
		}
	}
	if errors.Is(fault, table.ErrMismatch) {
		return Output{}, s.withoutFolder(fault)
	}
	return s.giveUp(fault.Error(), words)
}

// withoutFolder leaves the copy's own path out of a message.
func (s *programSlot) withoutFolder(err error) error {
	return reworded{strings.ReplaceAll(err.Error(), s.folder.Path+string(filepath.Separator), ""), err}
}

type reworded struct {
	text  string
	cause error
}

func (r reworded) Error() string { return r.text }

func (r reworded) Unwrap() error { return r.cause }

func (s *programSlot) giveUp(reason string, words lastWords) (Output, error) {
	reason = strings.ReplaceAll(reason+words.gist(), s.folder.Path+string(filepath.Separator), "")
	if s.kept.Add(1) <= keptFailures {
		if kept, err := s.folder.Keep(); err == nil {
			s.Log.Warn("a run failed, and its folder is kept as " + kept + ": " + reason)
		}
	}
	if s.failedPoints++; s.failedPoints >= maxFailedPoints && !s.worked.Load() {
		return Output{}, fmt.Errorf("the program [%s] failed at each of its first %d points: %s%s", strings.Join(s.Args, ", "), s.failedPoints, reason, words.quoted())
	}
	return failure(reason), nil
}

// runUndisturbed repeats a run for as long as the slots turn out to share files that they write.
func (s *programSlot) runUndisturbed(ctx context.Context, inputs []File) (words lastWords, fault, err error) {
	for {
		if err := s.prepare(inputs); err != nil {
			return nil, nil, err
		}
		if words, fault, err = s.run(ctx); err != nil {
			return nil, nil, err
		}
		isSound, touched := s.folder.Verify()
		if touched != "" {
			s.Log.Warn(touched + " has changed during a run. If the program wrote to it through its link, check it. From now on each slot gets a copy, and the run is repeated")
		}
		if isSound {
			return words, fault, nil
		}
	}
}

func (s *programSlot) prepare(inputs []File) (err error) {
	if s.folder == nil {
		if s.folder, err = s.Source.NewCopy(); err != nil {
			return err
		}
	}
	if err := s.folder.Refresh(); err != nil {
		return err
	}
	for _, f := range inputs {
		path := filepath.Join(s.folder.Path, f.Path)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o777), os.WriteFile(path, f.Text, 0o666)); err != nil {
			return err
		}
	}
	return nil
}

// run returns a fault of the point, or an error if the program cannot start. Old programs
// print much, so only their last words are kept.
func (s *programSlot) run(ctx context.Context) (words lastWords, fault, err error) {
	output := &lineWriter{limit: maxChatterBytes, emit: func(line []byte, _ bool) {
		if text := strings.TrimSpace(string(line[:min(len(line), maxChatterBytes)])); text != "" {
			words.add(text)
		}
	}}
	cmd, g, err := s.start(ctx, output)
	if err != nil {
		return nil, nil, err
	}
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait() // ProcessState tells how it ended.
		close(exited)
	}()
	var expired <-chan time.Time
	if s.Timeout > 0 {
		expired = time.After(s.Timeout)
	}
	select {
	case <-exited:
	case <-ctx.Done():
	case <-expired:
		fault = fmt.Errorf("timeout: %w after %v", errCutOff, s.Timeout)
	}
	if !isClosed(exited) {
		g.terminate()
		select {
		case <-exited:
		case <-time.After(500 * time.Millisecond):
		}
	}
	g.kill()
	<-exited
	switch output.flush(); {
	case fault != nil:
	case !cmd.ProcessState.Exited(), slices.Contains(signalStatuses, cmd.ProcessState.ExitCode()):
		fault = fmt.Errorf("%w (%v)", errCutOff, cmd.ProcessState)
	case !cmd.ProcessState.Success():
		fault = fmt.Errorf("the program failed (%v)", cmd.ProcessState)
	}
	return words, fault, ctx.Err()
}

// start waits out a program that is busy: one that was just copied while another slot forked.
func (s *programSlot) start(ctx context.Context, output *lineWriter) (*exec.Cmd, *group, error) {
	for try := 0; ; try++ {
		cmd := exec.Command(s.Args[0], s.Args[1:]...)
		cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = s.folder.Path, output, output, time.Second
		cmd.Env = environmentOf(cmd, s.Cores, s.number.get())
		g, err := startGroup(cmd)
		if err == nil {
			return cmd, g, nil
		}
		if !errors.Is(err, syscall.ETXTBSY) || try == 50 || pause(ctx, 10*time.Millisecond) != nil {
			return nil, nil, fmt.Errorf("the program [%s] cannot start: %w", strings.Join(s.Args, ", "), explainStart(err, s.Args[0], cmd.Dir))
		}
	}
}

func (s *programSlot) Close() error {
	s.number.release()
	if s.folder == nil {
		return nil
	}
	defer func() { s.folder = nil }()
	return s.folder.Close()
}
