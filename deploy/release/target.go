package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// target is a release for one kind of machine.
type target struct{ version, system, processor string }

// A bundle is a file that users download.
type bundle struct {
	name string
	data []byte
}

// bundles builds the programs once, and packs them with each of the packers.
func (t target) bundles(packers []packer) ([]bundle, error) {
	programs, err := t.programs()
	if err != nil {
		return nil, err
	}
	licences, err := t.licences()
	if err != nil {
		return nil, err
	}
	bundles := make([]bundle, len(packers))
	for i, pack := range packers {
		if bundles[i], err = pack(t, programs, licences); err != nil {
			return nil, err
		}
	}
	return bundles, nil
}

// A packer bundles the programs, which lie in bin/, and the licences, which lie in licences/.
type packer func(t target, programs, licences []file) (bundle, error)

func (t target) archive(programs, licences []file) (bundle, error) {
	manual, err := documents()
	if err != nil {
		return bundle{}, err
	}
	folder := strings.Join([]string{"knothe", t.version, t.system, t.processor}, "-")
	ending, pack := ".tar.gz", packTar
	if t.system == "windows" {
		ending, pack = ".zip", packZip
	}
	var archive bytes.Buffer
	err = pack(&archive, inFolder(folder, slices.Concat(programs, manual, licences)))
	return bundle{folder + ending, archive.Bytes()}, err
}

func (t target) programs() ([]file, error) {
	dir, err := os.MkdirTemp("", "knothe-release-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	linkerFlags := "-s -w -X github.com/knothe-maps/knothe/internal/version.release=" + t.version
	if _, err := lines(t.goCommand("build", "-trimpath", "-ldflags", linkerFlags, "-o", dir, "./cmd/...")); err != nil {
		return nil, err
	}
	return readFolder(dir, "bin", 0o755, func(string) bool { return true })
}

// documents takes only what git tracks, and so no results left among the examples.
func documents() ([]file, error) {
	names, err := lines(exec.Command("git", "ls-files", "LICENSE", "CITATION.cff", "README.md", "docs", "examples", ":!*_test.go"))
	if err != nil {
		return nil, err
	}
	files := make([]file, len(names))
	for i, name := range names {
		files[i] = file{name: name, mode: 0o644}
		if files[i].content, err = os.ReadFile(name); err != nil {
			return nil, err
		}
	}
	return files, nil
}

var licenceName = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice|ftl|unlicense)([-._].*)?$`)

// licences returns those of Go and of every module in the programs, which must
// go with any copy.
func (t target) licences() ([]file, error) {
	const format = "{{if .Standard}}go {{.Root}}{{else if not .Module.Main}}{{.Module.Path}} {{.Module.Dir}}{{end}}"
	modules, err := lines(t.goCommand("list", "-deps", "-f", format, "./cmd/..."))
	if err != nil {
		return nil, err
	}
	slices.Sort(modules)
	var files []file
	for _, module := range slices.Compact(modules) {
		name, dir, _ := strings.Cut(module, " ")
		found, err := readFolder(dir, "licences/"+name, 0o644, licenceName.MatchString)
		if err != nil {
			return nil, err
		}
		if len(found) == 0 {
			return nil, fmt.Errorf("the module %s has no licence in %s", name, dir)
		}
		files = append(files, found...)
	}
	return files, nil
}

// readFolder returns the wanted files in dir, under their names in folder.
func readFolder(dir, folder string, mode os.FileMode, wanted func(name string) bool) ([]file, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var files []file
	for _, entry := range entries {
		if entry.IsDir() || !wanted(entry.Name()) {
			continue
		}
		content, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		files = append(files, file{name: folder + "/" + entry.Name(), mode: mode, content: content})
	}
	return files, nil
}

func (t target) goCommand(args ...string) *exec.Cmd {
	cmd := exec.Command("go", args...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+t.system, "GOARCH="+t.processor)
	return cmd
}

// lines runs cmd and returns the lines that it prints, without empty ones.
func lines(cmd *exec.Cmd) ([]string, error) {
	cmd.Stderr = os.Stderr
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", cmd, err)
	}
	return strings.FieldsFunc(string(output), func(r rune) bool { return r == '\n' }), nil
}
