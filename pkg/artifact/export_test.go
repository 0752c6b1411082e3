package artifact

import "errors"

// WithoutLinks makes a directory store behave as on a file system that has no
// hard links.
func WithoutLinks(store Store) Store {
	store.(*dirStore).link = func(string, string) error { return errors.ErrUnsupported }
	return store
}
