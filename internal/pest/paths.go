package pest

import (
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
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

var commandWord = regexp.MustCompile(`[^\s"'<>|&;=]+`)

// localCommand lets a line that was written for Windows find its files elsewhere.
func localCommand(folder string, r row) (command string, err error) {
	command = r.text
	if len(r.words) == 1 && !strings.Contains(r.words[0], ",") {
		if _, exists := Locate(folder, r.words[0]); !exists {
			command = strings.Trim(command, `"'`)
		}
	}
	if runtime.GOOS == "windows" {
		return command, nil
	}
	isFirst := true
	return commandWord.ReplaceAllStringFunc(command, func(word string) string {
		path, exists := Locate(folder, word)
		isProgram := isFirst && !filepath.IsAbs(word)
		switch isFirst = false; {
		case isProgram && strings.EqualFold(filepath.Ext(word), ".bat"):
			err = r.errorf("the batch file %s runs on Windows only; name a shell script instead", input.Quote(word))
		case isProgram && exists && !isFolder(filepath.Join(folder, path)):
			return "./" + path
		case !filepath.IsAbs(word) && (exists || strings.Contains(word, `\`) && isFolder(filepath.Join(folder, filepath.Dir(path))) && strings.Contains(path, "/")):
			return path
		}
		return word
	}), err
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
