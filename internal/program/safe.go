package program

import (
	"os"
	"regexp"
	"strings"

	"github.com/knothe-maps/knothe/internal/human"
)

const (
	hidden = "***"
	// Hiding a shorter secret would garble ordinary words, and so give it away.
	shortestSecret = 5
)

var (
	secrets = secretsInEnvironment()
	urlUser = regexp.MustCompile(`://[^\s/"]*@`)
)

func secretsInEnvironment() *strings.Replacer {
	var pairs []string
	for _, name := range []string{"KNOTHE_NATS_TOKEN", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "OTEL_EXPORTER_OTLP_HEADERS", "OTEL_EXPORTER_OTLP_TRACES_HEADERS"} {
		if secret := os.Getenv(name); len(secret) >= shortestSecret {
			pairs = append(pairs, secret, hidden)
		}
	}
	return strings.NewReplacer(pairs...)
}

// Safe returns text fit for a log, a terminal or a result: without the secrets
// in the environment, the credentials in URLs, or control characters.
func Safe(text string) string {
	return human.Plain(urlUser.ReplaceAllString(secrets.Replace(text), "://"+hidden+"@"))
}
