//go:build unix

package integration

import (
	"bufio"
	"net"
	"strings"
	"sync"
	"testing"
	"time"
)

// tally hears of each call of the simulator testdata/counted before it is made.
type tally struct {
	t       *testing.T
	address string

	mu       sync.Mutex
	cost     time.Duration
	calls    int
	byPoint  map[string]int
	byCaller map[string]int
	holds    map[int]*hold
}

// hold keeps one call in flight.
type hold struct {
	t *testing.T
	// caller and point are set when reached is closed.
	caller, point     string
	reached, released chan struct{}
}

func newTally(t *testing.T) *tally {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	c := &tally{t: t, address: listener.Addr().String(), byPoint: map[string]int{}, byCaller: map[string]int{}, holds: map[int]*hold{}}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go c.serve(conn)
		}
	}()
	return c
}

// env returns the variables for a program whose simulators report as caller.
func (c *tally) env(caller string) []string {
	return []string{"TALLY_ADDRESS=" + c.address, "TALLY_CALLER=" + caller}
}

func (c *tally) serve(conn net.Conn) {
	defer conn.Close()
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		caller, point, _ := strings.Cut(lines.Text(), " ")
		h, cost := c.count(caller, point)
		if h != nil {
			h.caller, h.point = caller, point
			close(h.reached)
			select {
			case <-h.released:
			case <-c.t.Context().Done():
			}
		}
		time.Sleep(cost)
		if _, err := conn.Write([]byte("\n")); err != nil {
			return
		}
	}
}

func (c *tally) count(caller, point string) (*hold, time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.calls++
	c.byPoint[point]++
	c.byCaller[caller]++
	return c.holds[c.calls], c.cost
}

// takes sets how long each call takes.
func (c *tally) takes(cost time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cost = cost
}

// hold will keep the call with this number, counted from 1, in flight.
func (c *tally) hold(call int) *hold {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holds[call] = &hold{t: c.t, reached: make(chan struct{}), released: make(chan struct{})}
	return c.holds[call]
}

// await returns once the call is in flight.
func (h *hold) await() *hold {
	h.t.Helper()
	select {
	case <-h.reached:
	case <-time.After(deadline):
		h.t.Fatal("the simulator did not get the call that was to be held")
	}
	return h
}

func (h *hold) release() { close(h.released) }

// totals returns the number of calls, and of different points among them.
func (c *tally) totals() (calls, points int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.calls, len(c.byPoint)
}

func (c *tally) callsAt(point string) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.byPoint[point]
}

func (c *tally) callsBy(caller string) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.byCaller[caller]
}
