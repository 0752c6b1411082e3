// Package workdir gives a program a folder that is as good as a fresh copy of the user's
// for each run. The copy is made once, and only what a run has changed is put back.
package workdir

import (
	"bytes"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
)

// mostCopied is the size up to which what a link leads to is copied, to keep it from harm.
const mostCopied = 16 << 20

// Source is the user's folder, as it was when it was listed.
type Source struct {
	Root string
	// Paths are relative, with each folder just before its contents.
	Paths   []string
	folders map[string]bool
	// made has the files that each run makes anew.
	made []string

	mu sync.Mutex
	// links has the paths that stay links in a copy, and version counts the changes to it.
	links   map[string]*link
	version int
	// standIns is the folder of those that copies share, for as long as there are copies.
	standIns *temporary
	copies   int
}

// List follows links. It leaves out the paths that runs make, version control, Python's caches, and Knothe's results and stores.
func List(root string, made []string) (*Source, error) {
	top, err := os.Stat(root)
	if err == nil {
		root, err = filepath.Abs(root)
	}
	if err == nil {
		root, err = filepath.EvalSymlinks(root)
	}
	if err != nil {
		return nil, err
	}
	s := &Source{Root: root, folders: map[string]bool{}, made: made, links: map[string]*link{}}
	_, err = s.add(".", []fs.FileInfo{top}, false)
	return s, err
}

// contents sum up a file, or all that is in a folder.
type contents struct {
	size       int64
	hasProgram bool
}

// add lists a folder. isLinked says that the way to it leads through a link.
func (s *Source) add(folder string, above []fs.FileInfo, isLinked bool) (sum contents, err error) {
	const blockSize = 4096
	entries, err := os.ReadDir(filepath.Join(s.Root, folder))
	if err != nil {
		return sum, err
	}
	for _, entry := range entries {
		path, isLink := filepath.Join(folder, entry.Name()), entry.Type()&fs.ModeSymlink != 0
		full, first := filepath.Join(s.Root, path), len(s.Paths)
		info, err := os.Stat(full)
		var own contents
		switch {
		case err != nil, slices.Contains([]string{".git", ".knothe", "__pycache__"}, entry.Name()):
			continue
		case info.Mode().IsRegular() && !slices.ContainsFunc(s.made, func(other string) bool { return strings.EqualFold(other, path) }):
			s.Paths, own.size = append(s.Paths, path), info.Size()
			own.hasProgram = (isLink || isLinked) && isProgram(full, info)
		case info.IsDir() && !isKnothes(full) && !slices.ContainsFunc(above, func(a fs.FileInfo) bool { return os.SameFile(a, info) }):
			s.Paths, s.folders[path] = append(s.Paths, path), true
			if own, err = s.add(path, append(above, info), isLinked || isLink); err != nil {
				return sum, err
			}
		default:
			continue
		}
		if l := s.linkFor(path, own, isLink, isLinked); l != nil {
			l.first, l.end, s.links[path] = first, len(s.Paths), l
		}
		sum = contents{size: sum.size + own.size + blockSize, hasProgram: sum.hasProgram || own.hasProgram}
	}
	return sum, nil
}

// linkFor returns nil for a path that is to be copied.
func (s *Source) linkFor(path string, own contents, isLink, isLinked bool) *link {
	full := filepath.Join(s.Root, path)
	if slices.ContainsFunc(s.made, func(made string) bool { return isBelow(strings.ToLower(made), strings.ToLower(path)) }) {
		return nil
	}
	if target, err := filepath.EvalSymlinks(full); err == nil && isLink && isBelow(target, s.Root) {
		relative, _ := filepath.Rel(filepath.Dir(full), target)
		return &link{kind: inward, target: relative}
	}
	switch {
	case s.folders[path] && (exists(full, "pyvenv.cfg") || exists(full, "conda-meta")):
		return &link{kind: environment, target: full}
	case !isLink && !isLinked:
		return nil
	case own.hasProgram || own.size > mostCopied:
		return &link{kind: outward, target: full}
	case s.folders[path]:
		return &link{kind: shared}
	}
	return nil
}

func isBelow(path, folder string) bool {
	return strings.HasPrefix(path, folder+string(filepath.Separator))
}

func exists(folder, name string) bool {
	_, err := os.Stat(filepath.Join(folder, name))
	return err == nil
}

var (
	codeEndings = regexp.MustCompile(`(?i)\.(py|r|jl|js|m|sh|pl|rb|lua|jar|exe|dll|dylib|so(\.[0-9]+)*)$`)
	// programStarts are those of a script, and of Linux's and macOS's executables.
	programStarts = [][]byte{[]byte("#!"), []byte("\x7fELF"), {0xcf, 0xfa, 0xed, 0xfe}, {0xca, 0xfe, 0xba, 0xbe}}
)

// isProgram does not trust the executable bit alone, which some file systems give every file.
func isProgram(path string, info fs.FileInfo) bool {
	if isCode := codeEndings.MatchString(path); isCode || info.Mode()&0o111 == 0 {
		return isCode
	}
	file, err := os.Open(path)
	if err != nil {
		return true // It can be run, but not copied.
	}
	defer file.Close()
	start, _ := io.ReadAll(io.LimitReader(file, 4))
	return slices.ContainsFunc(programStarts, func(known []byte) bool { return bytes.HasPrefix(start, known) })
}

func isKnothes(folder string) bool {
	identity, _ := os.ReadFile(filepath.Join(folder, "identity.json"))
	return exists(folder, ".knothe") || strings.Contains(string(identity), "knothe-store")
}

// Files returns the paths that are no folders.
func (s *Source) Files() []string {
	return slices.DeleteFunc(slices.Clone(s.Paths), func(path string) bool { return s.folders[path] })
}
