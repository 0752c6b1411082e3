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
			MaxIdleConnsPerHost: connections,
			IdleConnTimeout:     2 * time.Second, // The C++ server hangs up after five.
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return &server{
		replyLimit: replyLimit,
		url:        u, address: u.Scheme + "://" + u.Host + u.Path, client: client, log: log,
		firstPatience: 3 * time.Second, patience: time.Minute,
	}, nil
}

// A serverFault is a request that broke off or made the model throw. The point
// may be to blame.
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

// query tries a request that is safe and quick to repeat.
func (s *server) query(ctx context.Context, route string, request []byte) (body []byte, err error) {
	for range maxCrashes {
		body, err = s.post(ctx, route, request, limits{reply: s.patience, wait: s.patience})
		if _, again := errors.AsType[*serverFault](err); !again {
			break
		}
	}
	if errors.Is(err, errTimeout) {
		return nil, fmt.Errorf("no reply within %v", s.patience)
	}
	return body, err
}

// post waits for a server that is away. A nil request is a GET.
func (s *server) post(ctx context.Context, route string, request []byte, within limits) ([]byte, error) {
	began := time.Now()
	for delay := 50 * time.Millisecond; ; delay = min(2*delay, time.Second) {
		body, err := s.exchange(ctx, route, request, within)
		if !errors.Is(err, errAway) {
			s.seen.Store(true)
			return body, err
		}
		if waited := time.Since(began); waited >= s.patience || waited >= s.firstPatience && !s.seen.Load() {
			return nil, err
		}
		if delay == 400*time.Millisecond {
			s.log.Warn("waiting for the UM-Bridge server at " + s.address + ": " + err.Error())
		}
		if err := pause(ctx, delay); err != nil {
			return nil, err
		}
	}
}

func (s *server) exchange(ctx context.Context, route string, request []byte, within limits) ([]byte, error) {
	var connected atomic.Bool
	attempt := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	if within.wait > 0 {
		var cancel context.CancelFunc
		attempt, cancel = context.WithTimeout(attempt, within.wait)
		defer cancel()
	}
	began := time.Now()
	body, err := s.roundTrip(attempt, route, request)
	urlErr, broken := errors.AsType[*url.Error](err)
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case broken && !connected.Load():
		return nil, fmt.Errorf("%w: %w", errAway, urlErr.Err)
	case within.reply > 0 && time.Since(began) >= within.reply && (err != nil || within.wait > within.reply):
		return nil, errTimeout
	case broken:
		return nil, &serverFault{"the server broke off the connection: " + urlErr.Err.Error()}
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
	case code >= http.StatusInternalServerError:
		return &serverFault{"the model failed with " + reason}
	}
	return errors.New("it refused the request with " + reason)
}

func excerpt(body []byte) string {
	return shorten(strings.Join(strings.Fields(string(body[:min(len(body), 1000)])), " "), 200)
}
