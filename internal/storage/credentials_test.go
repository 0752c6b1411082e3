//go:build unix

package storage

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/test/s3test"
)

// cloud stands for AWS on loopback. It hands out the session token of its present
// epoch in every way that there is, and lets only that through to a real S3 server.
type cloud struct {
	t                       *testing.T
	url, home               string
	epoch, grants, refusals atomic.Int64
	// life is how long its credentials claim to last.
	life time.Duration
}

func startCloud(t *testing.T, s3 *s3test.Server, life time.Duration) *cloud {
	c := &cloud{t: t, home: t.TempDir(), life: life}
	behind, err := url.Parse(s3.URL)
	if err != nil {
		t.Fatal(err)
	}
	proxy, mux := httputil.NewSingleHostReverseProxy(behind), http.NewServeMux()
	mux.HandleFunc("/bucket/", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Amz-Security-Token") != c.token() {
			c.refusals.Add(1)
			http.Error(w, "<Error><Code>ExpiredToken</Code><Message>The provided token has expired.</Message></Error>", http.StatusBadRequest)
			return
		}
		r.Header.Del("X-Amz-Security-Token")
		s3.Sign(r)
		proxy.ServeHTTP(w, r)
	})
	guarded := func(pattern, header, want string, answer func() string) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if c.grants.Add(1); r.Header.Get(header) != want {
				w.WriteHeader(http.StatusUnauthorized)
				return
			}
			fmt.Fprint(w, answer())
		})
	}
	guarded("PUT /latest/api/token", "X-Aws-Ec2-Metadata-Token-Ttl-Seconds", "60", func() string { return "pass" })
	guarded("GET /latest/meta-data/iam/security-credentials/{$}", "X-Aws-Ec2-Metadata-Token", "pass", func() string { return "node" })
	guarded("GET /latest/meta-data/iam/security-credentials/node", "X-Aws-Ec2-Metadata-Token", "pass", func() string { return c.json("Token") })
	guarded("GET /task", "Authorization", "jwt", func() string { return c.json("Token") })
	mux.HandleFunc("POST /{$}", c.serveSTS)
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	c.url = server.URL
	t.Setenv("HOME", c.home)
	c.write("jwt", "jwt\n")
	c.publish()
	return c
}

func (c *cloud) token() string  { return fmt.Sprint("session-", c.epoch.Load()) }
func (c *cloud) expiry() string { return time.Now().Add(c.life).UTC().Format(time.RFC3339Nano) }

func (c *cloud) json(tokenKey string) string {
	return fmt.Sprintf(`{"Version": 1, "AccessKeyId": "temporary", "SecretAccessKey": "hunter2", %q: %q, "Expiration": %q}`, tokenKey, c.token(), c.expiry())
}

func (c *cloud) serveSTS(w http.ResponseWriter, r *http.Request) {
	c.grants.Add(1)
	action := r.FormValue("Action")
	isKnown := r.FormValue("WebIdentityToken") == "jwt" || action == "AssumeRole" && strings.Contains(r.Header.Get("Authorization"), "Credential=temporary/")
	if !isKnown || r.FormValue("RoleArn") != "arn:aws:iam::1:role/lab" {
		http.Error(w, "<Error><Code>AccessDenied</Code><Message>Not authorized</Message></Error>", http.StatusForbidden)
		return
	}
	fmt.Fprintf(w, `<%[1]sResponse xmlns="https://sts.amazonaws.com/doc/2011-06-15/"><%[1]sResult><Credentials><AccessKeyId>role</AccessKeyId>`+
		`<SecretAccessKey>hunter2</SecretAccessKey><SessionToken>%s</SessionToken><Expiration>%s</Expiration></Credentials></%[1]sResult></%[1]sResponse>`,
		action, c.token(), c.expiry())
}

func (c *cloud) write(name, text string) {
	path := filepath.Join(c.home, name)
	if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(text), 0o600) != nil {
		c.t.Error("cannot write", path)
	}
}

// publish does what a sign-on tool would.
func (c *cloud) publish() {
	c.write(".aws/credentials", "[signed-on]\naws_access_key_id = temporary\naws_secret_access_key = hunter2\naws_session_token = "+c.token()+"\n")
	c.write("my keys.json", c.json("SessionToken"))
}

// open names the cloud for every service, and sets all that a platform would.
func (c *cloud) open(profile string, variables ...string) (artifact.Store, error) {
	c.write(".aws/config", "[profile lab]\n"+strings.ReplaceAll(profile, "~", c.home)+"\n")
	setAWS(c.t, append([]string{
		"AWS_ENDPOINT_URL=" + c.url, "AWS_EC2_METADATA_SERVICE_ENDPOINT=" + c.url, "AWS_CONTAINER_CREDENTIALS_FULL_URI=" + c.url + "/task", "AWS_REGION=" + s3test.Region,
		"AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE=" + c.home + "/jwt", "AWS_WEB_IDENTITY_TOKEN_FILE=" + c.home + "/jwt", "AWS_ROLE_ARN=arn:aws:iam::1:role/lab",
	}, variables...)...)
	return Open("s3://bucket/" + regexp.MustCompile(`\W`).ReplaceAllString(c.t.Name(), "-"))
}

func TestExpiredCredentialsAreRenewedFromEverySource(t *testing.T) {
	const role, lab = "role_arn = arn:aws:iam::1:role/lab\n", "AWS_PROFILE=lab"
	s3 := s3test.Start(t)
	for name, setting := range map[string][2]string{
		"file":                   {"", "AWS_PROFILE=signed-on"},
		"process":                {`credential_process = "cat" "~/my keys.json"`, lab},
		"web identity":           {"", "KNOTHE_S3_ROLE=web-identity"},
		"instance":               {"", "KNOTHE_S3_ROLE=instance"},
		"container":              {"", "KNOTHE_S3_ROLE=container"},
		"profile's web identity": {role + "web_identity_token_file = ~/jwt", lab},
		"role from a profile":    {role + "source_profile = signed-on", lab},
		"role from the instance": {role + "credential_source = Ec2InstanceMetadata", lab},
	} {
		t.Run(name, func(t *testing.T) {
			c := startCloud(t, s3, time.Hour)
			store, err := c.open(setting[0], setting[1])
			if err != nil {
				t.Fatal(err)
			}
			if err := store.Put(t.Context(), "before", []byte("1")); err != nil {
				t.Fatal(err)
			}
			grants := c.grants.Load()
			if _, err := store.Get(t.Context(), "before"); err != nil || c.grants.Load() != grants {
				t.Fatalf("a second call gave %v, and asked for credentials %d times", err, c.grants.Load()-grants)
			}
			// The files are renewed only after some refusals.
			c.epoch.Add(1)
			stored := make(chan error, 1)
			go func() { stored <- store.Put(t.Context(), "after", []byte("2")) }()
			for len(stored) == 0 && c.refusals.Load() < 2 {
				time.Sleep(5 * time.Millisecond)
			}
			c.publish()
			if err := <-stored; err != nil || c.refusals.Load() == 0 {
				t.Errorf("after %d refusals: %v", c.refusals.Load(), err)
			}
		})
	}
}

func TestCredentialsAreRenewedByTheirExpiry(t *testing.T) {
	c := startCloud(t, s3test.Start(t), time.Second)
	store, err := c.open("", "KNOTHE_S3_ROLE=web-identity")
	for i := 0; i < 2 && err == nil; i++ {
		err = store.PutScratch(t.Context(), "object", nil)
		time.Sleep(c.life)
		c.epoch.Add(1)
	}
	if err != nil || c.refusals.Load() > 0 {
		t.Errorf("after %d refusals: %v", c.refusals.Load(), err)
	}
}

func TestNoRoleIsTakenUnaskedAndFaultsShowAtOnce(t *testing.T) {
	c := startCloud(t, s3test.Start(t), time.Hour)
	c.epoch.Add(1)
	for _, fault := range []struct{ profile, variable, want string }{
		{"", "AWS_PROFILE=", "needs credentials"},
		{"region = us-east-1", "AWS_PROFILE=lab", "needs aws_access_key_id"},
		{"sso_session = work", "AWS_PROFILE=lab", "export-credentials --profile lab"},
		{"", "AWS_PROFILE=signed-on", "have expired"},
		{"", "KNOTHE_S3_ROLE=yes", "web-identity, instance or container"},
		{"credential_process = echo log in first >&2 && false", "AWS_PROFILE=lab", "log in first"},
		{"credential_process = echo hunter2", "AWS_PROFILE=lab", "no JSON"},
		{"role_arn = a\nsource_profile = other\n[profile other]\nrole_arn = b\nsource_profile = lab", "AWS_PROFILE=lab", "its own source"},
		{"role_arn = other\nweb_identity_token_file = ~/jwt", "AWS_PROFILE=lab", "the role other is not granted"},
	} {
		if c.grants.Load() > 0 {
			t.Fatal("a role was asked for")
		}
		store, err := c.open(fault.profile, fault.variable)
		if err == nil {
			err = store.PutScratch(t.Context(), "object", nil)
		}
		if err == nil || !strings.Contains(err.Error(), fault.want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%+v: got %v", fault, err)
		}
	}
}

// This opens no store, so no address is called.
func TestEndpointAndRegionComeFromTheConfigFile(t *testing.T) {
	const keys, address = "aws_access_key_id = me\naws_secret_access_key = secret\n", "endpoint_url = http://127.0.0.1:9\n"
	c := &cloud{t: t, home: t.TempDir()}
	t.Setenv("HOME", c.home)
	c.write(".aws/credentials", "[lab]\n"+keys)
	for _, setting := range []struct{ config, variables string }{
		{"[default]\nregion = far\n[profile lab]\nregion = near\n" + address, "AWS_PROFILE=lab"},
		{"\ufeff# Ours\r\n[ profile  lab ]\r\nREGION=near\r\nendpoint_url=http://127.0.0.1:9 # here\r\n", "AWS_DEFAULT_PROFILE=lab"},
		{"[profile lab]\nregion = near\nservices = ours\nendpoint_url = http://127.0.0.1:1\n\n[services ours]\nsts =\n  endpoint_url = http://127.0.0.1:2\ns3 =\n  " + address, "AWS_PROFILE=lab"},
		{"[profile lab]\ns3 =\n    addressing_style = path\n    " + address + "region = near\n", "AWS_PROFILE=lab"},
		{"[default]\nregion = near\n" + address + keys, "AWS_CONFIG_FILE=~/.aws/config"},
		{"[profile \"new\"]\nregion = near\n" + address, "AWS_PROFILE=new AWS_ACCESS_KEY_ID=me AWS_SECRET_ACCESS_KEY=secret"},
		{"[profile lab]\nregion = far\nendpoint_url = http://127.0.0.1:1\n", "AWS_PROFILE=lab AWS_REGION=near AWS_ENDPOINT_URL=http://127.0.0.1:9"},
	} {
		c.write(".aws/config", setting.config)
		setAWS(t, strings.Fields(setting.variables)...)
		if got, err := s3Config("bucket"); err != nil || got.Endpoint != "http://127.0.0.1:9" || got.Region != "near" {
			t.Errorf("%q: got %+v, %v", setting, got, err)
		}
	}
}
