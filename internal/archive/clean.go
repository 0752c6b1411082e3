package archive

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/knothe-maps/knothe/internal/fitcache"
	"github.com/knothe-maps/knothe/pkg/artifact"
)

// Cleaning is a wish to free what a store can do without.
type Cleaning struct {
	Store artifact.Store
	// Dir is the store's directory, if it is one.
	Dir string
	// IsIdle says that nothing else is using the store.
	IsIdle, IsDryRun bool
}

// Freed counts what a cleaning removes. Bytes is known only for a directory.
type Freed struct {
	Fits, Leftovers int
	Bytes           int64
}

// ErrNoStore says that a place was never a store of Knothe's.
var ErrNoStore = errors.New("there is no store here")

// Clean removes the outcomes of fits, which a run makes again if it needs them, and what interrupted commands have
// left behind. It touches no round, evaluation, map or manifest, and no file that Knothe did not write.
func Clean(ctx context.Context, c Cleaning) (freed Freed, err error) {
	keys, err := c.Store.List(ctx, "")
	if err != nil {
		return freed, err
	}
	if !slices.ContainsFunc(keys, func(key string) bool {
		return key == "identity.json" || strings.HasPrefix(key, "runs/") && path.Ext(key) == ".round"
	}) {
		return freed, ErrNoStore
	}
	deleters, deleting := errgroup.WithContext(ctx)
	deleters.SetLimit(fitcache.StoreCalls)
	for _, key := range keys {
		info := c.stat(key)
		switch folder := "/" + path.Dir(key); {
		case strings.HasSuffix(folder, "/fits/outcomes") && path.Ext(key) == ".fitted":
			freed.Fits++
		case strings.HasSuffix(folder, "/"+fitcache.InputFolder) && path.Ext(key) == ".data" && c.isAbandoned(info):
			freed.Leftovers++
		default:
			continue
		}
		if info != nil {
			freed.Bytes += info.Size()
		}
		if !c.IsDryRun {
			deleters.Go(func() error { return c.Store.Delete(deleting, key) })
		}
	}
	if err := deleters.Wait(); err != nil {
		return freed, err
	}
	return freed, c.removeDrafts(&freed)
}

func (c Cleaning) stat(key string) fs.FileInfo {
	if c.Dir == "" {
		return nil
	}
	info, _ := os.Stat(filepath.Join(c.Dir, filepath.FromSlash(key)))
	return info
}

// isAbandoned is false of a file that a command under way may still need.
func (c Cleaning) isAbandoned(info fs.FileInfo) bool {
	const longestUse = 24 * time.Hour
	return c.IsIdle || info != nil && time.Since(info.ModTime()) > longestUse
}

// removeDrafts removes the unfinished writes of a directory.
func (c Cleaning) removeDrafts(freed *Freed) error {
	if c.Dir == "" {
		return nil
	}
	return filepath.WalkDir(c.Dir+string(filepath.Separator), func(file string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() || !strings.HasPrefix(entry.Name(), ".draft-") || strings.HasPrefix(filepath.Base(filepath.Dir(file)), ".claim-") {
			return err
		}
		if info, err := entry.Info(); err == nil && c.isAbandoned(info) {
			if freed.Leftovers, freed.Bytes = freed.Leftovers+1, freed.Bytes+info.Size(); !c.IsDryRun {
				return os.Remove(file)
			}
		}
		return nil
	})
}
