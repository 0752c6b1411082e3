package artifact

import (
	"context"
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
