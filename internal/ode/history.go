package ode

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// A quartic is one state over one step, as a function of the share θ of the step:
// first + θ(rise + (1-θ)(b₀ + b₁θ + b₂θ²)).
type quartic struct {
	first, rise float64
	bends       [3]float64
}

func (q *quartic) bend(share float64) float64 {
	return q.bends[0] + share*(q.bends[1]+share*q.bends[2])
}

func (q *quartic) at(share float64) float64 {
	return q.first + share*(q.rise+(1-share)*q.bend(share))
}

func (q *quartic) slope(share float64) float64 {
	return q.rise + (1-2*share)*q.bend(share) + share*(1-share)*(q.bends[1]+2*share*q.bends[2])
}

// Each delay moves a jump to the next higher derivative. The solver stops at these
// echoes up to the fourth derivative, and leaves the rest to its control of errors.
// Breaks may be thousands, and get one echo each.
const (
	noJump        = -1
	echoesOfBreak = 1
	echoesOfKink  = 3
	echoesOfJump  = 4
)

type echo struct {
	time float64
	// left counts its own echoes.
	left int
}

// A piece is the place of a step in time.
type piece struct{ start, length float64 }

// history holds the course of the remembered states so far.
type history struct {
	s       *Solver
	states  []int
	initial []float64
	// The pieces reach from start to end. Each has a quartic for each remembered state.
	start, end float64
	pieces     []piece
	quartics   []quartic
	// A delay that is shorter than the step reads beyond the end. It gets guesses,
	// which are the last step's quartics at first, and then those of the trial.
	guessed   piece
	guesses   []quartic
	readAhead bool
	// isSmooth says that nothing has jumped since the last piece.
	isSmooth bool
	// pending is in order of time.
	pending []echo
}

func newHistory(s *Solver) *history {
	n := len(s.system.Remembered)
	return &history{s: s, states: s.system.Remembered, initial: make([]float64, n), guesses: make([]quartic, n)}
}

func (p *history) reset(start float64) {
	for k, i := range p.states {
		p.initial[k] = p.s.y[i]
	}
	p.start, p.pieces, p.quartics, p.pending = start, p.pieces[:0], p.quartics[:0], p.pending[:0]
	p.restart(start)
}

// restart ends the history at a time at which the states or their slopes may jump.
func (p *history) restart(t float64) {
	p.end, p.isSmooth = t, false
	p.extrapolate()
}

func (p *history) extrapolate() {
	if p.isSmooth {
		p.guessed = p.pieces[len(p.pieces)-1]
		copy(p.guesses, p.quartics[len(p.quartics)-len(p.states):])
		return
	}
	p.guessed = piece{p.end, 1}
	for k, i := range p.states {
		p.guesses[k] = quartic{first: p.s.y[i]}
	}
}

// record adds the step just taken.
func (p *history) record() error {
	const mostQuartics = 4 << 20 // 160 MiB
	s := p.s
	if len(p.quartics) > mostQuartics {
		return fmt.Errorf("the past of the delayed states passes its limit of %d values at t = %.6g", mostQuartics, p.end)
	}
	p.pieces = append(p.pieces, piece{s.origin + s.clock, s.h})
	for _, i := range p.states {
		p.quartics = append(p.quartics, s.method.polynomial(i, s.h))
	}
	p.end, p.isSmooth = s.origin+(s.clock+s.h), true
	p.extrapolate()
	return nil
}

// Past returns the state Remembered[k] at a time that is not later than the one which
// the caller was shown. Before the start it has its initial value. After a solve, Past
// serves the whole course.
func (s *Solver) Past(k int, t float64) float64 {
	p, y := s.past, math.NaN()
	switch t += s.shift; {
	case t <= p.start:
		return p.initial[k]
	case t <= p.end:
		after, _ := slices.BinarySearchFunc(p.pieces, t, func(step piece, t float64) int { return cmp.Compare(step.start, t) })
		step := p.pieces[after-1]
		y = p.quartics[(after-1)*len(p.states)+k].at(min(1, (t-step.start)/step.length))
	case t > p.end:
		y, p.readAhead = p.guesses[k].at((t-p.guessed.start)/p.guessed.length), true
	}
	if i := p.states[k]; y < 0 && !s.tolerance.signed[i] && s.tolerance.isNoise(i, y) {
		return -y
	}
	return y
}

// try takes a step. If that reads its own states, it is repeated until they agree with the guesses.
func (p *history) try() float64 {
	// An excess of 30 about halves the step.
	const mostPasses, agreement, rejection = 6, 0.5, 30
	s, before := p.s, math.Inf(1)
	for pass := 1; ; pass++ {
		p.readAhead = false
		excess := s.method.try(s.h)
		if !p.readAhead {
			return excess
		}
		change := p.guessAnew()
		if change <= agreement && excess <= 1 {
			return excess
		} else if change <= agreement || pass == mostPasses || !(change < before/2) {
			p.extrapolate()
			if change <= agreement {
				return excess
			}
			return max(excess, rejection)
		}
		before = change
	}
}

// guessAnew makes the trial the guess, and returns the change as a multiple of the tolerance.
func (p *history) guessAnew() (change float64) {
	s := p.s
	trial := piece{s.origin + s.clock, s.h}
	for k, i := range p.states {
		q := s.method.polynomial(i, s.h)
		for _, share := range [...]float64{0.5, 1} {
			guess := p.guesses[k].at((trial.start - p.guessed.start + share*s.h) / p.guessed.length)
			change = max(change, math.Abs(q.at(share)-guess)/s.tolerance.at(i, max(math.Abs(s.y[i]), math.Abs(s.next[i]))))
		}
		p.guesses[k] = q
	}
	p.guessed = trial
	return change
}

// nextEcho notes the echoes of what jumps now, and returns the time of the next.
func (p *history) nextEcho(now float64, lags []float64) float64 {
	// Echoes multiply, so with many lags the later ones are left out.
	const mostOfOneJump = 100
	s, due := p.s, 0
	for ; due < len(p.pending) && p.pending[due].time <= now; due++ {
		s.echoes = max(s.echoes, p.pending[due].left)
	}
	p.pending = slices.Delete(p.pending, 0, due)
	left := s.echoes - 1
	for left > 0 && math.Pow(float64(len(lags)), float64(left+1)) > mostOfOneJump {
		left--
	}
	for _, lag := range lags {
		if left < 0 || !(now+lag > now) {
			continue
		}
		if at, known := slices.BinarySearchFunc(p.pending, now+lag, func(e echo, t float64) int { return cmp.Compare(e.time, t) }); known {
			p.pending[at].left = max(p.pending[at].left, left)
		} else {
			p.pending = slices.Insert(p.pending, at, echo{now + lag, left})
		}
	}
	if len(p.pending) == 0 {
		return math.Inf(1)
	}
	return p.pending[0].time
}
