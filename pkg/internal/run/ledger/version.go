package ledger

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// The digest of the model's version is in the key, so that no damage can make it another.
const modelPrefix = "model/"

// Claim marks the store as that of one version of a model, and refuses one that is another's.
// A store with no mark, such as the first release wrote, is taken on trust.
func (l *Ledger) Claim(ctx context.Context, version string) error {
	if l.store == nil {
		return nil
	}
	key := fmt.Sprintf(modelPrefix+"%x.json", sha256.Sum256([]byte(version)))
	keys, err := l.store.List(ctx, modelPrefix)
	switch {
	case err != nil || slices.Contains(keys, key):
		return err
	case len(keys) > 0:
		return fmt.Errorf("the store was written for another version of the model than %q; give each version a store of its own", version)
	}
	quoted, _ := json.Marshal(version) // Every string can be marshalled.
	err = l.store.Put(ctx, key, fmt.Appendf(nil, `{"format": "knothe-model", "version": 1, "model": %s}`+"\n", quoted))
	if errors.Is(err, artifact.ErrExists) {
		return nil
	}
	return err
}
