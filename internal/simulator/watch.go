package simulator

import (
	"context"
	"fmt"
	"time"
)

// A watch follows one call. It enforces the time-out, and notices a process
// that believes it has replied, for which we would otherwise wait for ever.
// Such a process is nudged by ending its input: one that is still at work
// loses nothing, and any other flushes its output and exits.
type watch struct {
	*command
	process *process
	call    *call

	sent time.Time
	// began is when the request was read, as near as we know.
	began time.Time
	// Each of these is zero until it happens.
	idleSince, flawedSince, nudged time.Time
	expired                        bool
}

func (w *watch) nudge() {
	w.nudged = time.Now()
	w.process.endInput()
}

func (w *watch) inputEnded() bool { return !w.nudged.IsZero() }

// justNudged reports whether what happens now is likely an effect of the nudge.
func (w *watch) justNudged() bool { return time.Since(w.nudged) <= w.waits.idle/4 }

// await returns nil if no reply will come.
func (w *watch) await(ctx context.Context) *reply {
	w.sent = time.Now()
	w.began = w.sent
	const first, longest = 20 * time.Millisecond, time.Second
	timer := time.NewTimer(first)
	if w.flushes.Load() && (w.Timeout == 0 || w.Timeout > 4*longest) {
		// A look at a process is dear with hundreds of slots, and this program has behaved.
		timer.Reset(longest / 2)
	}
	defer timer.Stop()
	var nudgeAt <-chan struct{}
	if w.holdsBack.Load() {
		nudgeAt = w.call.sent
	}
	for !w.expired {
		select {
		case <-ctx.Done():
			return nil
		case <-w.call.done:
			return w.replied()
		case <-w.process.exited:
			return w.replied()
		case <-nudgeAt:
			nudgeAt = nil
			w.nudge()
		case <-timer.C:
			w.check(time.Now())
			next := min(max(time.Since(w.began)/2, first), longest)
			if w.Timeout > 0 {
				next = min(next, time.Until(w.began.Add(w.Timeout)))
			}
			timer.Reset(next)
		}
	}
	return w.replied()
}

func (w *watch) check(now time.Time) {
	if !isClosed(w.call.sent) || hasUnread(w.process.stdin) {
		w.began = now
		w.expired = w.Timeout > 0 && now.Sub(w.sent) >= w.Timeout+w.waits.start
	} else {
		w.expired = w.Timeout > 0 && now.Sub(w.began) >= w.Timeout
		if !w.inputEnded() && w.stalled(now) {
			w.nudge()
		}
	}
	if now.Sub(w.sent) >= w.waits.silence && !w.worked.Load() {
		w.saidSilent.Do(func() {
			w.Log.Info("the simulator has not replied yet; unless it is that slow, check that it flushes its output after each reply")
		})
	}
}

func (w *watch) stalled(now time.Time) bool {
	flaw, _ := w.process.heard(w.call)
	flawed := flaw != "" && !w.mimicsReplies.Load()
	idle := !w.readsAhead.Load() && awaitsInput(w.process.cmd.Process.Pid, w.process.stdin)
	// A short time-out must not expire before the nudge has had its effect.
	patience := w.waits.idle
	if w.Timeout > 0 {
		patience = min(patience, w.Timeout/4)
	}
	return idle && flawed || lasted(&w.idleSince, idle, now) >= patience || lasted(&w.flawedSince, flawed, now) >= w.waits.flaw
}

// lasted returns for how long a condition has held, and keeps since up to date.
func lasted(since *time.Time, holds bool, now time.Time) time.Duration {
	if !holds {
		*since = time.Time{}
		return 0
	}
	if since.IsZero() {
		*since = now
	}
	return now.Sub(*since)
}

// replied returns the reply, if there is one, and notes what it shows about the
// program, so that a needless nudge is not repeated.
func (w *watch) replied() *reply {
	if !isClosed(w.call.done) || w.call.reply == nil {
		return nil
	}
	flaw, _ := w.process.heard(w.call)
	switch {
	case flaw != "" && !w.mimicsReplies.Load():
		w.mimicsReplies.Store(true)
	case !w.inputEnded():
		w.flushes.Store(true)
		w.holdsBack.Store(false)
	case w.holdsBack.Load():
	case !w.justNudged():
		w.readsAhead.Store(true)
	case !w.flushes.Load() && !w.holdsBack.Swap(true):
		w.Log.Warn("the simulator's reply came only when its input was closed, so it is now started anew for each point, " +
			"which is slow; flush its output after each reply")
	}
	return w.call.reply
}

// postMortem stops a process that did not reply, and says what went wrong.
func (w *watch) postMortem() *fault {
	p := w.process
	leftWhenNudged := w.inputEnded() && !w.holdsBack.Load() && w.justNudged()
	unread := p.stop(0)
	<-w.call.sent
	flaw, words := p.heard(w.call)
	f := &fault{words: words}
	switch wasRead := w.call.written > unread; {
	case w.call.tooLong:
		f.kind, f.reason = garbled, fmt.Sprintf("the simulator wrote a line longer than the limit of %d MiB", w.Shape.replyLimit()>>20)
		f.words = nil
	case !wasRead && p.served > 0:
		f.kind = spent
	case !wasRead && w.expired:
		f.kind, f.reason = stuck, fmt.Sprintf("the simulator did not read its standard input within %v", w.Timeout+w.waits.start)
	case !wasRead:
		f.kind, f.reason = unstarted, fmt.Sprintf("the simulator ended (%v) before it read a request", p.cmd.ProcessState)
	case flaw != "" && (leftWhenNudged || p.cmd.ProcessState.Success()):
		f.kind, f.reason = garbled, "the simulator's reply "+flaw
	case w.expired:
		f.kind, f.reason = timedOut, fmt.Sprintf("timeout: the simulator gave no reply within %v", w.Timeout)
		if flaw != "" {
			f.reason += "; a line that it wrote " + flaw
		} else if !w.worked.Load() {
			f.reason += " (if it wrote one, it must flush its output)"
		}
	case leftWhenNudged:
		f.kind, f.reason = garbled, "the simulator went back to reading without a reply on its standard output"+words.gist()
	default:
		f.kind, f.reason = crashed, fmt.Sprintf("the simulator crashed (%v)%s", p.cmd.ProcessState, words.gist())
	}
	return f
}
