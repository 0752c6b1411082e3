package artifact

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"github.com/knothe-maps/knothe/pkg/internal/run/storekey"
)

// NewDirStore returns a store that keeps each object in a file below dir, which
// it creates if need be. Several processes and hosts may share the directory.
func NewDirStore(dir string) (Store, error) {
	root, err := filepath.Abs(dir)
	if err == nil {
		err = makeDirs(root)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot keep a store in %s: %w", dir, explainFullDisk(err))
	}
	return &dirStore{root: root, link: os.Link}, nil
}

type dirStore struct {
	root string
	// link is os.Link, except in tests of file systems that lack it.
	link func(existing, name string) error
}

func (s *dirStore) Put(ctx context.Context, key string, data []byte) error {
	return s.change(ctx, "storing", key, func(file string) error { return writeOnce(file, data, s.link) })
}

func (s *dirStore) PutScratch(ctx context.Context, key string, data []byte) error {
	return s.change(ctx, "storing", key, func(file string) error { return replace(file, data) })
}

func (s *dirStore) Delete(ctx context.Context, key string) error {
	return s.change(ctx, "deleting", key, func(file string) error {
		if err := os.Remove(file); !isAbsent(err) {
			return err
		}
		return nil
	})
}

func (s *dirStore) change(ctx context.Context, verb, key string, do func(file string) error) error {
	file, err := s.file(ctx, key)
	if err != nil {
		return err
	}
	if err := do(file); err != nil {
		return fmt.Errorf("%s %s: %w", verb, file, explainFullDisk(err))
	}
	return nil
}

func (s *dirStore) Get(ctx context.Context, key string) ([]byte, error) {
	file, err := s.file(ctx, key)
	if err != nil {
		return nil, err
	}
	data, err := os.ReadFile(file)
	if isAbsent(err) || errors.Is(err, syscall.EISDIR) {
		return nil, fmt.Errorf("reading %s: %w", file, ErrNotFound)
	}
	return data, err
}

// GetRelative is Get for a key that may start with "../", for a store that was opened at one run's folder.
func (s *dirStore) GetRelative(ctx context.Context, key string) ([]byte, error) {
	if rest, isOutside := strings.CutPrefix(key, "../"); isOutside {
		return (&dirStore{root: filepath.Dir(s.root)}).GetRelative(ctx, rest)
	}
	return s.Get(ctx, key)
}

func (s *dirStore) List(ctx context.Context, prefix string) ([]string, error) {
	dir, start := path.Split(prefix)
	if dir != "" && storekey.Check(strings.TrimSuffix(dir, "/")) != nil {
		return nil, ctx.Err() // no key can start like this
	}
	keys, err := s.appendKeys(ctx, nil, dir, start)
	slices.Sort(keys)
	return keys, err
}

// appendKeys appends the keys below dir, which is empty or ends in a slash,
// whose next name begins with start.
func (s *dirStore) appendKeys(ctx context.Context, keys []string, dir, start string) ([]string, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(filepath.Join(s.root, filepath.FromSlash(dir)))
	if err != nil && !isAbsent(err) {
		return nil, err
	}
	for _, entry := range entries {
		name := entry.Name()
		switch {
		case !storekey.ValidName(name) || !strings.HasPrefix(name, start):
		case entry.IsDir():
			if keys, err = s.appendKeys(ctx, keys, dir+name+"/", ""); err != nil {
				return nil, err
			}
		default:
			keys = append(keys, dir+name)
		}
	}
	return keys, nil
}

func (s *dirStore) file(ctx context.Context, key string) (string, error) {
	if err := storekey.Check(key); err != nil {
		return "", err
	}
	return filepath.Join(s.root, filepath.FromSlash(key)), ctx.Err()
}

func isAbsent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

func explainFullDisk(err error) error {
	const windowsDiskFull = syscall.Errno(112)
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || runtime.GOOS == "windows" && errors.Is(err, windowsDiskFull) {
		return fmt.Errorf("the disk is full (%w); free some space, then run the same command again to resume", err)
	}
	return err
}
