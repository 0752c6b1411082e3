// Package scaffold writes a commented, working problem for users to start from.
package scaffold

import (
	"bytes"
	"embed"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
)

//go:embed templates/*/*.yaml templates/*/*.csv templates/*/*.py
var templates embed.FS

// The kinds of problem.
const (
	ODE      = "ode"
	Python   = "python"
	UMBridge = "umbridge"
)

// ProblemFile is the name of the problem file among those written.
const ProblemFile = "problem.yaml"

// Kinds lists the kinds of problem.
func Kinds() []string { return []string{ODE, Python, UMBridge} }

// Interpreter is the name under which this system's Python 3 is usually found.
func Interpreter() string {
	if runtime.GOOS == "windows" {
		return "python"
	}
	return "python3"
}

// Write puts a problem of the given kind into dir and returns the paths of its
// files. If any of them exists, it writes none.
func Write(kind, dir string) ([]string, error) {
	if !slices.Contains(Kinds(), kind) {
		return nil, input.Errorf("", 0, "%q is no kind of problem; the kinds are %s", kind, strings.Join(Kinds(), ", "))
	}
	source := path.Join("templates", kind)
	entries, err := templates.ReadDir(source)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, input.Errorf("", 0, "the folder %q cannot be made: %w", dir, err)
	}
	var written []string
	for _, entry := range entries {
		target := filepath.Join(dir, entry.Name())
		if err := create(target, path.Join(source, entry.Name())); err != nil {
			for _, file := range written {
				err = errors.Join(err, os.Remove(file))
			}
			return nil, err
		}
		written = append(written, target)
	}
	return written, nil
}

func create(target, template string) error {
	text, err := templates.ReadFile(template)
	if err != nil {
		return err
	}
	file, err := os.OpenFile(target, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, fs.ErrExist) {
		return input.Errorf(target, 0, "the file exists, and init never overwrites one; name a new folder after the kind of problem")
	} else if err != nil {
		return err
	}
	_, err = file.Write(bytes.ReplaceAll(text, []byte("python3"), []byte(Interpreter())))
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(target))
	}
	return nil
}
