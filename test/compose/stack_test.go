//go:build compose

package compose

import (
	"crypto/rand"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/knothe-maps/knothe/test/gobuild"
)

// stack is deploy/compose.yaml as a project of its own, on ports that Docker picks.
type stack struct {
	project, results string
	command, env     []string
}

func newStack(t *testing.T) *stack {
	s := &stack{project: "knothetest" + strings.ToLower(rand.Text()[:8]), results: filepath.Join(t.TempDir(), "results")}
	s.command = []string{"docker", "compose"}
	if exec.Command("docker", "compose", "version").Run() != nil {
		s.command = []string{"docker-compose"}
	}
	// The developer's own settings, in .env or the environment, stay out.
	noSettings := filepath.Join(t.TempDir(), "env")
	if err := os.WriteFile(noSettings, nil, 0o666); err != nil {
		t.Fatal(err)
	}
	s.command = append(s.command, "--project-name", s.project, "--env-file", noSettings, "--file", filepath.Join(gobuild.Root(t), "deploy", "compose.yaml"))
	s.env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "KNOTHE_") })
	s.env = append(s.env, "KNOTHE_RESULTS="+s.results, "COMPOSE_HTTP_TIMEOUT=600")
	return s
}

// build makes the images, and sees to it that the project goes with the test.
func (s *stack) build(t *testing.T) {
	for _, port := range []string{"NATS", "S3", "JAEGER", "OTLP"} {
		s.env = append(s.env, "KNOTHE_"+port+"_ADDRESS=127.0.0.1:")
	}
	s.env = append(s.env, buildStandIns(t)...)
	t.Cleanup(func() {
		if t.Failed() {
			logs, err := try(s.composeCommand("logs", "--no-color", "--tail", "60"))
			t.Log(logs, err)
		}
		s.compose(t, "down", "--volumes", "--rmi", "local", "--timeout", "1")
	})
	s.compose(t, "build")
}

func (s *stack) composeCommand(args ...string) *exec.Cmd {
	cmd := exec.Command(s.command[0], slices.Concat(s.command[1:], args)...)
	cmd.Env = s.env
	return cmd
}

func (s *stack) compose(t *testing.T, args ...string) string {
	t.Helper()
	return output(t, s.composeCommand(args...))
}

func docker(t *testing.T, args ...string) string {
	t.Helper()
	return output(t, exec.Command("docker", args...))
}

// container is the part of `docker inspect` that the tests look at.
type container struct {
	ID     string
	Config struct{ User, Hostname string }
	State  struct {
		Running  bool
		ExitCode int
		Health   struct{ Status string }
	}
	NetworkSettings struct {
		Ports map[string][]struct{ HostIP, HostPort string }
	}
}

func (s *stack) containers(t *testing.T, service string) []container {
	t.Helper()
	ids := strings.Fields(docker(t, "ps", "--all", "--quiet",
		"--filter", "label=com.docker.compose.project="+s.project, "--filter", "label=com.docker.compose.service="+service))
	var containers []container
	if err := json.Unmarshal([]byte(docker(t, append([]string{"inspect"}, ids...)...)), &containers); err != nil {
		t.Fatal(err)
	}
	return containers
}

// address returns where a service's port is published.
func (s *stack) address(t *testing.T, service, port string) string {
	t.Helper()
	published := s.containers(t, service)[0].NetworkSettings.Ports[port+"/tcp"]
	if len(published) != 1 || published[0].HostIP != "127.0.0.1" {
		t.Fatalf("port %s of %s is published at %v, want loopback", port, service, published)
	}
	return "127.0.0.1:" + published[0].HostPort
}

// secret returns a variable that setup has drawn for the service nats or s3.
func (s *stack) secret(t *testing.T, service, name string) string {
	t.Helper()
	for line := range strings.Lines(s.compose(t, "exec", "-T", service, "cat", "/secrets/"+service+"/env")) {
		if value, found := strings.CutPrefix(strings.TrimSpace(line), name+"="); found && len(value) > 32 {
			return value
		}
	}
	t.Fatalf("%s has no long secret %s", service, name)
	return ""
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(250 * time.Millisecond) {
		if time.Since(start) > 5*time.Minute {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
