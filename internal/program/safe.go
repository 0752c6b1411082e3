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
	secretVariables = []string{"KNOTHE_NATS_TOKEN", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"}
	urlUser         = regexp.MustCompile(`://[^\s/"]*@`)
)

// Safe returns text fit for a log or a terminal: without the secrets in the
// environment, the credentials in URLs, or control characters.
func Safe(text string) string {
	for _, name := range secretVariables {
		if secret := os.Getenv(name); len(secret) >= shortestSecret {
			text = strings.ReplaceAll(text, secret, hidden)
		}
	}
	return human.Plain(urlUser.ReplaceAllString(text, "://"+hidden+"@"))
}
