package problem

import (
	"bytes"
	"io/fs"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const (
	// Larger files are not searched for the names of others.
	largestProgram, largestText = 32 << 20, 1 << 20
	// The problem may lie in someone's home folder.
	mostFilesListed = 20_000
)

// namedByStem has the endings that a language leaves out when it loads a file.
var namedByStem = regexp.MustCompile(`(?i)\.(m|js|lua|rb|pm|so|pyd|dll|dylib)$`)

// listFolder returns the files in and below a folder, the nearest first, without hidden ones,
// installed libraries, and Knothe's own results and stores.
func listFolder(root string) (paths []string) {
	isApart := func(entry fs.DirEntry) bool {
		return slices.Contains([]string{".knothe", "pyvenv.cfg", "conda-meta"}, entry.Name())
	}
	for folders, seen := []string{root}, 0; len(folders) > 0 && seen < mostFilesListed; folders = folders[1:] {
		entries, _ := os.ReadDir(folders[0]) // What cannot be read is no input.
		isStore := bytes.Contains(readSmall(filepath.Join(folders[0], "identity.json"), largestText), []byte("knothe-store"))
		if folders[0] != root && (isStore || slices.ContainsFunc(entries, isApart)) {
			continue
		}
		seen += len(entries)
		for _, entry := range entries {
			switch name, path := entry.Name(), filepath.Join(folders[0], entry.Name()); {
			case strings.HasPrefix(name, "."), name == "__pycache__", name == "node_modules":
			case entry.IsDir():
				folders = append(folders, path)
			default:
				paths = append(paths, path)
			}
		}
	}
	return paths
}

// wordsOf yields in lower case the words of a text that may be files' names.
func wordsOf(text []byte) iter.Seq[string] {
	return strings.FieldsFuncSeq(strings.ToLower(string(text)), func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '.' && r != '_'
	})
}

func stemOf(path string) string {
	stem, _, _ := strings.Cut(strings.ToLower(filepath.Base(path)), ".")
	return stem
}

// namedAmong returns the candidates that the arguments or the sources name, or that a named file does in turn.
func namedAmong(candidates, args, sources []string) (named []string) {
	// Only the words that could matter are kept, since a mesh has millions.
	isSeen := map[string]bool{}
	for _, path := range candidates {
		for word := range wordsOf([]byte(filepath.Base(path) + " " + stemOf(path))) {
			isSeen[word] = false
		}
	}
	see := func(text []byte) {
		for word := range wordsOf(text) {
			if _, matters := isSeen[word]; matters {
				isSeen[strings.Clone(word)] = true
			}
		}
	}
	see([]byte(strings.Join(args, " ")))
	isArgument := maps.Clone(isSeen)
	isNamed := func(path string) bool {
		// Many programs are given "case", and read case.dis.
		if isArgument[stemOf(path)] && !sourceFiles.MatchString(path) || isSeen[stemOf(path)] && namedByStem.MatchString(path) {
			return true
		}
		words := slices.Collect(wordsOf([]byte(filepath.Base(path))))
		return len(words) > 0 && !slices.ContainsFunc(words, func(word string) bool { return !isSeen[word] })
	}
	candidates = slices.Clone(candidates)
	for unread := sources; len(candidates) > 0; {
		var imported []string
		for _, path := range unread {
			text := readSmall(path, largestText)
			if text == nil && isProgram(path) {
				text = readSmall(path, largestProgram)
			}
			see(withoutComments(path, text))
			imported = append(imported, importsOf(filepath.Dir(path), []string{path})...)
		}
		unread = nil
		candidates = slices.DeleteFunc(candidates, func(path string) bool {
			isFound := isNamed(path) || slices.Contains(imported, path)
			if isFound {
				unread = append(unread, path)
			}
			return isFound
		})
		if named = append(named, unread...); len(unread) == 0 {
			break
		}
	}
	return named
}

var appending = regexp.MustCompile(`>>|["']a[bt+]?["']|(?i:append ?=)`)

// loggedWords returns those on the sources' lines that append to a file, or that reach into the folder by its absolute path.
func loggedWords(folder string, sources []string) map[string]bool {
	words := map[string]bool{}
	for _, path := range sources {
		for line := range bytes.Lines(readSmall(path, largestText)) {
			if at := bytes.LastIndex(line, []byte(">>")); at >= 0 {
				line = line[at:]
			}
			if appending.Match(line) || bytes.Contains(line, []byte(folder+string(filepath.Separator))) {
				for word := range wordsOf(line) {
					words[word] = true
				}
			}
		}
	}
	return words
}
