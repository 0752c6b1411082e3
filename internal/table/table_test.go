package table

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/knothe-maps/knothe/internal/input"
)

// columnsOf prints the named columns of a table, the first as times, or the error.
func columnsOf(t *testing.T, data string, expected []string, names ...string) string {
	t.Helper()
	table, err := parse("data.csv", []byte(data), expected)
	var columns [][]float64
	for i := 0; i < len(names) && err == nil; i++ {
		var column int
		var values []float64
		if column, err = table.Column(names[i]); err == nil && i == 0 {
			values, err = table.Times(column, "")
		} else if err == nil {
			values, err = table.Numbers(column)
		}
		columns = append(columns, values)
	}
	return outcome(t, columns, err)
}

func outcome[T any](t *testing.T, value T, err error) string {
	t.Helper()
	if err == nil {
		return fmt.Sprint(value)
	}
	if _, ok := errors.AsType[*input.Error](err); !ok {
		t.Errorf("%v is no input error", err)
	}
	return err.Error()
}

// wantColumns reads t and y twice: as `run` does, which knows the names, and as
// `learn` does, which does not.
func wantColumns(t *testing.T, data, want string) {
	t.Helper()
	for _, expected := range [][]string{{"t", "y"}, nil} {
		if got := columnsOf(t, data, expected, "t", "y"); got != want {
			t.Errorf("%q, expecting %v:\n got %s\nwant %s", data, expected, got, want)
		}
	}
}

func TestEveryMixOfFormsReadsTheSame(t *testing.T) {
	encodings := []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, charmap.Windows1252,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
	}
	// In these "|" is the separator and "·" the decimal mark.
	const plain = "t|größe\n0·5|66·746\n2|NA\n10|-1·5e-3\n"
	layouts := map[string]string{
		"plain":          plain,
		"no last break":  strings.TrimSpace(plain),
		"title":          "Outbreak of 1978, ward 3\n" + plain,
		"padded title":   "Outbreak|\n|\n" + plain,
		"comments":       "# made by hand; see notes, p. 3\n# t is in days\n" + plain + "# end\n",
		"metadata":       "Instrument|A7\nSamples|3\n\n" + plain,
		"blank rows":     "\n\n" + strings.ReplaceAll(plain, "\n", "\n\n|\n"),
		"extra columns":  "site|größe|id|t\nBern|66·746|17|0·5\n\"a, b; c\"|NA|18|2\nZug|-1·5e-3|19|10\n",
		"header's case":  strings.Replace(plain, "t|größe", " T|GRÖßE ", 1),
		"quoted":         "\"t\"|\"größe\"\n\"0·5\"|\"66·746\"\n\"2\"|\"\"\n\"10\"|\"-1·5e-3\"\n",
		"last separator": strings.ReplaceAll(plain, "\n", "|\n"),
		"units":          strings.Replace(plain, "\n", "\n(days)|[mm]\n", 1),
	}
	for name, layout := range layouts {
		for _, marks := range [][2]string{{",", "."}, {", ", "."}, {";", "."}, {";", ","}, {"\t", "."}, {"\t", ","}, {" ", "."}, {" ", ","}, {"    ", "."}} {
			for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
				text := strings.NewReplacer("|", marks[0], "·", marks[1], "\n", lineEnd).Replace(layout)
				for _, enc := range encodings {
					data, err := enc.NewEncoder().String(text)
					if err != nil {
						t.Fatal(err)
					}
					for _, expected := range [][]string{{"t", "größe"}, nil} {
						if got := columnsOf(t, data, expected, "t", "größe"); got != "[[0.5 2 10] [66.746 NaN -0.0015]]" {
							t.Fatalf("%s in %v, expecting %v: %q gave %s", name, enc, expected, text, got)
						}
					}
				}
			}
		}
	}
}

func TestTablesAsProgramsWriteThem(t *testing.T) {
	for name, data := range map[string]string{
		"pandas":            ",t,y\n0,1,2.5\n1,2,\n",
		"R write.csv":       "\"\",\"t\",\"y\"\n\"1\",1,2.5\n\"2\",2,NA\n",
		"R write.csv2":      "\"\";\"t\";\"y\"\n\"1\";1;2,5\n\"2\";2;NA\n",
		"R write.table":     "\"t\" \"y\"\n\"1\" 1 2.5\n\"2\" 2 NA\n",
		"numpy":             "# t y\n1.000e+00 2.500e+00\n2.000e+00 nan\n",
		"Fortran":           "      t          y\n  0.1D+01   0.25D+01\n  0.2D+01        NaN\n",
		"Excel's hint":      "sep=;\nt;y\n1;2,5\n2;#N/A\n",
		"quoted commas":     "t,y\n1,\"2,5\"\n2,\n",
		"bars":              "t|y\n1|2.5\n2|\n",
		"note of two lines": "t,note,y\n1,\"first\nsecond \"\"line\"\"\",2.5\n2,5\" pipe,\n",
		"aligned names":     "place name   t   y\nNew York     1   2.5\nSan Remo     2   NA\n",
		"title of numbers":  "2020 2021\nt,y\n1,2.5\n2,\n",
		"title with a date": "Exported,2020-03-04\nt,y\n1,2.5\n2,\n",
		"dated title":       "2020-03-04\nt;y\n1;2,5\n2;\n",
		"long preamble":     strings.Repeat("# setting = 1, other = 2\n", 1000) + "t,y\n1,2.5\n2,\n",
		"percent comments":  "% made by a script\n// version 2\nt y\n1 2.5\n2 NaN\n",
		"numeric metadata":  "rate,0.5\nrows,2\nt,y\n1,2.5\n2,\n",
		"many text columns": "who,t,where,y,why\nAnn Lee,1,ward 3,2.5,\nBo,2,ward 4,,away; ill\n",
	} {
		t.Run(name, func(t *testing.T) { wantColumns(t, data, "[[1 2] [2.5 NaN]]") })
	}
}

func TestOneColumn(t *testing.T) {
	for _, data := range []string{"y\n1.5\n2\n", "y\n1,5\n2\n", "My results\n\ny\n1,5\n2,0\n", "# y\n1.5\n2\n"} {
		for _, expected := range [][]string{{"y"}, nil} {
			if got := columnsOf(t, data, expected, "y"); got != "[[1.5 2]]" {
				t.Errorf("%q gave %s", data, got)
			}
		}
	}
}

func TestWholeTableDecidesTheDecimalMark(t *testing.T) {
	for data, want := range map[string]string{
		"t;y\n1;1,234\n2;0,5\n":              "[[1 2] [1.234 0.5]]",
		"t;y\n1;1,234\n2;0,125\n":            "[[1 2] [1.234 0.125]]",
		"t;y\n0,5;1,234\n2;2,345\n":          "[[0.5 2] [1.234 2.345]]",
		"t;y\n0,5;1.234\n2;987\n":            "[[0.5 2] [1234 987]]",
		"t;y\n1;1.234\n2;1.234,5\n":          "[[1 2] [1234 1234.5]]",
		"t,y\n0.5,\"1,234\"\n2,987\n":        "[[0.5 2] [1234 987]]",
		"t\ty\n1\t1,234\n2\t1,234,567\n":     "[[1 2] [1234 1.234567e+06]]",
		"t,y\n1,25\n2,50\n":                  "[[1 2] [25 50]]",
		"t,y\n1,1.234\n2,987\n":              "[[1 2] [1.234 987]]",
		"t;y\n1;1\u00a0234,5\n2;\u22121,5\n": "[[1 2] [1234.5 -1.5]]",
		"t;y\n1;1'234.5\n2;+.5\n":            "[[1 2] [1234.5 0.5]]",
	} {
		wantColumns(t, data, want)
	}
	// The row that decides may come long after the rows that find the header.
	late := "t;y\n" + strings.Repeat("1;1,234\n", 20000) + "2;0,5\n"
	if got := columnsOf(t, late, nil, "y"); !strings.HasSuffix(got, " 1.234 0.5]]") {
		t.Errorf("got %s", got[max(0, len(got)-200):])
	}
}

func TestFaultsNameTheLineAndTheCause(t *testing.T) {
	for data, want := range map[string]string{
		"t;y\n1;987\n2;1,234\n":       `data.csv:3: "1,234" in column "y" is ambiguous`,
		"t,y\n1,\"1,234\"\n":          `data.csv:2: "1,234" in column "y" is ambiguous`,
		"t y\n1 1,234\n2 2,345\n":     `data.csv:2: "1,234" in column "y" is ambiguous`,
		"t;y\n1;987\n2;1.234\n":       `data.csv:3: "1.234" in column "y" is ambiguous`,
		"t;y\n1;1.5\n2;2,5\n":         `data.csv:3: "2,5" in column "y" has another decimal mark than "1.5" on line 2`,
		"t,y\n1,2\n2,3,5\n3,4\n":      `data.csv:3: expected 2 cells in the row but found 3`,
		"t,y\n0,5,2,5\n1,5,3,5\n":     `data.csv:2: expected 2 cells in the row but found 4`,
		"t,y\n1,2\n2\n":               `data.csv:3: expected 2 cells in the row but found 1`,
		"t x y\n1 2 3\n2 4\n3 4 5\n":  `data.csv:3: expected 3 cells in the row but found 2`,
		"t,y\n1,l2\n2,3\n3,4\n":       `data.csv:2: "l2" in column "y" is not a number`,
		"t,y\none,two\n2,3\n3,4\n":    `data.csv:2: "one" in column "t" is not a number`,
		"Title\n\nt,y\n1,2\n2,<0.1\n": `data.csv:5: "<0.1" in column "y" is a limit`,
		"t,y\n1,2\n#DIV/0!,3\n":       `data.csv:3: "#DIV/0!" in column "t" is not a number`,
		"t,y\n1,0x10\n2,1_0\n":        `data.csv:2: "0x10" in column "y" is not a number`,
		"t,y\n1,1e999\n":              `data.csv:2: "1e999" in column "y" is not a finite number`,
		"t,yy\n1,2\n":                 `data.csv:1: there is no column "y" (did you mean "yy"?); the header has "t", "yy"`,
		"t,y,y\n1,2,3\n":              `data.csv:1: columns 2 ("y") and 3 ("y") could both be "y"`,
		"1,2\n3,4\n":                  `data.csv:1: the table has no header`,
		"t,y\n":                       `data.csv:1: there are no rows under the header "t", "y"`,
		" \n\n":                       `data.csv: the table is empty`,
		"t,y\n1,2\n3,\x004\n":         `data.csv:3: the file is not text`,
		"\xd0\xcf\x11\xe0":            `data.csv: this is an old .xls workbook`,
		"\x1f\x8b\x08":                `data.csv: the file is compressed`,
		"PK\x03\x04 cut off":          `data.csv: cannot read the file as an xlsx workbook`,
	} {
		if got := columnsOf(t, data, []string{"t", "y"}, "t", "y"); !strings.HasPrefix(got, want) {
			t.Errorf("%q:\n got %s\nwant %s", data, got, want)
		}
	}
}

func TestLimitsAreRefused(t *testing.T) {
	wide := strings.Repeat("1,", input.MaxTableColumns) + "1\n"
	sparse := "t,y" + strings.Repeat(",", input.MaxTableColumns-2) + "\n" + strings.Repeat("1,2\n", input.MaxTableCells/input.MaxTableColumns)
	for data, want := range map[string]string{wide: "limit of 100000 columns", sparse: "50000000 cells"} {
		if got := columnsOf(t, data, []string{"t", "y"}, "t"); !strings.Contains(got, want) {
			t.Errorf("got %.200s, want %s", got, want)
		}
	}
}

func TestNamesMatchLooselyUnlessOneIsExact(t *testing.T) {
	table, err := Read(saved(t, "n,N,In Bed,label\n1,2,3,a\n4,5,x,b\n7,8,9,1\n"))
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]int{"n": 0, "N": 1, "in_bed": 2, "inbed": 2} {
		if got, err := table.Column(name); got != want || err != nil || !table.Has(name) {
			t.Errorf("%s is column %d, %v", name, got, err)
		}
	}
	if table.IsText(2) || !table.IsText(3) || table.Has("bed") || !slices.Equal(table.Names(), []string{"n", "N", "In Bed", "label"}) {
		t.Errorf("misread %v", table.Names())
	}
}

func saved(t *testing.T, data string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "data.csv")
	if err := os.WriteFile(path, []byte(data), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestMatrix(t *testing.T) {
	const square = "[[1 0.5] [0.5 2]]"
	for data, want := range map[string]string{
		"1,0.5\n0.5,2\n":                  square,
		"1;0,5\r\n0,5;2\r\n":              square,
		"# covariance\n1 0,5\n0,5 2\n":    square,
		"a,b\n1,0.5\n0.5,2\n":             square,
		",0,1\n0,1,0.5\n1,0.5,2\n":        square,
		"Prior\n,a,b\na,1,0.5\nb,0.5,2\n": square,
		"1,0.5\n0.5\n":                    ":2: expected 2 cells in the row but found 1",
		"1,0.5\nNA,2\n":                   `:2: "NA" in column 1 leaves a gap`,
		"1,0\n0,1\n":                      "[[1 0] [0 1]]",
		"a,b\n":                           "holds no numbers",
	} {
		matrix, err := ReadMatrix(saved(t, data))
		if got := outcome(t, matrix, err); !strings.Contains(got, want) {
			t.Errorf("%q:\n got %s\nwant %s", data, got, want)
		}
	}
}

func TestUnitsAreNoDataAndNoPartOfAName(t *testing.T) {
	for text, rows := range map[string]int{
		"Dose (mg),Response (%)\n1,2\n3,4\n": 2, "dose,response\nmg/kg,%\n1,2\n": 1, "dose;response\nµmol L-1;°C\n1;2\n": 1,
		"Trial 7\ndose,response [%]\nh,\n1,2\n": 1, "site,dose,response\nA,,\nK,1,2\n": 2, "dose,response\noops,%\n1,2\n": 2,
	} {
		for _, expected := range [][]string{nil, {"dose", "response"}} {
			if expected == nil && strings.Contains(text, "oops") {
				continue
			}
			table, err := parse("data.csv", []byte(text), expected)
			if err != nil || table.Len() != rows || !table.Has("dose") || !table.Has("response") {
				t.Errorf("%q, expecting %q: got %+v, %v", text, expected, table, err)
			}
		}
	}
	table, err := parse("data.csv", []byte("Dose (mg),Dose (g),t,t (h)\n1,2,3,4\n"), nil)
	if err != nil {
		t.Fatal(err)
	}
	if column, err := table.Column("t"); column != 2 || err != nil {
		t.Errorf("t is column %d, %v", column, err)
	}
	if _, err := table.Column("dose"); err == nil {
		t.Error("an ambiguous name was taken")
	}
}
