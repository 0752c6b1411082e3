package s3store_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/artifact/s3store"
	"github.com/knothe-maps/knothe/pkg/internal/run/storetest"
	"github.com/knothe-maps/knothe/test/logtest"
	"github.com/knothe-maps/knothe/test/s3test"
	"github.com/knothe-maps/knothe/test/smalldisk"
)

// configFor names a bucket that does not exist yet.
func configFor(server *s3test.Server) s3store.Config {
	return s3store.Config{
		Endpoint: server.URL, Region: s3test.Region, Bucket: "b" + strings.ToLower(rand.Text()),
		AccessKeyID: server.AccessKeyID, SecretAccessKey: server.SecretAccessKey,
	}
}

func open(t testing.TB, config s3store.Config) artifact.Store {
	t.Helper()
	store, err := s3store.New(config)
	if err != nil {
		t.Fatal(err)
	}
	return store
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got %v, want an error with %q", err, part)
		}
	}
}

func TestConforms(t *testing.T) {
	server := s3test.Start(t)
	storetest.Run(t, func(t *testing.T) artifact.Store { return open(t, configFor(server)) })
}

func TestConformsUnderAPrefixWithNoRegion(t *testing.T) {
	server := s3test.Start(t)
	storetest.Run(t, func(t *testing.T) artifact.Store {
		config := configFor(server)
		storetest.Put(t, open(t, config), "team/knothe2/a", []byte("a neighbour's"))
		config.Prefix, config.Region = "/team/knothe/", ""
		return open(t, config)
	})
}

func TestABucketCopiedToADirectoryIsTheSameStore(t *testing.T) {
	server := s3test.Start(t)
	config := configFor(server)
	config.Prefix = "team/knothe"
	storetest.Put(t, open(t, config), "rounds/first", []byte("points"))
	copied, err := artifact.NewDirStore(filepath.Join(server.Dir, config.Bucket, "team", "knothe"))
	if err != nil {
		t.Fatal(err)
	}
	storetest.WantKeys(t, copied, "", "rounds/first")
	storetest.WantObject(t, copied, "rounds/first", []byte("points"))
}

func TestListsBeyondOnePage(t *testing.T) {
	const perPage = 1000
	server := s3test.Start(t)
	config := configFor(server)
	store := open(t, config)
	keys := []string{"results/0000"}
	storetest.Put(t, store, keys[0], nil)
	for len(keys) < perPage+10 {
		key := fmt.Sprintf("results/%04d", len(keys))
		keys = append(keys, key)
		if err := os.WriteFile(filepath.Join(server.Dir, config.Bucket, key), nil, 0o666); err != nil {
			t.Fatal(err)
		}
	}
	storetest.WantKeys(t, store, "results/", keys...)
}

func TestBadSettingsAreRefusedWithoutQuotingSecrets(t *testing.T) {
	for _, endpoint := range []string{"", "127.0.0.1:7070", "ftp://127.0.0.1", "http://", "http://me:hunter2@127.0.0.1", "http://me:hunter2%@127.0.0.1", "http://127.0.0.1/hunter2"} {
		_, err := s3store.New(s3store.Config{Endpoint: endpoint, Bucket: "runs"})
		if wantError(t, err, "http://HOST"); err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the error quotes a password: %v", err)
		}
	}
	_, err := s3store.New(s3store.Config{Endpoint: "http://127.0.0.1:7070", Bucket: "My_Runs"})
	wantError(t, err, `"My_Runs" cannot name an S3 bucket`)
}

func TestWrongCredentialsAreRefusedAtOnceAndNotQuoted(t *testing.T) {
	server := s3test.Start(t)
	log := logtest.Capture(t)
	for _, region := range []string{s3test.Region, ""} {
		config := configFor(server)
		config.SecretAccessKey, config.Region = "hunter2", region
		store := open(t, config)
		_, getErr := store.Get(t.Context(), "a")
		_, listErr := store.List(t.Context(), "a")
		for _, err := range []error{store.Put(t.Context(), "a", nil), getErr, listErr} {
			wantError(t, err, "check the access key", "s3://"+config.Bucket+"/a")
			if strings.Contains(fmt.Sprintf("%+v", err), "hunter2") {
				t.Errorf("the error quotes the secret: %v", err)
			}
		}
	}
	if log.String() != "" {
		t.Errorf("a refusal was taken for an outage: %s", log)
	}
}

func TestAFullDiskIsExplained(t *testing.T) {
	server := s3test.Start(t)
	smalldisk.Mount(t, server.Dir, 64<<10)
	server.Restart(t)
	store, large := open(t, configFor(server)), make([]byte, 128<<10)
	wantError(t, store.Put(t.Context(), "large", large), "disk is full", "resume")
	if _, err := store.Get(t.Context(), "large"); !errors.Is(err, artifact.ErrNotFound) {
		t.Errorf("Get gave %v, want ErrNotFound", err)
	}

	smalldisk.Resize(t, server.Dir, 1<<20)
	storetest.Put(t, store, "large", large)
	storetest.WantObject(t, store, "large", large)
}

func BenchmarkS3Store(b *testing.B) { storetest.Benchmark(b, open(b, configFor(s3test.Start(b)))) }
