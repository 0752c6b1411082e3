package simulator

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

// A process is one start of a simulator, with all that it starts in turn.
type process struct {
	cmd     *exec.Cmd
	group   *group
	chatter *chatterLog
	// requests is our end of its standard input. We hold its end too, to see
	// whether a request was read: only then can the point be to blame.
	requests, stdin *os.File
	exited          chan struct{}
	// served counts its replies.
	served int

	mu    sync.Mutex
	call  *call
	words lastWords
}

// A call is one request to a process.
type call struct {
	id int
	// sent is closed once the request's written bytes are in the pipe.
	sent    chan struct{}
	written int
	// done is closed once reply or tooLong is set.
	done    chan struct{}
	reply   *reply
	tooLong bool
	// flaw describes the last line that came close to being the reply. The
	// process's mutex guards it.
	flaw string
}

func startProcess(c Command, slot int, chatter *chatterLog) (*process, error) {
	args, dir := c.Args, c.Dir
	stdin, requests, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	p := &process{
		cmd: exec.Command(args[0], args[1:]...), chatter: chatter,
		requests: requests, stdin: stdin, exited: make(chan struct{}),
	}
	stdout := &lineWriter{limit: c.Shape.replyLimit(), emit: p.onOutput}
	stderr := &lineWriter{limit: maxChatterBytes, emit: func(line []byte, _ bool) { p.onChatter(line) }}
	p.cmd.Dir, p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = dir, stdin, stdout, stderr
	// These two runtimes can be told to flush every line. The user's own setting wins.
	p.cmd.Env = environmentOf(p.cmd, c.Cores, slot, "PYTHONUNBUFFERED=1", "PYTHONDONTWRITEBYTECODE=1", "GFORTRAN_UNBUFFERED_PRECONNECTED=y")
	// A child that outlives the simulator keeps its output open.
	p.cmd.WaitDelay = time.Second
	if p.group, err = startGroup(p.cmd); err != nil {
		return nil, errors.Join(explainStart(err, args[0], dir), stdin.Close(), requests.Close())
	}
	go func() {
		_ = p.cmd.Wait() // ProcessState tells how it ended.
		stdout.flush()
		stderr.flush()
		close(p.exited)
	}()
	return p, nil
}

func explainStart(err error, program, dir string) error {
	_, missing := os.Stat(filepath.Join(dir, program))
	switch {
	case errors.Is(err, exec.ErrNotFound) && missing == nil:
		return fmt.Errorf("%w; for the file beside the problem, write ./%s or put its interpreter first", err, program)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; make it executable, or put its interpreter first", err)
	case errors.Is(err, fs.ErrNotExist) && missing == nil:
		return fmt.Errorf("%w; the file is there, so check the interpreter on its first line, and its line ends", err)
	}
	return err
}

// send writes in the background, since a long request blocks until it is read.
func (p *process) send(id int, request []byte) *call {
	c := &call{id: id, sent: make(chan struct{}), done: make(chan struct{})}
	p.mu.Lock()
	p.call = c
	if p.served > 0 {
		p.words = nil
	}
	p.mu.Unlock()
	go func() {
		defer close(c.sent)
		c.written, _ = p.requests.Write(request) // It fails only when we stop the process.
	}()
	return c
}

func (p *process) onOutput(line []byte, tooLong bool) {
	if !p.offer(line, tooLong) {
		p.onChatter(line)
	}
}

// offer reports whether line is the reply that is awaited.
func (p *process) offer(line []byte, tooLong bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	c := p.call
	if c == nil {
		return false
	}
	if c.tooLong = tooLong; !tooLong {
		var flaw string
		if c.reply, flaw = readLine(line, c.id); flaw != "" {
			c.flaw = flaw + ": " + shorten(string(bytes.TrimSpace(line)), 120)
		}
	}
	if c.reply != nil || tooLong {
		p.call = nil
		close(c.done)
	}
	return c.reply != nil
}

func (p *process) onChatter(line []byte) {
	if line = bytes.TrimRight(line, " \t\r"); len(line) == 0 {
		return
	}
	text := shorten(string(line[:min(len(line), maxChatterBytes+1)]), maxChatterBytes)
	p.chatter.print(text)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.words.add(text)
}

// heard returns what the process has said about c in place of a reply.
func (p *process) heard(c *call) (flaw string, words lastWords) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return c.flaw, slices.Clone(p.words)
}

// endInput tells the process that no more requests will come.
func (p *process) endInput() { _ = p.requests.Close() } // A second Close does no harm.

// stop gives the process some time to end by itself, and then kills its group.
// It returns the number of bytes that it left unread.
func (p *process) stop(patience time.Duration) int {
	p.endInput()
	if !p.endsWithin(patience) {
		// A wrapper such as srun or docker needs a moment to end its job.
		p.group.terminate()
		p.endsWithin(500 * time.Millisecond)
	}
	p.group.kill()
	<-p.exited
	defer p.stdin.Close()
	unread, _ := io.Copy(io.Discard, p.stdin)
	return int(unread)
}

func (p *process) endsWithin(d time.Duration) bool {
	select {
	case <-p.exited:
		return true
	case <-time.After(d):
		return false
	}
}

func isClosed(event <-chan struct{}) bool {
	select {
	case <-event:
		return true
	default:
		return false
	}
}
