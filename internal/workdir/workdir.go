package workdir

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// A temporary folder goes when this process does.
type temporary struct {
	path   string
	remove func() error
}

func newTemporary() (*temporary, error) {
	path, err := os.MkdirTemp("", "knothe-run-")
	if err != nil {
		return nil, err
	}
	return &temporary{path: path, remove: removeAtExit(path)}, nil
}

// Copy is one slot's. It is not safe for concurrent use.
type Copy struct {
	source *Source
	// Path is the folder in which to run.
	Path   string
	top    *temporary
	layout *layout
	// made holds each file as it was copied.
	made map[string]fs.FileInfo
}

// NewCopy makes a folder among the temporary files.
func (s *Source) NewCopy() (*Copy, error) {
	top, err := newTemporary()
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.copies++
	return &Copy{source: s, Path: filepath.Join(top.path, "case"), top: top, made: map[string]fs.FileInfo{}}, nil
}

// Close removes the copy.
func (c *Copy) Close() error { return errors.Join(c.top.remove(), c.source.leave()) }

// errNoLinks says that a link could not be made, as on Windows without the right to.
var errNoLinks = errors.New("a link cannot be made")

// Refresh makes the copy like its source again.
func (c *Copy) Refresh() error {
	err := c.refresh()
	for errors.Is(err, errNoLinks) {
		err = c.refresh()
	}
	if err != nil {
		return fmt.Errorf("cannot copy %s for a run: %w", c.source.Root, err)
	}
	return nil
}

func (c *Copy) refresh() (err error) {
	if c.layout, err = c.source.layout(c.layout); err != nil {
		return err
	}
	if err := os.MkdirAll(c.Path, 0o777); err != nil {
		return err
	}
	intact := map[string]bool{}
	err = filepath.WalkDir(c.Path, func(full string, entry fs.DirEntry, err error) error {
		path, _ := filepath.Rel(c.Path, full)
		if err != nil || path == "." {
			return err
		}
		if intact[path] = c.isIntact(path, entry); intact[path] {
			return nil
		}
		if err := os.RemoveAll(full); err != nil || !entry.IsDir() {
			return err
		}
		return filepath.SkipDir
	})
	for _, path := range c.layout.paths {
		if err == nil && !intact[path] {
			err = c.restore(path)
		}
	}
	return err
}

func (c *Copy) isIntact(path string, entry fs.DirEntry) bool {
	if wanted, isLink := c.layout.targets[path]; isLink {
		target, err := os.Readlink(filepath.Join(c.Path, path))
		return err == nil && target == wanted
	}
	info, err := entry.Info()
	return err == nil && (entry.IsDir() && c.source.folders[path] || isSame(c.made[path], info))
}

func isSame(then, now fs.FileInfo) bool {
	return then != nil && os.SameFile(then, now) && then.Size() == now.Size() && then.Mode() == now.Mode() && then.ModTime().Equal(now.ModTime())
}

func (c *Copy) restore(path string) (err error) {
	s, full := c.source, filepath.Join(c.Path, path)
	target, isLink := c.layout.targets[path]
	if !isLink {
		if err = s.copyTo(full, path); err == nil && !s.folders[path] {
			c.made[path], err = os.Stat(full)
		}
		return err
	}
	if os.Symlink(target, full) == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopLinking(path)
	return errNoLinks
}

// copyTo keeps a file's time, so that a write shows however soon it comes. It leaves a folder empty.
func (s *Source) copyTo(full, path string) error {
	if s.folders[path] {
		return os.Mkdir(full, 0o777)
	}
	from, err := os.Open(filepath.Join(s.Root, path))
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
	return errors.Join(err, to.Close(), os.Chtimes(full, info.ModTime(), info.ModTime()))
}

// Keep moves the copy to a folder that stays, and returns its path.
func (c *Copy) Keep() (string, error) {
	top, err := os.MkdirTemp("", "knothe-failed-")
	if err != nil {
		return "", err
	}
	kept := filepath.Join(top, "case")
	if err := os.Rename(c.Path, kept); err != nil {
		return "", err
	}
	// A stand-in does not stay, so its link leads to the user's own folder.
	for path, target := range c.layout.targets {
		if full, own := filepath.Join(kept, path), filepath.Join(c.source.Root, path); filepath.IsAbs(target) && target != own {
			if now, _ := os.Readlink(full); now == target {
				err = errors.Join(err, os.Remove(full), os.Symlink(own, full))
			}
		}
	}
	return kept, err
}
