package matrix

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest/winpath"
)

// uncertainty gathers the blocks of a .unc file along the diagonal.
type uncertainty struct {
	*lines
	ordered []string
	result  *Matrix
	// files has the matrices by path, since every layer of a model may name the same one.
	files map[string]*Matrix
}

func readUncertainty(path string, ordered []string) (*Matrix, error) {
	text, err := input.ReadText(path)
	if err != nil {
		return nil, err
	}
	u := &uncertainty{lines: newLines(path, strings.NewReader(text)), ordered: ordered, result: &Matrix{Path: path}, files: map[string]*Matrix{}}
	for key, kind := u.nextPair(); key != "" && err == nil; key, kind = u.nextPair() {
		switch key + " " + strings.ToLower(kind) {
		case "start standard_deviation":
			err = u.readDeviations()
		case "start covariance_matrix":
			err = u.readMatrix()
		default:
			err = u.errorf("expected START STANDARD_DEVIATION or START COVARIANCE_MATRIX, but found %s", input.Quote(strings.TrimSpace(u.Text())))
		}
	}
	if err == nil && len(u.result.Rows) == 0 {
		err = u.result.errorf("the file gives no standard deviation and no matrix")
	}
	u.result.Columns = u.result.Rows
	return u.result, err
}

// nextPair returns a keyword in lower case, and its value.
func (u *uncertainty) nextPair() (key, value string) {
	line := u.next()
	for strings.HasPrefix(line, "#") {
		line = u.next()
	}
	words := strings.Fields(line)
	if len(words) < 2 {
		return strings.ToLower(line), ""
	}
	if rest := strings.TrimSpace(line[len(words[0]):]); rest[0] == '"' || rest[0] == '\'' {
		words[1], _, _ = strings.Cut(rest[1:], rest[:1])
	}
	return strings.ToLower(words[0]), words[1]
}

func (u *uncertainty) amount(key, value string) (float64, error) {
	v, ok := ParseNumber(value)
	if !ok || v < 0 {
		return 0, u.errorf("%s needs a number that is not negative, but has %s", input.Quote(key), input.Quote(value))
	}
	return v, nil
}

func (u *uncertainty) readDeviations() error {
	var variances sparseRows
	var names []string
	for multiplier := 1.0; ; {
		key, value := u.nextPair()
		switch key {
		case "end":
			u.add(&Matrix{Path: u.path, Rows: names, entries: variances.entries}, names, 1)
			return nil
		case "":
			return u.errorf("the file ends before END STANDARD_DEVIATION")
		}
		switch sd, err := u.amount(key, value); {
		case err != nil:
			return err
		case key == "std_multiplier":
			multiplier = sd
		default:
			variances, names = append(variances, sparseRow{[]int32{int32(len(names))}, []float64{sd * multiplier * sd * multiplier}}), append(names, key)
		}
	}
}

func (u *uncertainty) readMatrix() (err error) {
	var m *Matrix
	var names []string
	multiplier, ends := 1.0, map[string]string{}
	for key, value := u.nextPair(); key != "end" && err == nil; key, value = u.nextPair() {
		switch key {
		case "file":
			m, err = u.matrixAt(value)
		case "variance_multiplier":
			multiplier, err = u.amount(key, value)
		case "first_parameter", "last_parameter":
			ends[key] = value
		case "parameter_list_file":
			names, err = u.namesAt(value)
		default:
			return u.errorf("expected file, variance_multiplier, first_parameter, last_parameter, parameter_list_file or END, but found %s", input.Quote(key))
		}
	}
	switch {
	case err != nil:
		return err
	case m == nil:
		return u.errorf("the block that ends here names no file")
	case len(ends) > 0:
		place := func(key string) int {
			return slices.IndexFunc(u.ordered, func(name string) bool { return strings.EqualFold(name, ends[key]) })
		}
		first, last := place("first_parameter"), place("last_parameter")
		if first < 0 || last < first || names != nil {
			return u.errorf("first_parameter and last_parameter need two adjustable parameters in order, and no parameter_list_file, but have %q and %q",
				ends["first_parameter"], ends["last_parameter"])
		}
		names = u.ordered[first : last+1]
	case names == nil:
		names = m.Rows
	}
	if len(names) != len(m.Rows) || !slices.Equal(m.Rows, m.Columns) {
		return u.errorf("the block that ends here is for %d names, so %s needs as many rows and the same columns, but it has %d and %d",
			len(names), input.Quote(filepath.Base(m.Path)), len(m.Rows), len(m.Columns))
	}
	u.add(m, names, multiplier)
	return nil
}

func (u *uncertainty) add(m *Matrix, names []string, multiplier float64) {
	offset := len(u.result.Rows)
	for _, name := range names {
		u.result.Rows = append(u.result.Rows, nameOf(name))
	}
	u.result.parts = append(u.result.parts, part{m, offset, multiplier})
}

// locate looks beside the file, as pyEMU does, and then above it, since PEST++ looks beside the control file.
func (u *uncertainty) locate(written string) (string, error) {
	if filepath.IsAbs(written) {
		return written, nil
	}
	for _, folder := range []string{filepath.Dir(u.path), filepath.Join(filepath.Dir(u.path), "..")} {
		if path, exists := winpath.Locate(folder, written); exists {
			return filepath.Join(folder, path), nil
		}
	}
	return "", u.errorf("no such file: %s does not exist", input.Quote(written))
}

func (u *uncertainty) matrixAt(written string) (*Matrix, error) {
	path, err := u.locate(written)
	if err == nil && u.files[path] == nil {
		u.files[path], err = readSingle(path)
	}
	return u.files[path], err
}

func (u *uncertainty) namesAt(written string) ([]string, error) {
	path, err := u.locate(written)
	if err != nil {
		return nil, err
	}
	text, err := input.ReadText(path)
	return append([]string{}, strings.Fields(text)...), err
}
