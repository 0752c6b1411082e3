package simulator

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/knothe-maps/knothe/test/logtest"
)

// A mockServer hosts the model "forward", from one number to one.
type mockServer struct {
	// replies overrides the answers to the routes that run no model.
	replies map[string]string
	// evaluate gets the request's body, and its number from 1.
	evaluate func(w http.ResponseWriter, body string, call int)
	calls    atomic.Int32
}

func (m *mockServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	usual := map[string]string{
		"GET /Info":         `{"protocolVersion": 1.0, "models": ["forward"]}`,
		"POST /ModelInfo":   `{"support": {"Evaluate": true}}`,
		"POST /InputSizes":  `{"inputSizes": [1]}`,
		"POST /OutputSizes": `{"outputSizes": [1]}`,
	}[r.Method+" "+r.URL.Path]
	switch {
	case usual != "":
		fmt.Fprint(w, cmp.Or(m.replies[r.URL.Path], usual))
	case r.URL.Path != "/Evaluate":
		http.NotFound(w, r)
	case m.evaluate == nil:
		echoInput(w, string(body), int(m.calls.Add(1)))
	default:
		m.evaluate(w, string(body), int(m.calls.Add(1)))
	}
}

func echoInput(w http.ResponseWriter, body string, _ int) {
	_, input, _ := strings.Cut(body, `"input"`)
	fmt.Fprint(w, `{"output"`+input)
}

func (m *mockServer) client(t *testing.T, u UMBridge) *bridge {
	server := httptest.NewServer(m)
	t.Cleanup(server.Close)
	return clientOf(t, server.URL+"/", u)
}

func clientOf(t *testing.T, url string, u UMBridge) *bridge {
	t.Helper()
	u.URL, u.Inputs, u.Log = url, max(u.Inputs, 1), slog.New(slog.DiscardHandler)
	model, err := NewUMBridge(u)
	if err != nil {
		t.Fatal(err)
	}
	return model.(*bridge)
}

func TestUMBridgeRequestFillsTheInputVectors(t *testing.T) {
	for config, want := range map[string]string{"": "{}", "null": "{}", `{"level":2}`: `{"level":2}`} {
		m := &mockServer{
			replies: map[string]string{"/Info": `{"protocolVersion": "1.0", "models": ["forward"]}`, "/InputSizes": `{"inputSizes": [2, 1]}`, "/OutputSizes": `{"outputSizes": [1, 2]}`},
			evaluate: func(w http.ResponseWriter, body string, call int) {
				if want := `{"name": "forward", "config": ` + want + `, "input": [[7.0, 0.5], [-1.0]]}`; body != want {
					t.Errorf("got %s, want %s", body, want)
				}
				echoInput(w, body, call)
			},
		}
		b := m.client(t, UMBridge{Config: []byte(config), Inputs: 3, Shape: Shape{Predictions: true, Rows: 3}})
		if out, err := b.Slot().Evaluate(t.Context(), []float64{7, 0.5, -1}); err != nil || describe(out) != "[7 0.5 -1]" {
			t.Errorf("got %+v, %v", out, err)
		}
	}
}

func TestUMBridgeReplies(t *testing.T) {
	for _, c := range []struct {
		status          int
		body, exception string
		calls           int32
		want            []string
	}{
		{200, `{"output": [[-3]]}`, "", 1, []string{"-3"}},
		{200, `{"output": [[-inf]]}`, "", 1, []string{"-Inf"}},
		{200, `{"output": [[nan]]}`, "", 1, []string{"failure: the model returned NaN or null"}},
		{200, `{"output":[[null]]}`, "", 1, []string{"failure: the model returned NaN or null"}},
		{200, `{"output":[[1, 2]]}`, "", 1, []string{"failure: the model returned 2 numbers"}},
		{200, `<html>`, "", 1, []string{"failure: the server's reply is not a UM-Bridge output: <html>"}},
		{200, strings.Repeat(" ", 17<<20), "", 1, []string{"error: ", "limit of 16 MiB"}},
		{500, "Server got itself\n\nin trouble", "", maxCrashes, []string{"failure: ", "HTTP 500", "Server got itself in trouble"}},
		{500, "", "singular matrix", maxCrashes, []string{"failure: ", "singular matrix"}},
		{500, `{"error": {"type": "InvalidOutput", "message": "too short"}}`, "", maxCrashes, []string{"failure: ", "InvalidOutput: too short"}},
		{400, `{"error": {"type": "InvalidInput", "message": "too long"}}`, "", 1, []string{"error: ", "InvalidInput: too long"}},
	} {
		m := &mockServer{evaluate: func(w http.ResponseWriter, _ string, _ int) {
			w.Header().Set("EXCEPTION_WHAT", c.exception)
			w.WriteHeader(c.status)
			fmt.Fprint(w, c.body)
		}}
		expect(t, m.client(t, UMBridge{}).Slot(), 1, c.want...)
		if got := m.calls.Load(); got != c.calls {
			t.Errorf("%q took %d calls, want %d", c.want, got, c.calls)
		}
	}
}

func TestUMBridgeModelThatDoesNotFitIsRefused(t *testing.T) {
	for _, c := range []struct {
		u                  UMBridge
		route, reply, want string
	}{
		{UMBridge{Name: "posterior"}, "", "", `it has no model "posterior", only: forward`},
		{UMBridge{}, "/Info", `{"protocolVersion": 1, "models": ["a", "b"]}`, "set name to one of its models: a, b"},
		{UMBridge{}, "/Info", `{"protocolVersion": 0.9}`, "protocol version 0.9"},
		{UMBridge{}, "/Info", `Welcome to nginx!`, "no UM-Bridge reply: Welcome to nginx!"},
		{UMBridge{}, "/ModelInfo", `{"support": {}}`, "does not support Evaluate"},
		{UMBridge{}, "/InputSizes", `{"inputSizes": [2, -1]}`, "input sizes are [2 -1], but the problem has 1 parameter"},
		{UMBridge{}, "/OutputSizes", `{"outputSizes": [9]}`, "should returns be predictions?"},
		{UMBridge{Shape: twoColumns}, "", "", "returned 1, but the data have 2 rows of 2 observed columns"},
	} {
		m := &mockServer{replies: map[string]string{c.route: c.reply}}
		expect(t, m.client(t, c.u).Slot(), 1, "error: the UM-Bridge server at http://127.0.0.1:", c.want)
		if m.calls.Load() > 0 {
			t.Errorf("%s: the model ran", c.want)
		}
	}
	for _, url := range []string{"", "localhost:4242", "ftp://localhost", "http://", "http://a b"} {
		if _, err := NewUMBridge(UMBridge{URL: url}); err == nil {
			t.Errorf("accepted the url %q", url)
		}
	}
}

func TestUMBridgeRidesOutPassingFaults(t *testing.T) {
	t.Parallel()
	m := &mockServer{evaluate: func(w http.ResponseWriter, body string, call int) {
		switch {
		case call == 1:
			panic(http.ErrAbortHandler)
		case call == 2:
			w.WriteHeader(http.StatusInternalServerError)
		case call <= 6:
			w.WriteHeader(http.StatusServiceUnavailable)
		default:
			echoInput(w, body, call)
		}
	}}
	s, _ := supervise(m.client(t, UMBridge{}))
	expect(t, s.Slot(), -2, "-2")
}

func TestUMBridgeHandshakeWaitsAndSaysSo(t *testing.T) {
	t.Parallel()
	var requests atomic.Int32
	log, started, m := new(logtest.Log), make(chan struct{}), new(mockServer)
	balancer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1) <= maxCrashes+1 {
			w.WriteHeader(http.StatusGatewayTimeout)
			return
		}
		<-started
		m.ServeHTTP(w, r)
	}))
	defer balancer.Close()
	b := clientOf(t, balancer.URL, UMBridge{Timeout: time.Minute})
	b.server.log, b.server.silence, b.server.firstPatience = slog.New(slog.NewTextHandler(log, nil)), time.Millisecond, 0
	go func() {
		defer close(started)
		log.Await(t, "to answer /Info; a load balancer")
	}()
	expect(t, b.Slot(), -2, "-2")
}

// On a connection that is used again, the C++ server's replies wait for a delayed acknowledgement.
func TestUMBridgeUsesAConnectionOnce(t *testing.T) {
	m := new(mockServer)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !r.Close {
			t.Errorf("the connection for %s is kept alive", r.URL)
		}
		m.ServeHTTP(w, r)
	}))
	defer server.Close()
	expect(t, clientOf(t, server.URL, UMBridge{}).Slot(), -2, "-2")
}

func TestUMBridgeServerThatIsAwayFailsNoPoint(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(&mockServer{})
	b := clientOf(t, strings.Replace(server.URL, "//", "//user:secret@", 1)+"?token=secret", UMBridge{})
	expect(t, b.Slot(), -1, "-1")
	server.Close()
	b.server.patience = 100 * time.Millisecond
	_, err := b.Slot().Evaluate(t.Context(), []float64{1})
	if err == nil || !strings.Contains(err.Error(), "cannot be reached") || strings.Contains(err.Error(), "secret") {
		t.Errorf("got %v", err)
	}

	b.server.patience = time.Minute
	back := &http.Server{Handler: &mockServer{}}
	defer back.Close()
	time.AfterFunc(300*time.Millisecond, func() {
		if listener, err := net.Listen("tcp", server.Listener.Addr().String()); err == nil {
			_ = back.Serve(listener)
		}
	})
	expect(t, b.Slot(), -2, "-2")
}

func TestUMBridgeSlotsShareTheConcurrency(t *testing.T) {
	t.Parallel()
	for setting, want := range map[int]int{0: 1, 3: 3} {
		var mu sync.Mutex
		var busy, most int
		full := make(chan struct{})
		m := &mockServer{evaluate: func(w http.ResponseWriter, body string, call int) {
			mu.Lock()
			busy++
			most = max(most, busy)
			mu.Unlock()
			if call == want {
				time.AfterFunc(50*time.Millisecond, func() { close(full) })
			}
			<-full
			mu.Lock()
			busy--
			mu.Unlock()
			echoInput(w, body, call)
		}}
		b := m.client(t, UMBridge{Concurrency: setting})
		var slots sync.WaitGroup
		for range 8 {
			slots.Go(func() { expect(t, b.Slot(), -1, "-1") })
		}
		slots.Wait()
		if most != want {
			t.Errorf("%d requests at once, want %d", most, want)
		}
	}
}

// serialServer runs one request at a time, and at the input 1 takes as long as slow.
func serialServer(slow func()) *mockServer {
	var running sync.Mutex
	return &mockServer{evaluate: func(w http.ResponseWriter, body string, call int) {
		running.Lock()
		defer running.Unlock()
		if strings.Contains(body, "[[1.0]]") {
			slow()
		}
		echoInput(w, body, call)
	}}
}

func TestUMBridgeTimeoutFailsOnlyTheSlowPoint(t *testing.T) {
	t.Parallel()
	const timeout = 500 * time.Millisecond
	slot := serialServer(func() { time.Sleep(3 * timeout) }).client(t, UMBridge{Timeout: timeout}).Slot()
	for range 2 { // without and with an answered point to test the server by
		expect(t, slot, 1, "failure: the model gave no reply within the timeout of 500ms")
		expect(t, slot, -2, "-2")
	}
}

func TestUMBridgeServerThatIsStuckIsAnError(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	defer close(release)
	b := serialServer(func() { <-release }).client(t, UMBridge{})
	expect(t, b.Slot(), -2, "-2")
	b.Timeout, b.server.stuckAfter = 20*time.Millisecond, 0
	expect(t, b.Slot(), 1, "error: ", "it is stuck")
}
