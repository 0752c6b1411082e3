package pest

import (
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest/winpath"
)

// Locate is winpath.Locate.
func Locate(folder, written string) (path string, exists bool) {
	return winpath.Locate(folder, written)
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
