package workdir

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

type linkKind int

const (
	// An inward link leads to another place in the same copy.
	inward linkKind = iota
	// An environment is Python's, which writes its own caches and works only where it was made.
	environment
	// An outward link leads to the user's own program, which may seek its libraries beside it, or to large data.
	outward
	// A shared link leads to a stand-in for a small folder, of which one serves all copies.
	shared
)

// A link is a path that copies do not hold themselves. One that a run is seen to write through is copied from then on.
type link struct {
	kind   linkKind
	target string
	// Source.Paths[first:end] are the path itself and all below it.
	first, end int
	// seen has each of those as it was before any run, and is nil until then.
	seen []fs.FileInfo
	// nextLook spares a quick program the walk through a large folder after every run.
	nextLook time.Time
}

// A layout is what a copy holds.
type layout struct {
	version int
	paths   []string
	targets map[string]string
}

// layout readies the links, unless the layout at hand still holds.
func (s *Source) layout(last *layout) (*layout, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if last != nil && last.version == s.version {
		return last, nil
	}
	now := &layout{version: s.version, targets: map[string]string{}}
	for i := 0; i < len(s.Paths); i++ {
		path := s.Paths[i]
		now.paths = append(now.paths, path)
		if l := s.links[path]; l != nil {
			if err := s.ready(l); err != nil {
				return nil, err
			}
			now.targets[path], i = l.target, l.end-1
		}
	}
	return now, nil
}

func (s *Source) ready(l *link) (err error) {
	if l.seen != nil || l.kind == inward || l.kind == environment {
		return nil
	}
	if l.kind == shared {
		if s.standIns == nil {
			if s.standIns, err = newTemporary(); err != nil {
				return err
			}
		}
		l.target = filepath.Join(s.standIns.path, strconv.Itoa(l.first))
		for _, path := range s.Paths[l.first:l.end] {
			if err := s.copyTo(s.through(l, path), path); err != nil {
				return errors.Join(err, os.RemoveAll(l.target))
			}
		}
		// With an old time, a folder shows a new file however soon that comes.
		for _, path := range s.Paths[l.first:l.end] {
			if s.folders[path] {
				err = errors.Join(err, os.Chtimes(s.through(l, path), time.Time{}, time.Now().Add(-time.Hour)))
			}
		}
	}
	for _, path := range s.Paths[l.first:l.end] {
		info, _ := os.Stat(s.through(l, path))
		l.seen = append(l.seen, info)
	}
	return err
}

// through returns where a link leads for a path below it.
func (s *Source) through(l *link, path string) string {
	return l.target + strings.TrimPrefix(path, s.Paths[l.first])
}

// changedPath returns the first that is not as it was, or nothing. A folder may have gained a cache of Python's.
func (s *Source) changedPath(l *link) string {
	for i, path := range s.Paths[l.first:l.end] {
		now, err := os.Stat(s.through(l, path))
		switch {
		case l.seen[i] == nil, err == nil && isSame(l.seen[i], now):
		case err == nil && now.IsDir() && exists(s.through(l, path), "__pycache__"):
		default:
			return path
		}
	}
	return ""
}

// stopLinking makes copies hold a path themselves.
func (s *Source) stopLinking(path string) {
	delete(s.links, path)
	s.version++
}

// Verify looks at what the copy has shared with others since Refresh. If any of that has changed, the runs
// may have disturbed each other, and this one must be repeated. Each copy then gets its own. Where the change
// is to the user's own files, touched names one.
func (c *Copy) Verify() (isSound bool, touched string) {
	const quick, restPerLook = 2 * time.Millisecond, 20
	s := c.source
	s.mu.Lock()
	defer s.mu.Unlock()
	for path := range c.layout.targets {
		l, began := s.links[path], time.Now()
		if l == nil || l.seen == nil || began.Before(l.nextLook) {
			continue
		}
		if changed := s.changedPath(l); changed != "" {
			if s.stopLinking(path); l.kind == outward {
				touched = filepath.Join(s.Root, changed)
			}
		} else if took := time.Since(began); took > quick && l.end-l.first > 100 {
			l.nextLook = began.Add(restPerLook * took)
		}
	}
	return c.layout.version == s.version, touched
}

// leave removes the stand-ins with the last copy.
func (s *Source) leave() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.copies--; s.copies > 0 {
		return nil
	}
	for _, l := range s.links {
		l.seen = nil
	}
	if s.standIns == nil {
		return nil
	}
	defer func() { s.standIns = nil }()
	return s.standIns.remove()
}
