// Package winpath finds files by paths that were written on Windows.
package winpath

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Locate finds a path that may have been written on Windows: with backslashes, or in
// other letter case. It returns it with slashes, as far as it exists and then as written.
func Locate(folder, written string) (path string, exists bool) {
	path = filepath.Clean(strings.ReplaceAll(written, `\`, "/"))
	if _, err := os.Stat(filepath.Join(folder, path)); err == nil {
		return filepath.ToSlash(path), true
	}
	parts := strings.Split(filepath.ToSlash(path), "/")
	for i, part := range parts {
		entries, _ := os.ReadDir(filepath.Join(folder, filepath.Join(parts[:i]...)))
		at := slices.IndexFunc(entries, func(e os.DirEntry) bool { return e.Name() == part })
		if at < 0 {
			at = slices.IndexFunc(entries, func(e os.DirEntry) bool { return strings.EqualFold(e.Name(), part) })
		}
		if exists = at >= 0; !exists {
			break
		}
		parts[i] = entries[at].Name()
	}
	return strings.Join(parts, "/"), exists
}
