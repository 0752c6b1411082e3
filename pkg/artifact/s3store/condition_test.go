package s3store_test

import (
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/run/storetest"
	"github.com/knothe-maps/knothe/test/logtest"
	"github.com/knothe-maps/knothe/test/s3test"
)

func TestAServiceThatIgnoresConditionsIsNoticed(t *testing.T) {
	server := s3test.Start(t)
	for warnings, ignores := range []bool{false, true} {
		log, config := logtest.Capture(t), configFor(server)
		storetest.Put(t, open(t, config), "old", []byte("old"))
		var writes atomic.Int64
		config.Endpoint = forward(t, server, func(w http.ResponseWriter, r *http.Request, service http.Handler) {
			if r.Method != http.MethodGet && r.Method != http.MethodHead {
				writes.Add(1)
			}
			if ignores {
				r.Header.Del("If-None-Match")
				server.Sign(r)
			}
			service.ServeHTTP(w, r)
		})
		store := open(t, config)
		storetest.WantKeys(t, store, "", "old")
		for _, key := range []string{"old", "a", "b", "c", "old"} {
			if err := store.Put(t.Context(), key, []byte("new")); errors.Is(err, artifact.ErrExists) != (key == "old") {
				t.Errorf("storing %s gave %v", key, err)
			}
		}
		storetest.WantObject(t, store, "old", []byte("old"))
		log.Want(t, warnings, "ignores If-None-Match")
		// Three objects, one probe, and the last refusal if that is left to the service.
		if got := int(writes.Load()); got != 5-warnings {
			t.Errorf("%d writes, want %d", got, 5-warnings)
		}
		if files, _ := filepath.Glob(filepath.Join(server.Dir, config.Bucket, "[^.]*")); len(files) != 4 {
			t.Errorf("the bucket holds %v", files)
		}
	}
}

func TestCommonRefusalsAreExplained(t *testing.T) {
	server := s3test.Start(t)
	stranger, elsewhere := configFor(server), configFor(server)
	stranger.AccessKeyID, elsewhere.Region = "nobody", "eu-north-1"
	wantError(t, open(t, stranger).Put(t.Context(), "a", nil), "does not know this key")
	wantError(t, open(t, elsewhere).Put(t.Context(), "a", nil), "another region")

	// The real service cannot be brought to give these.
	for _, c := range []struct {
		status     int
		code, want string
	}{{400, "ExpiredToken", "renew them"}, {403, "RequestTimeTooSkewed", "clock"}, {501, "NotImplemented", "If-None-Match"}, {405, "", "web console"}} {
		config := configFor(server)
		config.Endpoint = forward(t, server, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.WriteHeader(c.status)
			fmt.Fprintf(w, "<Error><Code>%s</Code><Message>No.</Message></Error>", c.code)
		})
		wantError(t, open(t, config).Put(t.Context(), "a", nil), c.want)
	}
}
