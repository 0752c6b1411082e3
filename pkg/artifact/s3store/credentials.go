package s3store

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// Credentials are an access key, its secret, and a token if they are temporary.
type Credentials struct {
	AccessKeyID, SecretAccessKey, SessionToken string
	// Expires is zero if it is not known.
	Expires time.Time
}

// CredentialSource gives credentials that may change during a run.
type CredentialSource interface {
	// Retrieve is called before the first request, before the last credentials
	// expire, and when the service refuses them. Calls never overlap.
	Retrieve(ctx context.Context) (Credentials, error)
}

// staleCodes are the refusals that new credentials may cure.
var staleCodes = []string{"ExpiredToken", "InvalidToken", "InvalidTokenId", "TokenRefreshRequired", "InvalidAccessKeyId", "XAdminUserNotFound", "SignatureDoesNotMatch"}

// credentialError is a source's error, or the service's refusal of what the source gave.
type credentialError struct {
	error
	// mayPass says that the source has worked before, so that it is worth waiting for.
	mayPass bool
}

func (e credentialError) Unwrap() error { return e.error }

// keyring holds the credentials in use. It is the S3 client's credentials.Provider.
type keyring struct {
	// source is nil if the credentials are fixed.
	source    CredentialSource
	held      atomic.Pointer[Credentials]
	hasWorked atomic.Bool

	mu      sync.Mutex
	renewAt time.Time
	refused *Credentials
}

// use makes a request with credentials that are as fresh as need be.
func (k *keyring) use(ctx context.Context, request func() error) error {
	if k.source == nil {
		return request()
	}
	used, err := k.renew(ctx)
	if err != nil {
		return credentialError{err, k.hasWorked.Load()}
	}
	err = request()
	if err == nil || errors.Is(err, artifact.ErrNotFound) || errors.Is(err, artifact.ErrExists) {
		k.hasWorked.Store(true)
	}
	if !slices.Contains(staleCodes, code(err)) {
		return err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.refused = used
	return credentialError{err, k.hasWorked.Load()}
}

// renew asks the source again after four fifths of the credentials' life. If it fails then, they serve on.
func (k *keyring) renew(ctx context.Context) (*Credentials, error) {
	const leastGap = time.Second
	k.mu.Lock()
	defer k.mu.Unlock()
	held := k.held.Load()
	isUsable := held != nil && held != k.refused
	if isUsable && (held.Expires.IsZero() || time.Now().Before(k.renewAt)) {
		return held, nil
	}
	if fresh, err := k.source.Retrieve(ctx); err == nil {
		held = &fresh
		k.held.Store(held)
	} else if !isUsable || time.Now().After(held.Expires) {
		return nil, err
	}
	k.renewAt = time.Now().Add(max(time.Until(held.Expires)/5*4, leastGap))
	return held, nil
}

func (k *keyring) RetrieveWithCredContext(*credentials.CredContext) (credentials.Value, error) {
	return k.Retrieve()
}

func (k *keyring) Retrieve() (credentials.Value, error) {
	held := k.held.Load()
	value := credentials.Value{AccessKeyID: held.AccessKeyID, SecretAccessKey: held.SecretAccessKey, SessionToken: held.SessionToken, SignerType: credentials.SignatureV4}
	if value.AccessKeyID == "" || value.SecretAccessKey == "" {
		value.SignerType = credentials.SignatureAnonymous
	}
	return value, nil
}

// IsExpired keeps the client from holding a copy of its own.
func (k *keyring) IsExpired() bool { return true }
