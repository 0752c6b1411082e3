package simulator

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
)

// A server is the HTTP side of a UM-Bridge server.
type server struct {
	replyLimit int
	url        *url.URL
	// address is the URL without anything that may be secret.
	address string
	client  *http.Client
	log     *slog.Logger
	// We wait for a server that is away: briefly at first, in case it is
	// starting, and longer once it has been seen.
	firstPatience, patience time.Duration
	seen                    atomic.Bool
	// stuckAfter is the least wait for a known answer, and silence when we say that a query waits.
	stuckAfter, silence time.Duration
}

func newServer(address string, connections, replyLimit int, log *slog.Logger) (*server, error) {
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		// The text is not quoted, since it may hold a password.
		return nil, errors.New("the url must be like http://localhost:4242")
	}
	client := &http.Client{
		Transport: &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			DialContext:         (&net.Dialer{Timeout: 5 * time.Second}).DialContext,
			TLSHandshakeTimeout: 10 * time.Second,
			// The C++ server sends a reply in two parts, and on a connection that has been
			// used before, the second waits for a delayed acknowledgement of the first.
			// TLS means that a proxy answers, and makes a new connection dear.
			DisableKeepAlives:   u.Scheme == "http",
			MaxIdleConnsPerHost: connections,
			IdleConnTimeout:     2 * time.Second,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return &server{
		replyLimit: replyLimit,
		url:        u, address: u.Scheme + "://" + u.Host + u.Path, client: client, log: log,
		firstPatience: 3 * time.Second, patience: outagePatience, stuckAfter: time.Minute, silence: 5 * time.Second,
	}, nil
}

// A serverFault is a request that made the model throw.
type serverFault struct{ reason string }

func (f *serverFault) Error() string { return f.reason }

var (
	errTimeout = errors.New("the model gave no reply within the timeout")
	// errAway is a request that never reached the model.
	errAway = errors.New("it cannot be reached")
)

// limits bound a request. Zero is no bound.
type limits struct {
	// A reply that takes longer than reply is a time-out, but we hang up only
	// after wait.
	reply, wait time.Duration
}

// query makes a request that runs no model, so that a drop is an outage. A nil
// request is a GET. There is no time limit, since a load balancer on a cluster
// answers only once a job has left the batch queue.
func (s *server) query(ctx context.Context, route string, request []byte) (body []byte, err error) {
	waiting, answered := context.WithCancel(ctx)
	defer answered()
	go func() {
		for delay := s.silence; pause(waiting, delay) == nil; delay = reminderEvery {
			s.log.Warn("waiting for the UM-Bridge server at " + s.address + " to answer /" + route + "; a load balancer answers only once its job has started")
		}
	}()
	for range maxCrashes {
		body, err = s.outlast(ctx, func() ([]byte, error) {
			body, err := s.exchange(ctx, route, request, limits{})
			if d, dropped := errors.AsType[*drop](err); dropped {
				return nil, fmt.Errorf("%w: %s", errAway, d.reason)
			}
			return body, err
		})
		if _, again := errors.AsType[*serverFault](err); !again {
			break
		}
	}
	return body, err
}

func (s *server) post(ctx context.Context, route string, request []byte, within limits) ([]byte, error) {
	return s.outlast(ctx, func() ([]byte, error) { return s.exchange(ctx, route, request, within) })
}

// outlast repeats a request while the server is away.
func (s *server) outlast(ctx context.Context, try func() ([]byte, error)) ([]byte, error) {
	var said time.Time
	for began, delay := time.Now(), 50*time.Millisecond; ; delay = min(2*delay, time.Second) {
		body, err := try()
		if !errors.Is(err, errAway) {
			return body, err
		}
		if waited := time.Since(began); waited >= s.patience || waited >= s.firstPatience && !s.seen.Load() {
			return nil, err
		}
		if delay >= 400*time.Millisecond && time.Since(said) > reminderEvery {
			s.log.Warn("waiting for the UM-Bridge server at " + s.address + ": " + err.Error())
			said = time.Now()
		}
		if err := pause(ctx, delay); err != nil {
			return nil, err
		}
	}
}

func (s *server) exchange(ctx context.Context, route string, request []byte, within limits) ([]byte, error) {
	var connected atomic.Bool
	attempt := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	// Read after the deadline is set, the clock would make a time-out look like a drop.
	began := time.Now()
	if within.wait > 0 {
		var cancel context.CancelFunc
		attempt, cancel = context.WithTimeout(attempt, within.wait)
		defer cancel()
	}
	body, err := s.roundTrip(attempt, route, request)
	urlErr, broken := errors.AsType[*url.Error](err)
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case broken && !connected.Load():
		return nil, fmt.Errorf("%w: %w", errAway, urlErr.Err)
	case broken && !s.seen.Load() && strings.Contains(err.Error(), "malformed HTTP"):
		return nil, fmt.Errorf("it does not speak HTTP: %w", urlErr.Err)
	}
	s.seen.Store(true)
	switch {
	case within.reply > 0 && time.Since(began) >= within.reply && (err != nil || within.wait > within.reply):
		return nil, errTimeout
	case broken:
		return nil, &drop{"the server broke off the connection: " + urlErr.Err.Error()}
	}
	return body, err
}

func (s *server) roundTrip(ctx context.Context, route string, request []byte) ([]byte, error) {
	method := http.MethodPost
	if request == nil {
		method = http.MethodGet
	}
	req, err := http.NewRequestWithContext(ctx, method, s.url.JoinPath(route).String(), bytes.NewReader(request))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	response, err := s.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, int64(s.replyLimit)+1))
	switch {
	case err != nil:
		return nil, &url.Error{Op: method, URL: s.address, Err: err}
	case len(body) > s.replyLimit:
		return nil, fmt.Errorf("its reply is longer than the limit of %d MiB", s.replyLimit>>20)
	case response.StatusCode != http.StatusOK:
		return nil, statusError(response, body)
	}
	return body, nil
}

func statusError(response *http.Response, body []byte) error {
	// The C++ server puts an exception's text in a header.
	detail := cmp.Or(response.Header.Get("EXCEPTION_WHAT"), excerpt(body))
	if reply, _ := decodeLoosely[struct {
		Error struct{ Type, Message string }
	}](body); reply.Error.Type != "" {
		detail = reply.Error.Type + ": " + reply.Error.Message
	}
	reason := shorten(strings.TrimSuffix("HTTP "+response.Status+": "+detail, ": "), maxReasonBytes)
	switch code := response.StatusCode; {
	case code == http.StatusServiceUnavailable, code == http.StatusTooManyRequests:
		return fmt.Errorf("%w: %s", errAway, reason)
	case code == http.StatusBadGateway, code == http.StatusGatewayTimeout:
		return &drop{"a gateway gave up on the server with " + reason}
	case code >= http.StatusInternalServerError:
		return &serverFault{"the model failed with " + reason}
	}
	return errors.New("it refused the request with " + reason)
}

func excerpt(body []byte) string {
	return shorten(strings.Join(strings.Fields(string(body[:min(len(body), 1000)])), " "), 200)
}
