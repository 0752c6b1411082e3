// Package scaffold writes a commented, working problem for users to start from.
package scaffold

import (
	"bytes"
	"embed"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest"
	"github.com/knothe-maps/knothe/internal/problem"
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
	files := map[string][]byte{}
	for _, entry := range entries {
		text, err := templates.ReadFile(path.Join(source, entry.Name()))
		if err != nil {
			return nil, err
		}
		files[entry.Name()] = bytes.ReplaceAll(text, []byte("python3"), []byte(problem.DefaultInterpreter()))
	}
	return createAll(dir, files)
}

// Convert writes the problem of a PEST control file beside it, in the same way.
func Convert(control *pest.Control) ([]string, error) {
	text, files := control.Editable()
	files[ProblemFile] = text
	return createAll(filepath.Dir(control.Path), files)
}

func createAll(dir string, files map[string][]byte) (written []string, err error) {
	for _, name := range slices.Sorted(maps.Keys(files)) {
		target := filepath.Join(dir, name)
		if err := create(target, files[name]); err != nil {
			for _, file := range written {
				err = errors.Join(err, os.Remove(file))
			}
			return nil, err
		}
		written = append(written, target)
	}
	return written, nil
}

func create(target string, text []byte) error {
	file, err := os.OpenFile(target, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, fs.ErrExist) {
		return input.Errorf(target, 0, "the file exists, and init never overwrites one; move it, or name a new folder after the kind of problem")
	} else if err != nil {
		return err
	}
	_, err = file.Write(text)
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(target))
	}
	return nil
}
