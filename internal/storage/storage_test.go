package storage

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/artifact/s3store"
	"github.com/knothe-maps/knothe/test/s3test"
)

// setAWS leaves just the given AWS_* variables set.
func setAWS(t *testing.T, variables ...string) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "AWS_") || name == roleVariable {
			t.Setenv(name, "")
		}
	}
	for _, variable := range variables {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv(name, value)
	}
}

func TestOpenPutsObjectsWhereTheLocationSays(t *testing.T) {
	server, dir := s3test.Start(t), filepath.Join(t.TempDir(), "my store")
	setAWS(t, server.Env()...)
	for location, folder := range map[string]string{
		dir:                     dir,
		"s3://bucket":           filepath.Join(server.Dir, "bucket"),
		"S3://bucket/lab/runs/": filepath.Join(server.Dir, "bucket", "lab", "runs"),
	} {
		store, err := Open(location)
		if err == nil {
			err = store.Put(t.Context(), "object", []byte(location))
		}
		if data, readErr := os.ReadFile(filepath.Join(folder, "object")); err != nil || string(data) != location {
			t.Errorf("%s: %v; its file holds %q, %v", location, err, data, readErr)
		}
	}
}

func TestBadLocationsAndSettingsAreInputErrors(t *testing.T) {
	for _, c := range []struct{ location, variable, want string }{
		{"", "", "no store is given"},
		{"https://me:hunter2@127.0.0.1/bucket", "", "AWS_ENDPOINT_URL"},
		{"s3://me:hunter2@bucket/runs", "", "AWS_ACCESS_KEY_ID"},
		{"s3://", "", "cannot name an S3 bucket"},
		{"s3://My_Bucket", "", `"My_Bucket"`},
		{"s3://bucket", "AWS_ACCESS_KEY_ID=", "needs credentials"},
		{"s3://bucket", "AWS_ENDPOINT_URL=127.0.0.1:7070", "http://HOST"},
	} {
		setAWS(t, strings.Fields("AWS_ENDPOINT_URL=http://127.0.0.1:7070 AWS_ACCESS_KEY_ID=me AWS_SECRET_ACCESS_KEY=hunter2 "+c.variable)...)
		_, err := Open(c.location)
		if _, isInput := errors.AsType[*input.Error](err); !isInput || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("Open(%q) with %q gave %v, want an input error with %q and no secret", c.location, c.variable, err, c.want)
		}
	}
}

func TestTheMoreSpecificVariableWins(t *testing.T) {
	setAWS(t, "AWS_ENDPOINT_URL=http://127.0.0.1:1", "AWS_ENDPOINT_URL_S3=http://127.0.0.1:2", "AWS_DEFAULT_REGION=far", "AWS_REGION=near",
		"AWS_ACCESS_KEY_ID=me", "AWS_SECRET_ACCESS_KEY=secret", "AWS_SESSION_TOKEN=token")
	want := s3store.Config{Endpoint: "http://127.0.0.1:2", Region: "near", Bucket: "lab", Prefix: "a/b", AccessKeyID: "me", SecretAccessKey: "secret", SessionToken: "token"}
	if got, err := s3Config("lab/a/b"); err != nil || got != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestKeepNeverReplacesAndNeverRepeats(t *testing.T) {
	store, err := artifact.NewDirStore(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	for _, step := range []struct{ content, want string }{
		{"first", "run/map.json"}, {"first", "run/map.json"}, {"second", "run/map-2.json"}, {"third", "run/map-3.json"}, {"second", "run/map-2.json"},
	} {
		key, err := Keep(t.Context(), store, "run/map.json", []byte(step.content))
		if stored, _ := store.Get(t.Context(), key); err != nil || key != step.want || string(stored) != step.content {
			t.Errorf("%q went to %s, which holds %q: %v; want %s", step.content, key, stored, err, step.want)
		}
	}
}

func TestAProfileIsReadOnlyIfNamed(t *testing.T) {
	server, home := s3test.Start(t), t.TempDir()
	t.Setenv("HOME", home)
	file, broken := filepath.Join(home, ".aws", "credentials"), filepath.Join(home, "broken")
	keys := "aws_access_key_id = " + server.AccessKeyID + "\naws_secret_access_key=" + server.SecretAccessKey + " # ours\n"
	err := errors.Join(os.Mkdir(filepath.Dir(file), 0o700), os.WriteFile(broken, []byte("[default]\nhunter2\n"), 0o600),
		os.WriteFile(file, []byte("[default]\n"+keys+"[lab]\n"+keys+"[role]\nrole_arn = x\n"), 0o600))
	if err != nil {
		t.Fatal(err)
	}
	for variable, want := range map[string]string{
		"AWS_PROFILE=lab": "", "AWS_SHARED_CREDENTIALS_FILE=" + file: "",
		"AWS_PROFILE=": "needs credentials", "AWS_PROFILE=lap": `no profile "lap"`, "AWS_PROFILE=role": "needs aws_access_key_id",
		"AWS_SHARED_CREDENTIALS_FILE=" + broken: "no credentials file", "AWS_SHARED_CREDENTIALS_FILE=" + file + "2": "cannot be read",
	} {
		setAWS(t, "AWS_ENDPOINT_URL="+server.URL, variable)
		store, err := Open("s3://bucket")
		if err == nil {
			err = store.PutScratch(t.Context(), "object", nil)
		}
		if (err == nil) != (want == "") || err != nil && (!strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%s gave %v, want %q", variable, err, want)
		}
	}
}
