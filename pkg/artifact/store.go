// Package artifact keeps what a run produces: stores that write each object
// once, and the versioned, checksummed formats of those objects. The formats
// are specified in docs/formats.md.
package artifact

import (
	"context"
	"errors"
)

// Errors that stores and formats wrap, with the key or file at fault.
var (
	ErrNotFound = errors.New("no such object")
	ErrExists   = errors.New("the object exists already")
	ErrDamaged  = errors.New("the object is damaged or cut off")
	ErrVersion  = errors.New("the format is newer than this release of Knothe")
)

// Store holds objects under keys. It is safe for concurrent use.
//
// A key is names joined by slashes, each of ASCII letters, digits, '-', '_' and
// inner dots. File systems add two rules that callers must keep: "a/b" cannot be
// a key beside "a/b/c", and no two keys may differ in case alone.
type Store interface {
	// Put writes an object whole and durably, or not at all. If the key is
	// taken, it changes nothing and returns ErrExists.
	Put(ctx context.Context, key string, data []byte) error
	// Get returns an object, or ErrNotFound.
	Get(ctx context.Context, key string) ([]byte, error)
	// List returns the keys that start with prefix, in ascending order.
	List(ctx context.Context, prefix string) ([]string, error)

	// PutScratch writes an object that can be made again, such as a fit's
	// input. It writes it whole, but replaces what is there, and the object
	// need not survive a loss of power.
	PutScratch(ctx context.Context, key string, data []byte) error
	// Delete removes a scratch object, if it is there.
	Delete(ctx context.Context, key string) error
}
