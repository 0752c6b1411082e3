package problem

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var (
	pythonFrom    = regexp.MustCompile(`(?m)(?:^|[;:])[ \t]*from[ \t]+([\pL\pN_.]+)[ \t]+import[ \t]*(\([^)]*|[^;\n]*)`)
	pythonImport  = regexp.MustCompile(`(?m)(?:^|[;:])[ \t]*import[ \t]+([^;\n]+)|(?:import_module|__import__)\(\s*["']([\pL\pN_.]+)`)
	pythonPath    = regexp.MustCompile(`(?m)sys\.path\b.*`)
	pythonLexemes = regexp.MustCompile(`(?s)"""(?:\\.|.)*?"""|'''(?:\\.|.)*?'''|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|(?:[ \t\r]*(?:#[^\n]*)?\n)+`)
	quotedText    = regexp.MustCompile(`["']([^"'\n]+)["']`)
	// inclusion is a line of R, Julia, JavaScript, Perl, Ruby, Lua, Octave or a shell that loads other source.
	inclusion   = regexp.MustCompile(`(?m)^[ \t]*\.[ \t]+.*|\b(?:source|include|require|require_relative|import|dofile)\b.*`)
	commentLine = regexp.MustCompile(`(?m)^[ \t]*(?:#|//|%).*`)
	pathWord    = regexp.MustCompile(`[\pL\pN_.][\pL\pN_./-]*`)
)

// readSmall returns nothing for a file that cannot be read, or is longer than limit.
func readSmall(path string, limit int64) []byte {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > limit {
		return nil
	}
	text, _ := os.ReadFile(path)
	return text
}

func isPython(path string, text []byte) bool {
	first, _, _ := bytes.Cut(text, []byte("\n"))
	return strings.EqualFold(filepath.Ext(path), ".py") || bytes.HasPrefix(first, []byte("#!")) && bytes.Contains(first, []byte("python"))
}

// pythonCode leaves out comments and empty lines, but for a first line that chooses the interpreter.
func pythonCode(text []byte) []byte {
	code := pythonLexemes.ReplaceAllFunc(slices.Concat([]byte("\n"), text, []byte("\n")), func(lexeme []byte) []byte {
		if lexeme[0] == '"' || lexeme[0] == '\'' {
			return lexeme
		}
		return []byte("\n")
	})
	if first, _, _ := bytes.Cut(text, []byte("\n")); bytes.HasPrefix(first, []byte("#!")) {
		return slices.Concat(first, code)
	}
	return code
}

// withoutComments returns the part of a file in which it may name others.
func withoutComments(path string, text []byte) []byte {
	switch {
	case isPython(path, text):
		code := pythonCode(text)
		for _, at := range pythonLexemes.FindAllIndex(code, -1) {
			before, lexeme := bytes.TrimRight(code[:at[0]], " \t"), code[at[0]:at[1]]
			if isDocstring := bytes.HasPrefix(lexeme, []byte(`"""`)) && bytes.HasSuffix(before, []byte("\n")); isDocstring {
				clear(lexeme)
			}
		}
		return code
	case sourceFiles.MatchString(path) || bytes.HasPrefix(text, []byte("#!")):
		return commentLine.ReplaceAll(text, nil)
	}
	return text
}

// An importFinder follows the imports of source files, as far as their text shows them.
type importFinder struct {
	// roots are the folders in which modules are sought.
	roots, files []string
}

// importsOf returns the source files that the given ones load, directly or not, from near them or from the folder.
func importsOf(folder string, sources []string) []string {
	f := importFinder{roots: []string{folder}, files: slices.Clone(sources)}
	for _, path := range sources {
		f.addRoot(filepath.Dir(path))
	}
	for read := 0; read < len(f.files); {
		path := f.files[read]
		read++ // Following it may add more.
		switch text := readSmall(path, largestText); {
		case isPython(path, text):
			f.followPython(path, strings.ReplaceAll(string(withoutComments(path, text)), "\\\n", " "))
		case sourceFiles.MatchString(path) || bytes.HasPrefix(text, []byte("#!")):
			f.followInclusions(path, string(withoutComments(path, text)))
		}
	}
	return f.files[len(sources):]
}

func (f *importFinder) addRoot(path string) {
	if info, err := os.Stat(path); err == nil && info.IsDir() && !slices.Contains(f.roots, path) {
		f.roots = append(f.roots, path)
	}
}

func (f *importFinder) add(path string) {
	if isRegular(path) && !slices.Contains(f.files, path) {
		f.files = append(f.files, path)
	}
}

func (f *importFinder) followPython(path, code string) {
	for _, line := range pythonPath.FindAllString(code, -1) {
		var steps []string
		for _, quoted := range quotedText.FindAllStringSubmatch(line, -1) {
			steps = append(steps, quoted[1])
		}
		// A folder that is given by its absolute path is a library of that host.
		if added := filepath.Join(steps...); !filepath.IsAbs(added) || strings.Contains(line, "__file__") {
			f.addRoot(filepath.Join(filepath.Dir(path), added))
			f.addRoot(filepath.Join(f.roots[0], added))
		}
	}
	for _, parts := range pythonImport.FindAllStringSubmatch(code, -1) {
		for _, module := range firstWords(parts[1] + parts[2]) {
			f.addModule(path, module)
		}
	}
	for _, parts := range pythonFrom.FindAllStringSubmatch(code, -1) {
		for _, name := range firstWords(strings.TrimPrefix(parts[2], "(")) {
			f.addModule(path, strings.TrimSuffix(parts[1], ".")+"."+name)
		}
	}
}

// firstWords returns a and c for "a as b, c".
func firstWords(list string) (words []string) {
	for item := range strings.SplitSeq(list, ",") {
		if fields := strings.Fields(item); len(fields) > 0 {
			words = append(words, fields[0])
		}
	}
	return words
}

// addModule adds each package or module along a dotted name.
func (f *importFinder) addModule(importer, dotted string) {
	roots, name := f.roots, strings.TrimLeft(dotted, ".")
	if dots := len(dotted) - len(name); dots > 0 {
		roots = []string{filepath.Join(importer, strings.Repeat("../", dots))}
	}
	for _, path := range roots {
		for step := range strings.SplitSeq(name, ".") {
			path = filepath.Join(path, step)
			f.add(path + ".py")
			f.add(filepath.Join(path, "__init__.py"))
		}
	}
}

func (f *importFinder) followInclusions(path, code string) {
	for _, line := range inclusion.FindAllString(code, -1) {
		for _, word := range pathWord.FindAllString(line, -1) {
			if !sourceFiles.MatchString(word) {
				word += filepath.Ext(path)
			}
			if sourceFiles.MatchString(word) {
				f.add(filepath.Join(filepath.Dir(path), word))
				f.add(filepath.Join(f.roots[0], word))
			}
		}
	}
}
