package problem

import (
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/simulator"
)

var (
	// interpreters differ between hosts in name and place, but not in their results.
	interpreters = regexp.MustCompile(`(?i)^(.*[/\\])?(python|pypy|py|rscript|r|julia|node|go|java|perl|ruby|lua|sh|bash|octave|matlab)[0-9.]*(\.exe)?$`)
	sourceFiles  = regexp.MustCompile(`(?i)\.(go|mod|py|r|jl|js|m|sh|pl|rb|lua|jar)$`)
)

// hashModelFiles adds the simulator: its command or its name, and its files.
func (l *loader) hashModelFiles(d digest) error {
	p, s := l.problem, &l.problem.surroundings
	s.folder, s.own, p.firstNeighbours = resolved(filepath.Dir(p.Path)), l.ownFiles(), sync.OnceValue(s.neighbours)
	var err error
	switch e := l.simulator; {
	case e == nil:
	case e.isServer():
		d.text("umbridge", e.server.Name, string(e.server.Config))
	case e.python != nil:
		err = l.hashPython(d)
	case e.files != nil:
		err = l.hashFileModel(d, e.files)
	default:
		err = l.hashCommand(d)
	}
	if err != nil {
		return err
	}
	for _, f := range p.files.files {
		if f.mayBeLog {
			s.named = append(s.named, f.path)
		} else {
			s.sources = append(s.sources, f.path)
		}
	}
	if l.data != nil && l.problem.scorer == nil { // only the simulator can be reading it
		if _, err := l.problem.files.add(l.data.Path()); err != nil {
			return l.keys["data"].errorf("cannot read the data: %w", err)
		}
	}
	listed := len(p.files.files)
	for _, item := range l.modelKeys["files"].items() {
		paths, err := listedPaths(item)
		if err != nil {
			return err
		}
		for _, path := range paths {
			if err := l.hashTree(d, path, anyFile); err != nil {
				return item.errorf("cannot read %s: %w", input.Quote(item.node.Value), err)
			}
		}
	}
	s.sources = append(s.sources, p.files.paths()[listed:]...)
	return nil
}

// hashImports adds the modules that the simulator's sources load.
func (l *loader) hashImports(d digest) error {
	s := &l.problem.surroundings
	for _, path := range importsOf(s.folder, s.sources) {
		if err := l.hashModule(d, path); err != nil {
			return err
		}
		s.sources = append(s.sources, path)
	}
	return nil
}

func (l *loader) hashModule(d digest, path string) error {
	contents, err := l.problem.files.add(path)
	if err != nil {
		return l.keys["model"].errorf("cannot read %s: %w", input.Quote(path), err)
	}
	d.file("module", l.problem.surroundings.nameOf(path), contents)
	return nil
}

// ownFiles returns the problem, its data, and the files that this process prints to. Some may be nil.
func (l *loader) ownFiles() []os.FileInfo {
	problem, _ := os.Stat(l.problem.Path)
	stdout, _ := os.Stdout.Stat()
	stderr, _ := os.Stderr.Stat()
	if l.data == nil {
		return []os.FileInfo{problem, stdout, stderr}
	}
	data, _ := os.Stat(l.data.Path())
	return []os.FileInfo{problem, stdout, stderr, data}
}

// resolved returns a path as an absolute one without links, if it can.
func resolved(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if direct, err := filepath.EvalSymlinks(path); err == nil {
		return direct
	}
	return path
}

func isProgram(path string) bool {
	info, err := os.Stat(path)
	return sourceFiles.MatchString(path) || err == nil && info.Mode()&0o111 != 0
}

// listedPaths returns what an entry of "files" names, which may be a pattern.
func listedPaths(item field) ([]string, error) {
	written, err := item.text("a list of files, such as [mesh.msh, solver.py]")
	if err != nil {
		return nil, err
	}
	path, err := item.existing(written)
	if err == nil {
		return []string{path}, nil
	}
	if matches, _ := filepath.Glob(item.doc.resolve(written)); len(matches) > 0 {
		return matches, nil
	}
	return nil, err
}

func (l *loader) hashCommand(d digest) error {
	e := l.simulator
	folder, err := filepath.Abs(filepath.Dir(e.doc.path))
	if err != nil {
		return e.errorf("cannot find the folder of the file: %w", err)
	}
	for i, arg := range e.args {
		if i == 0 && interpreters.MatchString(arg) {
			continue
		}
		// Where the problem's folder is mounted makes no difference.
		arg = strings.ReplaceAll(arg, folder+string(filepath.Separator), "")
		d.text("argument", arg)
		l.problem.surroundings.args = append(l.problem.surroundings.args, arg)
		for _, word := range pathsIn(arg, i > 0 && e.args[i-1] == "-m") {
			if err := l.hashNamed(d, word, i == 0); err != nil {
				return e.errorf("cannot read %s: %w", input.Quote(word), err)
			}
		}
	}
	l.problem.files.allowLogs(0)
	if open := l.problem.open; open != nil {
		l.problem.open = func(log *slog.Logger) (simulator.Model, error) {
			model, err := open(log)
			return startingModel{model, &l.problem.files}, err
		}
	}
	return nil
}

// pathsIn returns the parts of an argument that may name a file: all of it, what
// follows --mesh=, the words of a shell's line, and the module after python -m.
func pathsIn(arg string, module bool) []string {
	words := strings.FieldsFunc(arg, func(r rune) bool { return strings.ContainsRune("= \t\n;&|<>\"'()", r) })
	if module {
		top, _, _ := strings.Cut(arg, ".")
		words = append(words, top, top+".py")
	}
	if arg != "" && !slices.Contains(words, arg) {
		words = append(words, arg)
	}
	return words
}

// hashNamed adds a word of the command if it names a file of the problem's own, or
// a folder of source files.
func (l *loader) hashNamed(d digest, word string, program bool) error {
	path := l.simulator.doc.resolve(word)
	switch info, err := os.Stat(path); {
	case err != nil, strings.EqualFold(filepath.Ext(word), ".log"):
	case filepath.IsAbs(word):
		listed := slices.ContainsFunc(l.modelKeys["files"].items(), func(item field) bool { return item.node.Value == word })
		if !listed && (program || sourceFiles.MatchString(word)) {
			l.notef(`%s lies outside the problem's folder, so a change to it goes unnoticed: list it under "files", or change "version" with it`, word)
		}
	case info.IsDir():
		return l.hashTree(d, path, sourceFiles.MatchString)
	default:
		return l.hashTree(d, path, anyFile)
	}
	return nil
}

func anyFile(string) bool { return true }

// hashTree adds a file, or the wanted files in and below a folder. It passes over
// hidden ones and Python's caches, which change by themselves.
func (l *loader) hashTree(d digest, root string, wanted func(name string) bool) error {
	root = resolved(root)
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		hidden := path != root && (strings.HasPrefix(entry.Name(), ".") || entry.Name() == "__pycache__")
		if hidden && entry.IsDir() {
			return filepath.SkipDir
		}
		if !hidden && entry.Type()&fs.ModeSymlink != 0 && isFolder(path) {
			l.problem.surroundings.links = append(l.problem.surroundings.links, folderLink{path, wanted})
		}
		if hidden || !wanted(entry.Name()) || !isRegular(path) {
			return nil
		}
		contents, err := l.problem.files.add(path)
		relative, _ := filepath.Rel(root, path)
		d.file("file", filepath.ToSlash(relative), contents)
		return err
	})
}

// A folderLink is a link to a folder, with the files that are wanted from there.
type folderLink struct {
	path   string
	wanted func(name string) bool
}

// hashFurtherFiles adds the files that the first releases passed over, and returns them. They
// stand apart so that the runs which those releases stored are still found.
func (l *loader) hashFurtherFiles(d digest) ([]string, error) {
	s, watch := &l.problem.surroundings, &l.problem.files
	first, isSeen := len(watch.files), map[string]bool{}
	for ; len(s.links) > 0; s.links = s.links[1:] { // Following one may add more.
		link, target := s.links[0], resolved(s.links[0].path)
		// A link that leads up would take in the whole problem, with its results.
		if inside, err := filepath.Rel(target, link.path); isSeen[target] || err == nil && filepath.IsLocal(inside) || target == s.folder {
			continue
		}
		isSeen[target] = true
		d.file("link", s.nameOf(link.path))
		from := len(watch.files)
		if err := l.hashTree(d, target, link.wanted); err != nil {
			return nil, l.keys["model"].errorf("cannot read %s: %w", input.Quote(link.path), err)
		}
		// Watching them through the link shows if that is pointed elsewhere.
		for i := from; i < len(watch.files); i++ {
			watch.files[i].path = link.path + strings.TrimPrefix(watch.files[i].path, target)
		}
	}
	if e := l.simulator; e != nil && e.python != nil && len(e.modules) > 0 {
		for _, path := range packageFiles(s.sources) {
			if err := l.hashModule(d, path); err != nil {
				return nil, err
			}
		}
	}
	return watch.paths()[first:], nil
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// isRegular follows links. A pipe or a device might never end.
func isRegular(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}
