package storage

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"runtime"
	"strings"
	"time"

	"github.com/knothe-maps/knothe/pkg/artifact/s3store"
)

// credentialProcess is a command line that prints credentials.
type credentialProcess string

func (line credentialProcess) Retrieve(ctx context.Context) (s3store.Credentials, error) {
	// That leaves time for a sign-on in a browser.
	ctx, cancel := context.WithTimeout(ctx, 3*time.Minute)
	defer cancel()
	shell := []string{"/bin/sh", "-c"}
	if runtime.GOOS == "windows" {
		shell = []string{"cmd.exe", "/C"}
	}
	command := exec.CommandContext(ctx, shell[0], shell[1], string(line))
	var complaint bytes.Buffer
	command.Stderr, command.WaitDelay = &complaint, time.Second
	output, err := command.Output()
	if err != nil {
		return s3store.Credentials{}, fmt.Errorf("the profile's credential_process failed (%w): %.500s", err, strings.TrimSpace(complaint.String()))
	}
	keys, err := decodeCredentials(output)
	if err != nil {
		return keys, fmt.Errorf("the profile's credential_process: %w", err)
	}
	return keys, nil
}

// decodeCredentials reads the JSON of a process, an instance or a container. Its error quotes none of it.
func decodeCredentials(text []byte) (s3store.Credentials, error) {
	var given struct {
		AccessKeyID, SecretAccessKey, SessionToken, Token string
		Expiration                                        time.Time
	}
	if json.Unmarshal(text, &given) != nil || given.AccessKeyID == "" || given.SecretAccessKey == "" {
		return s3store.Credentials{}, errors.New("the answer is no JSON with an AccessKeyId, a SecretAccessKey and perhaps an Expiration such as 2030-01-31T12:00:00Z")
	}
	return s3store.Credentials{
		AccessKeyID: given.AccessKeyID, SecretAccessKey: given.SecretAccessKey, SessionToken: cmp.Or(given.SessionToken, given.Token), Expires: given.Expiration,
	}, nil
}
