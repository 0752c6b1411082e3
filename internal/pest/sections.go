package pest

import (
	"encoding/csv"
	"errors"
	"io"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest/matrix"
)

// A place is a line of a file.
type place struct {
	path string
	line int
}

func (p place) errorf(format string, args ...any) error {
	return input.Errorf(p.path, p.line, format, args...)
}

// A row is a line of a section. Those of external tables have their columns' names.
type row struct {
	place
	text    string
	words   []string
	columns map[string]int
}

// get returns the cell of the first of the names that the table has, or else the word at a position.
func (r row) get(position int, names ...string) string {
	for _, name := range names {
		if at, ok := r.columns[name]; ok && at < len(r.words) {
			return r.words[at]
		}
	}
	if r.columns == nil && position >= 0 && position < len(r.words) {
		return r.words[position]
	}
	return ""
}

// number returns a default for an empty cell, unless that is NaN.
func (r row) number(otherwise float64, position int, names ...string) (float64, error) {
	word := r.get(position, names...)
	v, ok := matrix.ParseNumber(word)
	switch {
	case ok:
		return v, nil
	case word == "" && !math.IsNaN(otherwise):
		return otherwise, nil
	}
	return 0, r.errorf("%s needs a number, but has %s", names[0], input.Quote(word))
}

// optional returns NaN for a column that the row lacks or leaves empty.
func (r row) optional(name string) (float64, error) {
	if word := r.get(-1, name); word == "" || strings.EqualFold(word, "nan") {
		return math.NaN(), nil
	}
	return r.number(math.NaN(), -1, name)
}

// sections holds a control file's rows under their headings, without the words "external" and "keyword".
type sections struct {
	path string
	rows map[string][]row
	// options has the known ones, by the names that knownAs gives.
	options map[string]option
	unknown []option
}

var (
	wordPattern = regexp.MustCompile(`"[^"]*"|'[^']*'|[^\s,]+`)
	// A # inside a name or quotes starts no comment.
	commentPattern = regexp.MustCompile(`^((?:"[^"]*"|'[^']*'|[^"'])*?)(?:^|\s)#.*$`)
)

func wordsOf(line string) []string {
	if !strings.ContainsAny(line, `"',`) {
		return strings.Fields(line)
	}
	words := wordPattern.FindAllString(line, -1)
	for i, word := range words {
		words[i] = strings.Trim(word, `"'`)
	}
	return words
}

func readSections(path string) (*sections, error) {
	text, err := input.ReadText(path)
	if err != nil {
		return nil, err
	}
	s, at := &sections{path: path, rows: map[string][]row{}, options: map[string]option{}}, place{path: path}
	heading, isOpen := "", false
	for line := range strings.Lines(text) {
		if at.line, line = at.line+1, strings.TrimSpace(line); strings.Contains(line, "#") {
			line = strings.TrimSpace(commentPattern.ReplaceAllString(line, "$1"))
		}
		name, isExternal := strings.CutSuffix(heading, " external")
		switch r := (row{place: at, text: line, words: wordsOf(line)}); {
		case len(r.words) == 0:
		case !isOpen:
			if isOpen = strings.EqualFold(r.words[0], "pcf"); !isOpen {
				return nil, at.errorf(`a PEST control file starts with "pcf", not %s`, input.Quote(line))
			}
		case strings.HasPrefix(line, "++"):
			err = s.readOptions(at, line)
		case line[0] == '*':
			heading = strings.Join(strings.Fields(strings.ToLower(line[1:])), " ")
		case heading == "control data keyword":
			err = s.setOption(option{at, r.words[0], line[min(len(line), len(r.words[0])):]})
		case isExternal && name != "parameter groups":
			err = s.readExternal(name, r)
		default:
			s.rows[name] = append(s.rows[name], r)
		}
		if err != nil {
			return nil, err
		}
	}
	if !isOpen {
		return nil, input.Errorf(path, 0, "the file is empty")
	}
	return s, nil
}

// readExternal adds the rows of the table that a line names.
func (s *sections) readExternal(section string, naming row) error {
	settings := map[string]string{}
	_, after, _ := strings.Cut(naming.text, naming.words[0])
	for pair := range slices.Chunk(strings.Fields(strings.NewReplacer("=", " ", `"`, "", "'", "").Replace(after)), 2) {
		settings[strings.ToLower(pair[0])] = pair[len(pair)-1]
	}
	found, ok := Locate(filepath.Dir(s.path), naming.words[0])
	if !ok {
		return naming.errorf("no such file: %s does not exist", input.Quote(naming.words[0]))
	}
	path := filepath.Join(filepath.Dir(s.path), found)
	rows, err := tableRows(path, settings["sep"])
	if err != nil || len(rows) == 0 {
		return err
	}
	columns := map[string]int{}
	for at, name := range rows[0].words {
		columns[strings.ToLower(name)] = at
	}
	for _, r := range rows[1:] {
		if len(r.words) != len(rows[0].words) {
			return r.errorf("this row has %d cells, but the header has %d", len(r.words), len(rows[0].words))
		}
		for at, word := range r.words {
			if strings.EqualFold(word, settings["missing_values"]) {
				r.words[at] = ""
			}
		}
		r.columns = columns
		s.rows[section] = append(s.rows[section], r)
	}
	return nil
}

func tableRows(path, separator string) (rows []row, err error) {
	text, err := input.ReadText(path)
	if err != nil {
		return nil, err
	}
	if strings.EqualFold(separator, "w") {
		for i, line := range strings.Split(text, "\n") {
			if words := wordsOf(line); len(words) > 0 && !strings.HasPrefix(line, "#") {
				rows = append(rows, row{place: place{path, i + 1}, words: words})
			}
		}
		return rows, nil
	}
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.Comment, reader.FieldsPerRecord, reader.LazyQuotes = []rune(separator + ",")[0], '#', -1, true
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return rows, nil
		} else if err != nil {
			return nil, input.Errorf(path, 0, "%w", err)
		}
		for i, cell := range cells {
			cells[i] = strings.TrimSpace(cell)
		}
		if line, _ := reader.FieldPos(0); strings.Join(cells, "") != "" {
			rows = append(rows, row{place: place{path, line}, words: cells})
		}
	}
}
