//go:build unix

package integration

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A dialect is the behaviour on the wire of one of UM-Bridge's reference servers.
type dialect struct {
	contentType, nan, minusInf string
	throw                      func(w http.ResponseWriter)
	// thrown is what a client can learn of an exception.
	thrown string
	// keepAlive is the number of requests after which it hangs up, or 0.
	keepAlive int64
}

var umbridgeDialects = map[string]dialect{
	"python": {contentType: "text/plain", nan: "nan", minusInf: "-inf", thrown: "HTTP 500", throw: func(w http.ResponseWriter) {
		http.Error(w, "500 Internal Server Error\n\nServer got itself in trouble", http.StatusInternalServerError)
	}},
	"c++": {contentType: "application/json", nan: "null", minusInf: "null", thrown: "singular matrix", keepAlive: 5, throw: func(w http.ResponseWriter) {
		w.Header().Set("EXCEPTION_WHAT", "singular matrix")
		w.WriteHeader(http.StatusInternalServerError)
	}},
}

// bridgeServer offers the linear problem as the models forward, likelihood and
// posterior, and like the reference servers runs one evaluation at a time.
type bridgeServer struct {
	dialect
	t *testing.T
	// mishap may answer an evaluation in the model's place, and reports if it did.
	mishap func(w http.ResponseWriter, call int64, a float64) bool

	address         string
	server          atomic.Pointer[http.Server]
	running         sync.Mutex
	calls, inFlight atomic.Int64
	crowded         atomic.Bool
}

func (s *bridgeServer) listen(address string) {
	listener, err := net.Listen("tcp", address)
	must(s.t, err)
	server := &http.Server{Handler: s}
	s.address = listener.Addr().String()
	s.server.Store(server)
	s.t.Cleanup(func() { server.Close() })
	go func() { _ = server.Serve(listener) }()
}

// run starts the server and a run. The keys go under `umbridge`, and rest after it.
func (s *bridgeServer) run(keys, rest string) (*lab, *process) {
	s.listen("127.0.0.1:0")
	return runLinear(s.t, fmt.Sprintf("model:\n  umbridge: {url: \"http://%s\", %s}\n%s", s.address, keys, rest))
}

var integerInput = regexp.MustCompile(`[\[,] *-?\d+ *[\],]`)

func (s *bridgeServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	var request struct {
		Name   string
		Config map[string]int
		Input  [][]float64
	}
	_ = json.Unmarshal(body, &request) // /Info has no body.
	w.Header().Set("Content-Type", s.contentType)
	switch path := r.URL.Path; {
	case path == "/Info":
		fmt.Fprint(w, `{"protocolVersion": 1.0, "models": ["forward", "likelihood", "posterior"]}`)
	case path == "/ModelInfo":
		fmt.Fprint(w, `{"support": {"Evaluate": true, "Gradient": false}}`)
	case request.Config == nil || integerInput.Match(body):
		s.t.Errorf("%s has no config, or an integer input: %s", path, body)
	case path == "/InputSizes":
		fmt.Fprint(w, `{"inputSizes": [1, 1]}`)
	case path == "/OutputSizes" && request.Name == "forward":
		fmt.Fprintf(w, `{"outputSizes": [%d]}`, request.Config["sensors"])
	case path == "/OutputSizes":
		fmt.Fprint(w, `{"outputSizes": [1]}`)
	default:
		s.evaluate(w, request.Name, request.Input[0][0], request.Input[1][0])
	}
}

func (s *bridgeServer) evaluate(w http.ResponseWriter, model string, a, b float64) {
	if s.inFlight.Add(1) > 1 {
		s.crowded.Store(true)
	}
	defer s.inFlight.Add(-1)
	s.running.Lock()
	defer s.running.Unlock()
	call := s.calls.Add(1)
	if s.keepAlive > 0 && call%s.keepAlive == 0 {
		w.Header().Set("Connection", "close")
	}
	if s.mishap != nil && s.mishap(w, call, a) {
		return
	}
	output, logLikelihood := []float64{a + b, a - b, a}, 0.0
	for i, y := range linearObserved {
		logLikelihood -= 2 * (y - output[i]) * (y - output[i])
	}
	switch model {
	case "likelihood":
		output = []float64{logLikelihood}
	case "posterior":
		output = []float64{logLikelihood - (a*a+b*b)/2}
	}
	_ = json.NewEncoder(w).Encode(map[string][][]float64{"output": {output}})
}

const bridgeLikelihood = "name: likelihood, returns: log_likelihood"

func TestUMBridgeGivesThePosteriorWhateverItReturns(t *testing.T) {
	t.Parallel()
	for keys, rest := range map[string]string{
		"name: forward, returns: predictions, config: {sensors: 3}": linearData,
		bridgeLikelihood: "",
		"name: posterior, returns: log_posterior": "",
	} {
		t.Run(keys, func(t *testing.T) {
			t.Parallel()
			s := &bridgeServer{t: t, dialect: umbridgeDialects["c++"]}
			l, run := s.run(keys, rest)
			run.exits(0)
			l.wantLinearPosterior()
			if s.crowded.Load() {
				t.Error("two requests were in flight at once")
			}
		})
	}
}

// Read as 0, any of these answers would outweigh the true posterior.
func TestUMBridgeAnswersThatAreNoNumbers(t *testing.T) {
	t.Parallel()
	for name, d := range umbridgeDialects {
		for _, c := range []struct{ what, token string }{{"NaN", d.nan}, {"minus infinity", d.minusInf}, {"exception", ""}} {
			t.Run(name+" "+c.what, func(t *testing.T) {
				t.Parallel()
				s := &bridgeServer{t: t, dialect: d, mishap: func(w http.ResponseWriter, _ int64, a float64) bool {
					if a < -1 && c.token == "" {
						d.throw(w)
					} else if a < -1 {
						fmt.Fprintf(w, `{"output": [[%s]]}`, c.token)
					}
					return a < -1
				}}
				l, run := s.run(bridgeLikelihood, "")
				run.exits(0)
				l.wantLinearPosterior()
				switch c.token {
				case "":
					l.wantFailures(d.thrown)
				case "-inf":
					if failed := l.modelSummary().Failed; failed > 0 {
						t.Errorf("%d impossible points count as failed", failed)
					}
				default:
					l.wantFailures("NaN or null")
				}
			})
		}
	}
}

func TestUMBridgePassingFaultsChangeNothing(t *testing.T) {
	t.Parallel()
	python := umbridgeDialects["python"]
	calm, run := (&bridgeServer{t: t, dialect: python}).run(bridgeLikelihood, "")
	run.exits(0)

	down := make(chan struct{})
	s := &bridgeServer{t: t, dialect: python}
	s.mishap = func(w http.ResponseWriter, call int64, _ float64) bool {
		switch call {
		case 20:
			python.throw(w)
			return true
		case 40: // The model goes on after its client has given up.
			time.Sleep(7 * time.Second)
		case 60:
			s.server.Load().Close()
			close(down)
		}
		return false
	}
	l, run := s.run(bridgeLikelihood, "  timeout: 3s\n")
	run.says("waiting for the UM-Bridge server")
	<-down
	s.listen(s.address)
	run.exits(0, "HTTP 500", "timeout")
	if l.read("results/draws.csv") != calm.read("results/draws.csv") || l.modelSummary().Failed > 0 {
		t.Error("the result differs from that of an undisturbed run")
	}
}

// The server is really gone, but its forwarder still takes connections.
func TestUMBridgeOutageBehindAForwarderFailsOnlyItsCause(t *testing.T) {
	t.Parallel()
	for name, answer := range map[string]func(http.ResponseWriter){
		"hangs up": func(http.ResponseWriter) { panic(http.ErrAbortHandler) },
		"502":      func(w http.ResponseWriter) { w.WriteHeader(http.StatusBadGateway) },
		"504":      func(w http.ResponseWriter) { w.WriteHeader(http.StatusGatewayTimeout) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// The point of the 20th call kills the server each time, and the 60th call meets a longer outage.
			var deadly float64
			var crashed atomic.Bool
			s := &bridgeServer{t: t, dialect: umbridgeDialects["python"]}
			s.mishap = func(_ http.ResponseWriter, call int64, a float64) bool {
				if call == 20 {
					deadly = a
				}
				if call >= 20 && a == deadly || call == 60 {
					crashed.Store(call != 60)
					s.server.Load().Close()
				}
				return false
			}
			s.listen("127.0.0.1:0")
			var address atomic.Value
			address.Store(s.address)
			restart := func() {
				s.listen("127.0.0.1:0")
				address.Store(s.address)
			}
			forwarder := httptest.NewServer(&httputil.ReverseProxy{
				Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(&url.URL{Scheme: "http", Host: address.Load().(string)}) },
				ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) {
					if crashed.Swap(false) {
						restart()
					}
					answer(w)
				},
			})
			t.Cleanup(forwarder.Close)
			l, run := runLinear(t, fmt.Sprintf("model:\n  umbridge: {url: %q, %s}\nsettings: {on_failure: reject}\n", forwarder.URL, bridgeLikelihood))
			run.says("paused")
			restart()
			run.exits(0, "works again")
			l.wantLinearPosterior()
			if failed := l.modelSummary().Failed; failed != 1 {
				t.Errorf("%d points failed, want 1", failed)
			}
		})
	}
}

func TestUMBridgeRefusalsNameTheCause(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ keys, rest, refusal, want string }{
		{"name: forwards, returns: predictions", linearData, "", `no model "forwards", only: forward, likelihood, posterior`},
		{"name: forward, returns: predictions, config: {sensors: 4}", linearData, "", "returned 4, but the data have 3 rows"},
		{bridgeLikelihood, "", "InvalidInput", "InvalidInput: see the manual"},
		{bridgeLikelihood, "", "ModelNotFound", "ModelNotFound: see the manual"},
		{bridgeLikelihood, "", "UnsupportedFeature", "UnsupportedFeature: see the manual"},
		{bridgeLikelihood, "", "InvalidOutput", "InvalidOutput: see the manual"},
	} {
		t.Run(c.want, func(t *testing.T) {
			t.Parallel()
			s := &bridgeServer{t: t, dialect: umbridgeDialects["python"], mishap: func(w http.ResponseWriter, _ int64, _ float64) bool {
				status := http.StatusBadRequest
				if strings.HasSuffix(c.refusal, "Output") {
					status = http.StatusInternalServerError
				}
				http.Error(w, `{"error": {"type": "`+c.refusal+`", "message": "see the manual"}}`, status)
				return true
			}}
			_, run := s.run(c.keys, c.rest)
			run.exits(1, c.want)
		})
	}
}

func TestUMBridgeServerThatIsNotThere(t *testing.T) {
	t.Parallel()
	s := &bridgeServer{t: t}
	s.listen("127.0.0.1:0")
	must(t, s.server.Load().Close())
	_, run := runLinear(t, fmt.Sprintf("model:\n  umbridge: {url: \"http://%s\", %s}\n", s.address, bridgeLikelihood))
	run.exits(1, s.address, "cannot be reached")
}
