package queue

// saver stores outcomes in the background. Those that arrive during one write
// go into the next, so a slow disk makes the writes larger and not the run slower.
type saver struct {
	// done gets the result of each write, which the owner must pass to finish.
	done chan error
	err  error
	// writing is nil between writes.
	writing, next *write
}

type write struct {
	outcomes map[*submission][]outcome
	receipts []receipt
}

func newSaver() *saver { return &saver{done: make(chan error, 1), next: newWrite()} }

func newWrite() *write { return &write{outcomes: map[*submission][]outcome{}} }

func (s *saver) add(outcomes []outcome, r receipt) {
	for len(outcomes) > 0 {
		owner, n := outcomes[0].submission, 1
		for n < len(outcomes) && outcomes[n].submission == owner {
			n++
		}
		s.next.outcomes[owner], outcomes = append(s.next.outcomes[owner], outcomes[:n]...), outcomes[n:]
	}
	s.next.receipts = append(s.next.receipts, r)
}

// backlog counts the replies that wait for the next write.
func (s *saver) backlog() int { return len(s.next.receipts) }

// start begins a write, if there is cause and none is under way.
func (s *saver) start() {
	if s.writing != nil || s.err != nil || s.backlog() == 0 {
		return
	}
	w := s.next
	s.writing, s.next = w, newWrite()
	go func() { s.done <- w.do() }()
}

func (w *write) do() error {
	for owner, outcomes := range w.outcomes {
		if err := owner.save(outcomes); err != nil {
			return err
		}
	}
	for _, r := range w.receipts {
		r.acknowledge()
	}
	return nil
}

func (s *saver) finish(err error) {
	if err == nil {
		for owner, outcomes := range s.writing.outcomes {
			owner.unsaved -= len(outcomes)
		}
	}
	s.writing, s.err = nil, err
}

// flush returns when all is stored, or a write has failed.
func (s *saver) flush() error {
	for s.start(); s.writing != nil; s.start() {
		s.finish(<-s.done)
	}
	return s.err
}
