package artifact

import (
	"context"
	"path"
	"strings"
)

// WithPrefix returns a view of the objects in store whose keys start with
// prefix and a slash. The view's keys leave that start out.
func WithPrefix(store Store, prefix string) Store {
	prefix = strings.Trim(prefix, "/")
	if prefix == "" {
		return store
	}
	return prefixed{store: store, prefix: prefix + "/"}
}

// A relativeStore can read the objects beside its own, as a run's folder must if it refers to another's.
type relativeStore interface {
	GetRelative(ctx context.Context, key string) ([]byte, error)
}

type prefixed struct {
	store  Store
	prefix string
}

func (p prefixed) Put(ctx context.Context, key string, data []byte) error {
	return p.store.Put(ctx, p.prefix+key, data)
}

func (p prefixed) Get(ctx context.Context, key string) ([]byte, error) {
	return p.store.Get(ctx, p.prefix+key)
}

// GetRelative is Get for a key that may start with "../".
func (p prefixed) GetRelative(ctx context.Context, key string) ([]byte, error) {
	key = path.Join(p.prefix, key)
	if outer, canReach := p.store.(relativeStore); canReach {
		return outer.GetRelative(ctx, key)
	}
	return p.store.Get(ctx, key)
}

// Whole returns the store of which this is a view, and the start of its keys there.
func (p prefixed) Whole() (store Store, prefix string) { return p.store, p.prefix }

func (p prefixed) List(ctx context.Context, prefix string) ([]string, error) {
	keys, err := p.store.List(ctx, p.prefix+prefix)
	for i, key := range keys {
		keys[i] = strings.TrimPrefix(key, p.prefix)
	}
	return keys, err
}

func (p prefixed) PutScratch(ctx context.Context, key string, data []byte) error {
	return p.store.PutScratch(ctx, p.prefix+key, data)
}

func (p prefixed) Delete(ctx context.Context, key string) error {
	return p.store.Delete(ctx, p.prefix+key)
}
