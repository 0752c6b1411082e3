package storage

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// Keep makes sure that store holds data, and returns under which key. That is
// key itself unless a different or damaged object has it; then "a/map.json"
// becomes "a/map-2.json", and so on. Repeating a call stores nothing more.
func Keep(ctx context.Context, store artifact.Store, key string, data []byte) (string, error) {
	extension := path.Ext(key)
	stem := strings.TrimSuffix(key, extension)
	for next := 2; ; next++ {
		if err := store.Put(ctx, key, data); !errors.Is(err, artifact.ErrExists) {
			return key, err
		}
		if stored, err := store.Get(ctx, key); err != nil || bytes.Equal(stored, data) {
			return key, err
		}
		key = fmt.Sprintf("%s-%d%s", stem, next, extension)
	}
}
