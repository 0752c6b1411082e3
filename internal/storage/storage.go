// Package storage opens the store that a --store flag names, and holds what the
// programs share in using stores and stored formats.
package storage

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/tracing"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/artifact/s3store"
)

const amazonEndpoint = "https://s3.amazonaws.com"

// Open returns the store at location, a directory or s3://bucket/prefix, with
// its calls traced. S3's settings come from the standard AWS_* variables,
// and from a profile that they name.
// A fault in the location or the settings is an *input.Error.
func Open(location string) (artifact.Store, error) {
	store, err := open(location)
	if err != nil {
		return nil, err
	}
	return tracing.Store(store), nil
}

func open(location string) (artifact.Store, error) {
	scheme, rest, isURL := strings.Cut(location, "://")
	switch {
	case location == "":
		return nil, input.Errorf("", 0, "no store is given: name a directory or s3://bucket/prefix")
	case !isURL:
		return artifact.NewDirStore(location)
	case !strings.EqualFold(scheme, "s3"):
		return nil, input.Errorf("", 0, "a store is a directory or s3://bucket/prefix, not %q; an S3 service's address goes in AWS_ENDPOINT_URL", scheme+"://")
	}
	config, err := s3Config(rest)
	if err != nil {
		return nil, err
	}
	store, err := s3store.New(config)
	if err != nil {
		return nil, &input.Error{Err: err}
	}
	return store, nil
}

func s3Config(bucketAndPrefix string) (config s3store.Config, err error) {
	// Such a location is not quoted, since it may hold a secret.
	if strings.Contains(bucketAndPrefix, "@") {
		return config, input.Errorf("", 0, `an S3 store's location cannot hold "@": credentials go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY`)
	}
	role, key, secret := os.Getenv(roleVariable), os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY")
	var p profile
	if name := namedProfile(); name != "" {
		p, err = readProfile(name)
		if isMissing := errors.Is(err, errNoProfile) || errors.Is(err, fs.ErrNotExist); err != nil && (!isMissing || role+key == "") {
			return config, err
		}
	}
	config = s3store.Config{Endpoint: cmp.Or(p.endpoint("s3"), amazonEndpoint), Region: p.region()}
	config.Bucket, config.Prefix, _ = strings.Cut(bucketAndPrefix, "/")
	switch {
	case role != "":
		config.Credentials, err = roleSource(role, p)
	case key != "" && secret != "" && p.settings["credential_source"] != "Environment":
		config.AccessKeyID, config.SecretAccessKey, config.SessionToken, err = key, secret, os.Getenv("AWS_SESSION_TOKEN"), nil
	case p.name != "" && (key == "" || secret != ""):
		config.Credentials, err = p.source()
	default:
		err = input.Errorf("", 0, "the store s3://%s needs credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE. "+
			"To use this host's role, set %s to web-identity, instance or container", bucketAndPrefix, roleVariable)
	}
	return config, err
}
