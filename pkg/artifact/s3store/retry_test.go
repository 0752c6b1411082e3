package s3store_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/run/storetest"
	"github.com/knothe-maps/knothe/test/logtest"
	"github.com/knothe-maps/knothe/test/s3test"
)

func TestCallsWaitOutAnOutage(t *testing.T) {
	server := s3test.Start(t)
	store, ctx := open(t, configFor(server)), t.Context()
	storetest.Put(t, store, "before", []byte("old"))
	log := logtest.Capture(t)
	server.Stop()

	var calls errgroup.Group
	calls.Go(func() error { return store.Put(ctx, "during", []byte("new")) })
	calls.Go(func() error { return store.PutScratch(ctx, "scratch", nil) })
	calls.Go(func() error { return store.Delete(ctx, "absent") })
	calls.Go(func() error { storetest.WantObject(t, store, "before", []byte("old")); return nil })
	calls.Go(func() error { storetest.WantKeys(t, store, "b", "before"); return nil })
	log.Await(t, "S3 does not answer")
	server.Restart(t)
	if err := calls.Wait(); err != nil {
		t.Fatal(err)
	}
	storetest.WantObject(t, store, "during", []byte("new"))
	log.Want(t, 1, "S3 does not answer")
	log.Want(t, 1, "S3 answers again")
	log.Want(t, 0, server.SecretAccessKey)
}

func TestWaitingEnds(t *testing.T) {
	server := s3test.Start(t)
	server.Stop()
	config := configFor(server)

	t.Run("with the caller's context", func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		if err := open(t, config).Put(ctx, "a", nil); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v, want the context's error", err)
		}
	})
	t.Run("with the store's patience", func(t *testing.T) {
		config.Patience = 100 * time.Millisecond
		_, err := open(t, config).Get(t.Context(), "a")
		wantError(t, err, strings.TrimPrefix(server.URL, "http://"), "has not answered for 100ms", "run the same command again")
	})
}

// fault handles a request in place of the service, which it may call.
type fault func(w http.ResponseWriter, r *http.Request, service http.Handler)

// forward returns an endpoint at which every request meets the fault.
func forward(t *testing.T, server *s3test.Server, always fault) string {
	t.Helper()
	target, err := url.Parse(server.URL)
	if err != nil {
		t.Fatal(err)
	}
	service := httputil.NewSingleHostReverseProxy(target)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { always(w, r, service) }))
	t.Cleanup(proxy.Close)
	return proxy.URL
}

// openFaulty returns a store that holds "old", and whose next request meets the fault.
func openFaulty(t *testing.T, server *s3test.Server, once fault) artifact.Store {
	t.Helper()
	var armed atomic.Bool
	config := configFor(server)
	config.Endpoint = forward(t, server, func(w http.ResponseWriter, r *http.Request, service http.Handler) {
		if armed.Swap(false) {
			once(w, r, service)
		} else {
			service.ServeHTTP(w, r)
		}
	})
	store := open(t, config)
	storetest.Put(t, store, "old", []byte("old content"))
	armed.Store(true)
	return store
}

func loseAnswer(_ http.ResponseWriter, r *http.Request, service http.Handler) {
	service.ServeHTTP(httptest.NewRecorder(), r)
	panic(http.ErrAbortHandler)
}

func cutOffAnswer(w http.ResponseWriter, r *http.Request, service http.Handler) {
	answer := httptest.NewRecorder()
	service.ServeHTTP(answer, r)
	for name, values := range answer.Header() {
		w.Header()[name] = values
	}
	_, _ = w.Write(answer.Body.Bytes()[:answer.Body.Len()/2]) // the server then drops the connection
}

func damageRequest(w http.ResponseWriter, r *http.Request, service http.Handler) {
	r.Body = io.NopCloser(bytes.NewReader(make([]byte, r.ContentLength)))
	service.ServeHTTP(w, r)
}

func TestFaultsOnTheWay(t *testing.T) {
	server := s3test.Start(t)
	t.Run("a write whose answer is lost succeeds", func(t *testing.T) {
		store := openFaulty(t, server, loseAnswer)
		storetest.Put(t, store, "new", []byte("ours"))
		storetest.WantObject(t, store, "new", []byte("ours"))
	})
	t.Run("a refusal whose answer is lost stays a refusal", func(t *testing.T) {
		if err := openFaulty(t, server, loseAnswer).Put(t.Context(), "old", []byte("ours")); !errors.Is(err, artifact.ErrExists) {
			t.Errorf("got %v, want ErrExists", err)
		}
	})
	t.Run("a cut-off download is repeated", func(t *testing.T) {
		storetest.WantObject(t, openFaulty(t, server, cutOffAnswer), "old", []byte("old content"))
	})
	t.Run("a cut-off listing is repeated", func(t *testing.T) {
		storetest.WantKeys(t, openFaulty(t, server, cutOffAnswer), "", "old")
	})
	t.Run("a damaged upload is repeated", func(t *testing.T) {
		store := openFaulty(t, server, damageRequest)
		storetest.Put(t, store, "new", []byte("ours"))
		storetest.WantObject(t, store, "new", []byte("ours"))
	})
	for _, status := range []int{http.StatusTooManyRequests, http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable} {
		t.Run(fmt.Sprintf("status %d is waited out", status), func(t *testing.T) {
			store := openFaulty(t, server, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { w.WriteHeader(status) })
			storetest.WantObject(t, store, "old", []byte("old content"))
		})
	}
}

func TestWhatWaitingCannotCureFailsAtOnce(t *testing.T) {
	plain, secure := httptest.NewServer(http.NotFoundHandler()), httptest.NewTLSServer(http.NotFoundHandler())
	defer plain.Close()
	defer secure.Close()
	log := logtest.Capture(t)
	for endpoint, cause := range map[string]string{secure.URL: "SSL_CERT_FILE", strings.Replace(plain.URL, "http", "https", 1): "start the endpoint with http://"} {
		config := configFor(&s3test.Server{URL: endpoint, AccessKeyID: "tester", SecretAccessKey: "secret"})
		wantError(t, open(t, config).Put(t.Context(), "a", nil), cause)
	}
	log.Want(t, 0, "trying again")
}
