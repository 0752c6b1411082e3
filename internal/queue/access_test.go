package queue

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nkeys"

	"github.com/knothe-maps/knothe/internal/input"
)

const secret = "hunter2-s3cr3t"

func writeFile(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, content, 0o600))
	return path
}

// works does a small run, with a worker, under the given access.
func works(t *testing.T, c *cluster, access Access) {
	t.Helper()
	config := c.config(endless)
	config.Access = access
	serveModel(t, access, modelOf(t, 1, exact))
	run := start(t, config)
	must(t, evaluate(t.Context(), t, run, points(0, 5)))
	must(t, run.Close(true))
}

// refused checks that a worker gives up, and keeps the secret.
func refused(t *testing.T, access Access, texts ...string) {
	t.Helper()
	err := receive(t, serveModel(t, access, modelOf(t, 1, exact)).done)
	wantError(t, err, texts...)
	if strings.Contains(err.Error(), secret[:7]) || wasLogged(secret[:7]) {
		t.Errorf("the secret got out: %v", err)
	}
}

func TestToken(t *testing.T) {
	t.Parallel()
	c := startCluster(t, func(o *server.Options) { o.Authorization = secret })
	inURL := func(token string) string { return strings.Replace(c.access.URL, "//", "//"+token+"@", 1) }
	works(t, c, Access{URL: c.access.URL, Token: secret})
	works(t, c, Access{URL: inURL(secret), Token: "another"})
	for _, access := range []Access{c.access, {URL: c.access.URL, Token: secret + "x"}, {URL: inURL(secret + "x")}} {
		refused(t, access, c.access.URL, "refuses our credentials", tokenVariable)
	}
}

func TestWorkerStopsWhenItsTokenIsChanged(t *testing.T) {
	t.Parallel()
	c := startCluster(t, func(o *server.Options) { o.Authorization = secret })
	c.access.Token = secret
	w := serveModel(t, c.access, modelOf(t, 1, exact))
	must(t, evaluate(t.Context(), t, start(t, c.config(endless)), points(0, 5)))
	c.stop()
	c.options.Authorization = "new"
	c.start()
	wantError(t, receive(t, w.done), "refuses our credentials")
}

func newKey(t *testing.T, create func() (nkeys.KeyPair, error)) (nkeys.KeyPair, string) {
	pair, err := create()
	must(t, err)
	public, err := pair.PublicKey()
	must(t, err)
	return pair, public
}

func TestCredentialsFile(t *testing.T) {
	t.Parallel()
	operator, operatorKey := newKey(t, nkeys.CreateOperator)
	account, accountKey := newKey(t, nkeys.CreateAccount)
	_, systemKey := newKey(t, nkeys.CreateAccount)
	user, userKey := newKey(t, nkeys.CreateUser)
	withJetStream := jwt.NewAccountClaims(accountKey)
	withJetStream.Limits.JetStreamLimits = jwt.JetStreamLimits{MemoryStorage: -1, DiskStorage: -1, Streams: -1, Consumer: -1}
	accounts := new(server.MemAccResolver)
	for _, claims := range []*jwt.AccountClaims{withJetStream, jwt.NewAccountClaims(systemKey)} {
		signed, err := claims.Encode(operator)
		must(t, errors.Join(err, accounts.Store(claims.Subject, signed)))
	}
	signed, signErr := jwt.NewUserClaims(userKey).Encode(account)
	seed, seedErr := user.Seed()
	credentials, err := jwt.FormatUserConfig(signed, seed)
	must(t, errors.Join(signErr, seedErr, err))

	c := startCluster(t, func(o *server.Options) {
		o.TrustedKeys, o.AccountResolver, o.SystemAccount = []string{operatorKey}, accounts, systemKey
	})
	works(t, c, Access{URL: c.access.URL, Credentials: writeFile(t, credentials)})
	refused(t, c.access, "refuses our credentials")
	refused(t, Access{URL: c.access.URL, Credentials: writeFile(t, []byte(secret))}, c.access.URL)
}

// selfSigned returns the files of a certificate for loopback that is its own authority.
func selfSigned(t *testing.T) (cert, key string) {
	public, private, keyErr := ed25519.GenerateKey(nil)
	template := &x509.Certificate{
		NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
	}
	certificate, certErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	encoded, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, errors.Join(keyErr, certErr, err))
	return writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})),
		writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: encoded}))
}

func TestMutualTLS(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned(t)
	config, err := server.GenTLSConfig(&server.TLSConfigOpts{CertFile: cert, KeyFile: key, CaFile: cert, Verify: true})
	must(t, err)
	config.MinVersion = tls.VersionTLS13
	c := startCluster(t, func(o *server.Options) { o.TLSConfig, o.TLSVerify = config, true })
	works(t, c, Access{URL: c.access.URL, CA: cert, Cert: cert, Key: key})
	refused(t, c.access, "not trusted", "--nats-ca")
	refused(t, Access{URL: c.access.URL, CA: cert}, "certificate")
}

func TestListenWithTokenAndTLS(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned(t)
	run := start(t, Config{Listen: "127.0.0.1:0", Access: Access{Token: secret, Cert: cert, Key: key}, Model: modelOf(t, 0, nil), Patience: endless})
	url := run.embedded.url()
	refused(t, Access{URL: url, CA: cert}, "refuses our credentials")
	refused(t, Access{URL: url, Token: secret}, "not trusted")
	serveModel(t, Access{URL: url, Token: secret, CA: cert}, modelOf(t, 2, exact))
	must(t, evaluate(t.Context(), t, run, points(0, 100)))

	_, err := Start(t.Context(), Config{Listen: strings.TrimPrefix(url, "nats://")})
	wantError(t, err, "address already in use")
}

func TestBadSettingsAreInputErrors(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	local, junk := strings.TrimPrefix(c.access.URL, "nats://"), writeFile(t, []byte("junk"))
	for _, test := range []struct {
		config Config
		want   string
	}{
		{Config{Listen: "0.0.0.0:4222"}, "needs a token"},
		{Config{Listen: ":4222"}, "needs a token"},
		{Config{Listen: "4222"}, `HOST:PORT, such as 0.0.0.0:4222, not "4222"`},
		{Config{Listen: "127.0.0.1:70000"}, "HOST:PORT"},
		{Config{Listen: "127.0.0.1:0", Access: c.access}, "cannot go with --nats"},
		{Config{Listen: "127.0.0.1:0", Access: Access{Cert: junk, Key: junk}}, "no pair"},
		{Config{Model: Model{Slots: maxSlots + 1}}, "--slots"},
		{Config{Access: Access{URL: "http://" + secret + "@" + local}}, "takes a URL"},
		{Config{Access: Access{URL: "nats://" + secret + "/x@" + local}}, "takes a URL"},
		{Config{Access: Access{URL: "nats://" + secret + ",x@" + local}}, "takes a URL"},
		{Config{Access: Access{URL: "nats://user:" + secret + "%@" + local}}, "takes a URL"},
		{Config{Access: Access{URL: local, Cert: junk}}, "go together"},
		{Config{Access: Access{URL: local, CA: junk + "x"}}, "--nats-ca cannot be read"},
		{Config{Access: Access{URL: local, Credentials: "-----BEGIN NATS USER JWT-----\n" + secret}}, "not its contents"},
	} {
		_, err := Start(t.Context(), test.config)
		wantError(t, err, test.want)
		if _, ok := errors.AsType[*input.Error](err); !ok || strings.Contains(fmt.Sprint(err, test.config.Access), secret) {
			t.Errorf("%q is a %T, or shows the secret", err, err)
		}
	}
}

func TestServerWithoutJetStream(t *testing.T) {
	t.Parallel()
	c := startCluster(t, func(o *server.Options) { o.JetStream = false })
	_, err := Start(t.Context(), c.config(endless))
	wantError(t, err, "no JetStream", "-js")
}

func TestProgramsWaitForAServerThatComesLate(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	c.stop()
	_, err := Inspect(t.Context(), c.access)
	wantError(t, err, "cannot connect", c.access.URL)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Start(ctx, c.config(endless)); !errors.Is(err, context.Canceled) {
		t.Errorf("an interrupted wait ended with %v", err)
	}
	access := Access{URL: strings.Replace(c.access.URL, "127.0.0.1", "localhost", 1)}
	serveModel(t, access, modelOf(t, 1, exact))
	await(t, "the worker to say what it waits for", func() bool { return wasLogged("waiting for NATS", access.URL) })
	c.start()
	must(t, evaluate(t.Context(), t, start(t, c.config(endless)), points(0, 5)))
}

func TestEnvironment(t *testing.T) {
	t.Setenv(urlVariable, "nats://from-environment")
	t.Setenv(tokenVariable, secret)
	t.Setenv("KNOTHE_NATS_CA", "ca.pem")
	access := Access{URL: "nats://from-flag"}
	access.FillFromEnv()
	if access.URL != "nats://from-flag" || access.Token != secret || access.CA != "ca.pem" {
		t.Errorf("got %#v", access)
	}

	t.Setenv(patienceVariable, "90s")
	if patience, err := choosePatience(0); err != nil || patience != 90*time.Second {
		t.Errorf("the patience is %v (%v)", patience, err)
	}
	t.Setenv(patienceVariable, "90")
	_, err := choosePatience(0)
	wantError(t, err, patienceVariable, `"90"`)
}
