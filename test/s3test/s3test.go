// Package s3test gives tests a real S3 service on loopback: versitygw, built from
// the module under tools/.
package s3test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/knothe-maps/knothe/test/gobuild"
)

// Region is the region that every Server claims to be in.
const Region = "us-east-1"

// Server is a versitygw process. Stop and Restart must not overlap.
type Server struct {
	// URL is the endpoint, which stays the same over restarts.
	URL                          string
	AccessKeyID, SecretAccessKey string
	// Dir holds the object s3://bucket/key in the file Dir/bucket/key.
	Dir string

	program string
	stop    func()
}

// Program returns the path of versitygw. The first build takes minutes.
func Program(t testing.TB) string {
	t.Helper()
	return gobuild.Static(t, "tools", "github.com/versity/versitygw/cmd/versitygw")
}

// Start starts a service with no buckets, which ends with the test.
func Start(t testing.TB) *Server {
	t.Helper()
	s := &Server{AccessKeyID: "tester", SecretAccessKey: rand.Text(), Dir: t.TempDir(), program: Program(t), stop: func() {}}
	t.Cleanup(s.Stop)
	// Another process may take the port between our choosing and its binding.
	var err error
	for range 3 {
		s.URL = "http://" + freeAddress(t)
		if err = s.launch(); err == nil {
			return s
		}
	}
	t.Fatal(err)
	return nil
}

// Env returns the variables that point a program at the service.
func (s *Server) Env() []string {
	return []string{
		"AWS_ENDPOINT_URL=" + s.URL, "AWS_ENDPOINT_URL_S3=" + s.URL, "AWS_REGION=" + Region,
		"AWS_ACCESS_KEY_ID=" + s.AccessKeyID, "AWS_SECRET_ACCESS_KEY=" + s.SecretAccessKey, "AWS_SESSION_TOKEN=",
	}
}

// Stop kills the service, if it runs. Its objects stay.
func (s *Server) Stop() { s.stop() }

// Restart kills the service, if it runs, and returns when it answers again.
func (s *Server) Restart(t testing.TB) {
	t.Helper()
	s.Stop()
	if err := s.launch(); err != nil {
		t.Fatal(err)
	}
}

func (s *Server) launch() error {
	// A health path of its own tells this process from another on the same port.
	health := "/health-" + rand.Text()
	cmd := exec.Command(s.program, "--port", strings.TrimPrefix(s.URL, "http://"), "--health", health, "--quiet", "--keep-alive", "posix", s.Dir)
	cmd.Env = []string{"ROOT_ACCESS_KEY=" + s.AccessKeyID, "ROOT_SECRET_KEY=" + s.SecretAccessKey}
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait() // it only ever ends by a kill or with a message
		close(exited)
	}()
	s.stop = func() {
		_ = cmd.Process.Kill() // fails if it has ended already
		<-exited
	}
	deadline := time.After(2 * time.Minute)
	for !answers(s.URL + health) {
		select {
		case <-exited:
			return fmt.Errorf("versitygw did not start: %s", &output)
		case <-deadline:
			s.stop()
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

func answers(url string) bool {
	client := http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(url)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK
}

func freeAddress(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}

// Sign renews the signature of a request that a test has changed on its way.
func (s *Server) Sign(r *http.Request) {
	r.Header.Del("Authorization")
	r.Header = signer.SignV4(*r, s.AccessKeyID, s.SecretAccessKey, "", Region).Header
}
