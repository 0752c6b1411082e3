package storage

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"

	"gopkg.in/ini.v1"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/artifact/s3store"
)

// readProfile fills in config from the shared credentials file, if the user names a
// profile or a file. The S3 client's own reader would also start programs and call
// sign-on services.
func readProfile(config *s3store.Config) error {
	name, path := os.Getenv("AWS_PROFILE"), os.Getenv("AWS_SHARED_CREDENTIALS_FILE")
	if name == "" && path == "" {
		return nil
	}
	if name = cmp.Or(name, "default"); path == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return input.Errorf("", 0, "the profile %s cannot be found: %w; set AWS_SHARED_CREDENTIALS_FILE", input.Quote(name), err)
		}
		path = filepath.Join(home, ".aws", "credentials")
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return input.Errorf(path, 0, "the file with the profile %s cannot be read: %w", input.Quote(name), errors.Unwrap(err))
	}
	file, err := ini.LoadSources(ini.LoadOptions{InsensitiveKeys: true, SpaceBeforeInlineComment: true}, text)
	if err != nil {
		// The parser's message quotes the line, which may be a secret.
		return input.Errorf(path, 0, "this is no credentials file: each line must be like [profile] or key = value")
	}
	profile, err := file.GetSection(name)
	if err != nil {
		return input.Errorf(path, 0, "there is no profile %s", input.Quote(name))
	}
	value := func(key string) string { return profile.Key(key).Value() }
	config.AccessKeyID, config.SecretAccessKey, config.SessionToken = value("aws_access_key_id"), value("aws_secret_access_key"), value("aws_session_token")
	config.Endpoint, config.Region = cmp.Or(config.Endpoint, value("endpoint_url")), cmp.Or(config.Region, value("region"))
	if config.AccessKeyID == "" || config.SecretAccessKey == "" {
		return input.Errorf(path, 0, "the profile %s needs aws_access_key_id and aws_secret_access_key; for a role or single sign-on, "+
			"set the variables that `aws configure export-credentials --format env` prints", input.Quote(name))
	}
	return nil
}
