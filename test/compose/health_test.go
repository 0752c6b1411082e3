package compose

import (
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"slices"
	"testing"

	"go.yaml.in/yaml/v3"
)

// Docker passes its proxy settings to every container.
func TestHealthChecksPassBehindAProxy(t *testing.T) {
	busybox, err := exec.LookPath("busybox")
	if err != nil {
		t.Skip(err)
	}
	var file struct {
		Services map[string]struct{ Healthcheck struct{ Test []string } }
	}
	text, err := os.ReadFile("../../deploy/compose.yaml")
	if err == nil {
		err = yaml.Unmarshal(text, &file)
	}
	if err != nil {
		t.Fatal(err)
	}
	service, proxy := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})), httptest.NewServer(http.NotFoundHandler())
	defer service.Close()
	defer proxy.Close()
	for _, name := range []string{"nats", "s3", "jaeger"} {
		words := file.Services[name].Healthcheck.Test // CMD, the command, and last the URL
		check := exec.CommandContext(t.Context(), busybox, slices.Concat(words[1:len(words)-1], []string{service.URL})...)
		check.Env = []string{"http_proxy=" + proxy.URL, "no_proxy=127.0.0.1"}
		if output, err := check.CombinedOutput(); err != nil {
			t.Errorf("%s: %v: %s", name, err, output)
		}
	}
}
