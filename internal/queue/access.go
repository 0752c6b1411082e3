package queue

import (
	"cmp"
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/spf13/pflag"

	"github.com/knothe-maps/knothe/internal/input"
)

const (
	urlVariable   = "KNOTHE_NATS"
	tokenVariable = "KNOTHE_NATS_TOKEN"
)

// Access says how to reach NATS.
type Access struct {
	// URL lists servers, with commas between. It may hold a token or a password.
	URL   string
	Token string
	// Credentials, CA, Cert and Key are the paths of files.
	Credentials, CA, Cert, Key string
}

// AddFlags adds a flag for each field but the token, which on a command line
// would show in the host's list of processes.
func (a *Access) AddFlags(flags *pflag.FlagSet) {
	flags.StringVar(&a.URL, "nats", "", "`URL` of the NATS server (or "+urlVariable+"); a token goes in "+tokenVariable)
	flags.StringVar(&a.Credentials, "nats-creds", "", "NATS credentials `file` (or KNOTHE_NATS_CREDS)")
	flags.StringVar(&a.CA, "nats-ca", "", "PEM `file` of the authority that signed the NATS server's certificate (or KNOTHE_NATS_CA)")
	flags.StringVar(&a.Cert, "nats-cert", "", "PEM `file` of this program's TLS certificate (or KNOTHE_NATS_CERT)")
	flags.StringVar(&a.Key, "nats-key", "", "PEM `file` of that certificate's key (or KNOTHE_NATS_KEY)")
}

// FillFromEnv sets the empty fields from the environment.
func (a *Access) FillFromEnv() {
	a.URL = cmp.Or(a.URL, os.Getenv(urlVariable))
	a.Token = cmp.Or(a.Token, os.Getenv(tokenVariable))
	a.Credentials = cmp.Or(a.Credentials, os.Getenv("KNOTHE_NATS_CREDS"))
	a.CA = cmp.Or(a.CA, os.Getenv("KNOTHE_NATS_CA"))
	a.Cert = cmp.Or(a.Cert, os.Getenv("KNOTHE_NATS_CERT"))
	a.Key = cmp.Or(a.Key, os.Getenv("KNOTHE_NATS_KEY"))
}

// Environment returns the settings from which FillFromEnv makes the same access in any folder.
func (a Access) Environment() ([]string, error) {
	settings := []string{urlVariable + "=" + a.URL, tokenVariable + "=" + a.Token}
	for _, file := range [][2]string{{"KNOTHE_NATS_CREDS", a.Credentials}, {"KNOTHE_NATS_CA", a.CA}, {"KNOTHE_NATS_CERT", a.Cert}, {"KNOTHE_NATS_KEY", a.Key}} {
		if variable, path := file[0], file[1]; path != "" {
			path, err := filepath.Abs(path)
			if err != nil {
				return nil, err
			}
			settings = append(settings, variable+"="+path)
		}
	}
	return settings, nil
}

// String returns the servers' addresses without their secrets.
func (a Access) String() string {
	servers, err := a.servers()
	if err != nil {
		return "a malformed address"
	}
	addresses := make([]string, len(servers))
	for i, server := range servers {
		addresses[i] = server.Scheme + "://" + server.Host
	}
	return strings.Join(addresses, ",")
}

func (a Access) servers() ([]*url.URL, error) {
	if a.URL == "" {
		return nil, input.Errorf("", 0, "no NATS server is given: use --nats URL, or set %s", urlVariable)
	}
	var servers []*url.URL
	for text := range strings.SplitSeq(a.URL, ",") {
		if text = strings.TrimSpace(text); !strings.Contains(text, "://") {
			text = "nats://" + text
		}
		server, err := url.Parse(text)
		// A slash or comma in a secret would make a part of it pass for a host.
		if err != nil || server.Hostname() == "" || strings.Contains(a.URL, "@") && server.User == nil ||
			!slices.Contains([]string{"nats", "tls", "ws", "wss"}, server.Scheme) {
			return nil, input.Errorf("", 0, "--nats takes a URL such as nats://HOST:4222 or tls://HOST:4222 (yours is not shown, as it may hold a secret); a token goes in %s", tokenVariable)
		}
		servers = append(servers, server)
	}
	return servers, nil
}

// options returns the client's settings for logging in.
func (a Access) options() ([]nats.Option, error) {
	servers, err := a.servers()
	if err = cmp.Or(err, a.checkFiles()); err != nil {
		return nil, err
	}
	var options []nats.Option
	if a.Token != "" && servers[0].User == nil {
		options = append(options, nats.Token(a.Token))
	}
	if a.Credentials != "" {
		options = append(options, nats.UserCredentials(a.Credentials))
	}
	if a.CA != "" {
		options = append(options, nats.RootCAs(a.CA))
	}
	if a.Cert != "" {
		options = append(options, nats.ClientCert(a.Cert, a.Key))
	}
	return options, nil
}

func (a Access) checkFiles() error {
	if (a.Cert == "") != (a.Key == "") {
		return input.Errorf("", 0, "--nats-cert and --nats-key go together")
	}
	for _, file := range [][2]string{{"--nats-creds", a.Credentials}, {"--nats-ca", a.CA}, {"--nats-cert", a.Cert}, {"--nats-key", a.Key}} {
		flag, path := file[0], file[1]
		if strings.Contains(path, "-----BEGIN") {
			return input.Errorf("", 0, "%s takes the path of a file, not its contents", flag)
		}
		if _, err := os.ReadFile(path); path != "" && err != nil {
			return input.Errorf(path, 0, "the file for %s cannot be read: %w", flag, errors.Unwrap(err))
		}
	}
	return nil
}
