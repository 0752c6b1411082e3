package queue

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// identityKey holds a random text by which programs know that they share a
// store, whatever each host calls it. Only its bytes are compared, so no
// version or damage keeps a store from opening.
const identityKey = "identity.json"

// readIdentity returns "" for a store that no run has used.
func readIdentity(ctx context.Context, store artifact.Store) (string, error) {
	data, err := store.Get(ctx, identityKey)
	if err != nil {
		return "", ignore(err, artifact.ErrNotFound)
	}
	return shortDigest(string(data)), nil
}

func ensureIdentity(ctx context.Context, store artifact.Store) (string, error) {
	if identity, err := readIdentity(ctx, store); err != nil || identity != "" {
		return identity, err
	}
	fresh := fmt.Appendf(nil, `{"format": "knothe-store", "version": 1, "id": %q}`+"\n", rand.Text())
	if err := store.Put(ctx, identityKey, fresh); err != nil && !errors.Is(err, artifact.ErrExists) {
		return "", err
	}
	return readIdentity(ctx, store)
}
