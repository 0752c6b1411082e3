package queue

// saver stores outcomes in the background. Those that arrive during one write
// go into the next, so a slow disk makes the writes larger and not the run slower.
type saver struct {
	save func([]outcome) error
	// done gets the result of each write, which the owner must pass to finish.
	done    chan error
	writing bool
	err     error

	outcomes []outcome
	receipts []receipt
}

func newSaver(save func([]outcome) error) *saver {
	return &saver{save: save, done: make(chan error, 1)}
}

func (s *saver) add(outcomes []outcome, r receipt) {
	s.outcomes, s.receipts = append(s.outcomes, outcomes...), append(s.receipts, r)
}

// backlog counts the replies that wait for the next write.
func (s *saver) backlog() int { return len(s.receipts) }

// start begins a write, if there is cause and none is under way.
func (s *saver) start() {
	if s.writing || s.err != nil || s.backlog() == 0 {
		return
	}
	outcomes, receipts := s.outcomes, s.receipts
	s.outcomes, s.receipts, s.writing = nil, nil, true
	go func() { s.done <- s.write(outcomes, receipts) }()
}

func (s *saver) write(outcomes []outcome, receipts []receipt) error {
	if len(outcomes) > 0 {
		if err := s.save(outcomes); err != nil {
			return err
		}
	}
	for _, r := range receipts {
		r.acknowledge()
	}
	return nil
}

func (s *saver) finish(err error) { s.writing, s.err = false, err }

// flush returns when all is stored, or a write has failed.
func (s *saver) flush() error {
	for s.start(); s.writing; s.start() {
		s.finish(<-s.done)
	}
	return s.err
}
