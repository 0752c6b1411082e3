// Package s3store is an artifact.Store in an S3 bucket. It stands apart so that
// programs without S3 need not link its client.
package s3store

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/run/storekey"
)

// Config says where the objects are. Nothing is taken from files or from an
// instance's metadata service.
type Config struct {
	// Endpoint is the service's URL, such as "https://s3.amazonaws.com". If the
	// service ignores If-None-Match on uploads, the first Put logs a warning, and
	// two writers at once can replace each other's object.
	Endpoint string
	// Region is asked of the service if it is empty.
	Region string
	// Bucket is created at the first write, if it is missing.
	Bucket string
	// Prefix, if set, goes before every key, with a slash.
	Prefix string

	AccessKeyID, SecretAccessKey string
	// SessionToken goes with temporary credentials.
	SessionToken string
	// Credentials, if set, stands in for those three. Once its credentials have
	// worked, a call that is refused for them waits for new ones, within Patience.
	Credentials CredentialSource

	// Patience is how long a call goes on trying while the service is away. By
	// default that is half an hour, or a minute if it has never answered.
	Patience time.Duration
}

// New returns the store that config describes. It does not contact the service.
func New(config Config) (artifact.Store, error) {
	endpoint, err := url.Parse(config.Endpoint)
	// The message leaves the URL out, since it may hold a password.
	if err != nil || endpoint.Scheme != "http" && endpoint.Scheme != "https" || endpoint.Host == "" ||
		endpoint.User != nil || strings.Trim(endpoint.Path, "/") != "" {
		return nil, errors.New("the S3 endpoint must be http://HOST[:PORT] or https://HOST[:PORT], with no user or path")
	}
	if err := s3utils.CheckValidBucketNameStrict(config.Bucket); err != nil {
		return nil, fmt.Errorf("%q cannot name an S3 bucket: %w", config.Bucket, err)
	}
	keys := &keyring{source: config.Credentials}
	if keys.source == nil {
		keys.held.Store(&Credentials{AccessKeyID: config.AccessKeyID, SecretAccessKey: config.SecretAccessKey, SessionToken: config.SessionToken})
	}
	client, err := minio.NewCore(endpoint.Host, &minio.Options{
		Creds:      credentials.New(keys),
		Secure:     endpoint.Scheme == "https",
		Region:     config.Region,
		MaxRetries: 1, // the client's own retries last seconds, and would hide that a write was repeated
	})
	if err != nil {
		return nil, fmt.Errorf("the S3 endpoint %s: %w", endpoint.Host, err)
	}
	s := &store{client: client, keys: keys, region: config.Region, bucket: config.Bucket, retrier: retrier{host: endpoint.Host, patience: config.Patience}}
	if prefix := strings.Trim(config.Prefix, "/"); prefix != "" {
		s.prefix = prefix + "/"
	}
	return s, nil
}

type store struct {
	client                 *minio.Core
	region, bucket, prefix string
	keys                   *keyring
	retrier                retrier
	conditions             conditions
}

func (s *store) Put(ctx context.Context, key string, data []byte) error {
	tries := 0
	return s.onObject(ctx, "storing", key, func(ctx context.Context, object string) error {
		tries++
		err := s.create(ctx, object, data)
		refused := code(err) == minio.PreconditionFailed
		if refused && tries == 1 {
			return artifact.ErrExists
		}
		if !refused && !mayPass(err) {
			return err
		}
		// A lost answer may have been a success, or the refusal of a large
		// object, for which a service hangs up early. What is stored tells.
		switch stored, lookErr := s.download(ctx, object); {
		case lookErr == nil && bytes.Equal(stored, data):
			return nil
		case lookErr == nil:
			return artifact.ErrExists
		case refused:
			return lookErr
		default:
			return err
		}
	})
}

func (s *store) PutScratch(ctx context.Context, key string, data []byte) error {
	return s.onObject(ctx, "storing", key, func(ctx context.Context, object string) error {
		return s.upload(ctx, object, data, minio.PutObjectOptions{})
	})
}

func (s *store) Get(ctx context.Context, key string) (data []byte, err error) {
	err = s.onObject(ctx, "reading", key, func(ctx context.Context, object string) error {
		if data, err = s.download(ctx, object); isAbsent(err) {
			return artifact.ErrNotFound
		}
		return err
	})
	return data, err
}

func (s *store) Delete(ctx context.Context, key string) error {
	return s.onObject(ctx, "deleting", key, func(ctx context.Context, object string) error {
		if err := s.client.RemoveObject(ctx, s.bucket, object, minio.RemoveObjectOptions{}); !isAbsent(err) {
			return err
		}
		return nil
	})
}

func (s *store) List(ctx context.Context, prefix string) (keys []string, err error) {
	err = s.call(ctx, "listing", prefix, func(ctx context.Context, start string) error {
		keys = nil
		for object := range s.client.ListObjectsIter(ctx, s.bucket, minio.ListObjectsOptions{Prefix: start, Recursive: true}) {
			if object.Err != nil && !isAbsent(object.Err) {
				return object.Err
			}
			if key := strings.TrimPrefix(object.Key, s.prefix); storekey.Check(key) == nil {
				keys = append(keys, key)
			}
		}
		return ctx.Err() // a cancelled listing just ends early
	})
	if err != nil {
		return nil, err
	}
	slices.Sort(keys)
	return keys, nil
}

func (s *store) onObject(ctx context.Context, verb, key string, try func(ctx context.Context, object string) error) error {
	if err := storekey.Check(key); err != nil {
		return err
	}
	return s.call(ctx, verb, key, try)
}

func (s *store) call(ctx context.Context, verb, key string, try func(ctx context.Context, object string) error) error {
	err := s.retrier.do(ctx, func(ctx context.Context) error {
		return s.keys.use(ctx, func() error { return try(ctx, s.prefix+key) })
	})
	if err != nil {
		return fmt.Errorf("%s s3://%s/%s%s: %w", verb, s.bucket, s.prefix, key, explain(err))
	}
	return nil
}

// upload sends an object in one request, as some services ignore conditions on
// multipart uploads. The signed digest makes the service refuse a damaged body.
func (s *store) upload(ctx context.Context, object string, data []byte, options minio.PutObjectOptions) error {
	digest := sha256.Sum256(data)
	options.DisableContentSha256 = true // means only: do not sign the body in chunks
	send := func() error {
		_, err := s.client.PutObject(ctx, s.bucket, object, bytes.NewReader(data), int64(len(data)), "", hex.EncodeToString(digest[:]), options)
		return err
	}
	if err := send(); code(err) != minio.NoSuchBucket {
		return err
	}
	// Another process may win the race to create the bucket, so only the second
	// upload tells whether it is there.
	createErr := s.client.MakeBucket(ctx, s.bucket, minio.MakeBucketOptions{Region: s.region})
	if err := send(); code(err) != minio.NoSuchBucket {
		return err
	}
	return fmt.Errorf("the bucket is missing and cannot be created: %w", cmp.Or(createErr, errors.New("it vanished at once")))
}

func (s *store) download(ctx context.Context, object string) ([]byte, error) {
	body, _, _, err := s.client.GetObject(ctx, s.bucket, object, minio.GetObjectOptions{})
	if err != nil {
		return nil, err
	}
	defer body.Close()
	return io.ReadAll(body)
}
