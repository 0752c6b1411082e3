// Package s3test gives tests a real S3 service on loopback: versitygw, built from
// the module under tools/.
package s3test

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gofrs/flock"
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

// Start starts a service with no buckets, which ends with the test.
func Start(t testing.TB) *Server {
	t.Helper()
	program, err := build()
	if err != nil {
		t.Fatal(err)
	}
	s := &Server{AccessKeyID: "tester", SecretAccessKey: rand.Text(), Dir: t.TempDir(), program: program, stop: func() {}}
	t.Cleanup(s.Stop)
	// Another process may take the port between our choosing and its binding.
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

// build returns the path of versitygw in Go's build cache. The first build takes
// minutes, so test programs that run side by side take turns.
var build = sync.OnceValues(func() (string, error) {
	module, err := goOutput("env", "GOMOD")
	if err != nil {
		return "", err
	}
	turn := flock.New(filepath.Join(os.TempDir(), fmt.Sprintf("knothe-versitygw-%d.lock", os.Getuid())))
	if err := turn.Lock(); err != nil {
		return "", err
	}
	defer turn.Close()
	tool := []string{"-C", filepath.Join(filepath.Dir(module), "tools"), "tool", "-n", "versitygw"}
	// The call that links the program may name a temporary file; the next names the cached copy.
	_, linkErr := goOutput(tool...)
	program, err := goOutput(tool...)
	return program, cmp.Or(linkErr, err)
})

func goOutput(args ...string) (string, error) {
	cmd := exec.Command("go", args...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	var complaint bytes.Buffer
	cmd.Stderr = &complaint
	output, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", strings.Join(args, " "), err, &complaint)
	}
	return strings.TrimSpace(string(output)), nil
}
