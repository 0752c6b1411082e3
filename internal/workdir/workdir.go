// Package workdir gives a program a folder that is as good as a fresh copy of the user's
// for each run. The copy is made once, and only what a run has changed is put back.
package workdir

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Source is the user's folder, as it was when it was listed.
type Source struct {
	Root string
	// Paths are relative, with each folder before its contents.
	Paths   []string
	folders map[string]bool
}

// List follows links, so that no copy leads back to the user's files. It leaves out the paths
// given, version control, Python's caches, and Knothe's results and stores.
func List(root string, without []string) (*Source, error) {
	s := &Source{Root: root, folders: map[string]bool{}}
	top, err := os.Stat(root)
	if err != nil {
		return nil, err
	}
	return s, s.add(".", []fs.FileInfo{top}, without)
}

func (s *Source) add(folder string, above []fs.FileInfo, without []string) error {
	entries, err := os.ReadDir(filepath.Join(s.Root, folder))
	if err != nil {
		return err
	}
	for _, entry := range entries {
		path := filepath.Join(folder, entry.Name())
		info, err := os.Stat(filepath.Join(s.Root, path))
		switch {
		case err != nil, slices.Contains([]string{".git", ".knothe", "__pycache__"}, entry.Name()):
		case info.Mode().IsRegular() && !slices.ContainsFunc(without, func(other string) bool { return strings.EqualFold(other, path) }):
			s.Paths = append(s.Paths, path)
		case info.IsDir() && !isKnothes(filepath.Join(s.Root, path)) && !slices.ContainsFunc(above, func(a fs.FileInfo) bool { return os.SameFile(a, info) }):
			s.Paths, s.folders[path] = append(s.Paths, path), true
			if err := s.add(path, append(above, info), without); err != nil {
				return err
			}
		}
	}
	return nil
}

func isKnothes(folder string) bool {
	_, err := os.Stat(filepath.Join(folder, ".knothe"))
	identity, _ := os.ReadFile(filepath.Join(folder, "identity.json"))
	return err == nil || strings.Contains(string(identity), "knothe-store")
}

// Files returns the paths that are no folders.
func (s *Source) Files() []string {
	return slices.DeleteFunc(slices.Clone(s.Paths), func(path string) bool { return s.folders[path] })
}

// Copy is one slot's. It is not safe for concurrent use.
type Copy struct {
	source *Source
	// Path is the folder in which to run.
	Path string
	// made holds each file as it was copied.
	made    map[string]fs.FileInfo
	release func() error
}

// NewCopy makes a folder among the temporary files, which goes when this process does.
func (s *Source) NewCopy() (*Copy, error) {
	top, err := os.MkdirTemp("", "knothe-run-")
	if err != nil {
		return nil, err
	}
	return &Copy{source: s, Path: filepath.Join(top, "case"), made: map[string]fs.FileInfo{}, release: removeAtExit(top)}, nil
}

// Close removes the copy.
func (c *Copy) Close() error { return c.release() }

// Refresh makes the copy like its source again.
func (c *Copy) Refresh() error {
	intact := map[string]bool{}
	if err := os.MkdirAll(c.Path, 0o777); err != nil {
		return err
	}
	err := filepath.WalkDir(c.Path, func(full string, entry fs.DirEntry, err error) error {
		path, _ := filepath.Rel(c.Path, full)
		if err != nil || path == "." {
			return err
		}
		info, err := entry.Info()
		if intact[path] = err == nil && (entry.IsDir() && c.source.folders[path] || isSame(c.made[path], info)); intact[path] {
			return nil
		}
		if err := os.RemoveAll(full); err != nil || !entry.IsDir() {
			return err
		}
		return filepath.SkipDir
	})
	for _, path := range c.source.Paths {
		if err == nil && !intact[path] {
			err = c.restore(path)
		}
	}
	if err != nil {
		return fmt.Errorf("cannot copy %s for a run: %w", c.source.Root, err)
	}
	return nil
}

func isSame(then, now fs.FileInfo) bool {
	return then != nil && os.SameFile(then, now) && then.Size() == now.Size() && then.Mode() == now.Mode() && then.ModTime().Equal(now.ModTime())
}

// restore keeps the source's time, so that a write shows however soon it comes.
func (c *Copy) restore(path string) error {
	full := filepath.Join(c.Path, path)
	if c.source.folders[path] {
		return os.Mkdir(full, 0o777)
	}
	from, err := os.Open(filepath.Join(c.source.Root, path))
	if err != nil {
		return err
	}
	defer from.Close()
	info, err := from.Stat()
	if err != nil {
		return err
	}
	to, err := os.OpenFile(full, os.O_WRONLY|os.O_CREATE|os.O_EXCL, info.Mode().Perm()|0o200)
	if err != nil {
		return err
	}
	_, err = io.Copy(to, from)
	if err = errors.Join(err, to.Close(), os.Chtimes(full, info.ModTime(), info.ModTime())); err == nil {
		c.made[path], err = os.Stat(full)
	}
	return err
}

// Keep moves the copy to a folder that stays, and returns its path.
func (c *Copy) Keep() (string, error) {
	top, err := os.MkdirTemp("", "knothe-failed-")
	if err != nil {
		return "", err
	}
	kept := filepath.Join(top, "case")
	return kept, os.Rename(c.Path, kept)
}
