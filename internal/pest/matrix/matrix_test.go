package matrix

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/dist"
)

func pack(values ...any) string {
	var data []byte
	for _, v := range values {
		if n, isCount := v.(int); isCount {
			v = int32(n)
		}
		data, _ = binary.Append(data, binary.LittleEndian, v)
	}
	return string(data)
}

// binaryForms returns a matrix as the old and the new .jcb, and as a dense .bin.
func binaryForms(rows, columns []string, m mat.Matrix) (old, coordinates, dense string) {
	var byIndex, byPlace strings.Builder
	count := 0
	for j := range columns {
		for i := range rows {
			if v := m.At(i, j); v != 0 {
				byIndex.WriteString(pack(j*len(rows)+i+1, v))
				byPlace.WriteString(pack(i, j, v))
				count++
			}
		}
	}
	padded := func(names []string, width int) (text string) {
		for _, name := range names {
			text += fmt.Sprintf("%-*s", width, name)
		}
		return text
	}
	dense = pack(0, -len(columns), -len(columns))
	for _, name := range columns {
		dense += pack(len(name))
	}
	dense += padded(columns, 0)
	for i, name := range rows {
		dense += pack(len(name)) + name + pack(mat.Row(nil, i, m))
	}
	return pack(-len(columns), -len(rows), count) + byIndex.String() + padded(columns, 12) + padded(rows, 20),
		pack(len(columns), len(rows), count) + byPlace.String() + padded(columns, 200) + padded(rows, 200), dense
}

func readAmong(t testing.TB, name string, files map[string]string, ordered ...string) (*Matrix, error) {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	return Read(filepath.Join(dir, name), ordered)
}

func covarianceAmong(t testing.TB, name string, files map[string]string, names ...string) ([]float64, []dist.Correlation, error) {
	t.Helper()
	m, err := readAmong(t, name, files, names...)
	if err != nil {
		return nil, nil, err
	}
	c, err := m.Covariance(names)
	if err != nil {
		return nil, nil, err
	}
	blocks, err := c.Blocks()
	return c.SDs, blocks, err
}

// forms all give a, b and c the sds 2, 3 and 4, and a and c the correlation 0.5.
func forms() map[string]string {
	names := []string{"C", "other", "a", "B"}
	old, coordinates, dense := binaryForms(names, names, mat.NewDense(4, 4, []float64{16, 1, 4, 0, 1, 1, 0, 1, 4, 0, 4, 0, 0, 1, 0, 9}))
	return map[string]string{
		"old.jcb": old, "new.JCO": coordinates, "dense.bin": dense,
		"shared.cov":  "\ufeff 3 3 1\r\n4 0\r\n0.4D1\r\n0 9 0 4\r\n0 1.6+1\r\n* row and column names\r\nA\r\nb\r\nc\r\n\r\n",
		"own.mat":     "3 3 2\n0 4 4\n9 0 0\n0 16 4\n* row names\na\nb\nc\n* column names\nb\nc\na\n",
		"table.csv":   ",a,b,c\na,4,0,4\nb,0,9,0\n\"c\",4,0,16\n",
		"part.txt":    "2 2 1\n1 1\n1 4\n* row and column names\nx\ny\n",
		"list.txt":    "a\nC\n",
		"diagonal.tx": "1 1 -1\n3\n* row and column names\nx\n",
		"listed.unc": "# A comment\nSTART STANDARD_DEVIATION\n std_multiplier 2\n B 1.5\n other 0\nEND STANDARD_DEVIATION\n\n" +
			"START COVARIANCE_MATRIX\n file \"PART.txt\"\n variance_multiplier 4\n parameter_list_file list.txt\nEND COVARIANCE_MATRIX\n",
		"ranged.unc": "start covariance_matrix\nparameter_list_file list.txt\nfile part.txt\nvariance_multiplier 4\nend covariance_matrix\n" +
			"start covariance_matrix\nfile diagonal.tx\nfirst_parameter b\nlast_parameter B\nvariance_multiplier 3\nend covariance_matrix\n",
	}
}

func TestEveryFormGivesTheSameCovariance(t *testing.T) {
	files := forms()
	for name := range files {
		if strings.Contains(name, ".tx") {
			continue
		}
		sds, blocks, err := covarianceAmong(t, name, files, "a", "b", "c", "absent")
		if err != nil || !floats.EqualApprox(sds, []float64{2, 3, 4, 0}, 1e-14) ||
			!reflect.DeepEqual(blocks, []dist.Correlation{{Members: []int{0, 2}, Rows: [][]float64{{1}, {0.5, 1}}}}) {
			t.Errorf("%s gives %v and %v: %v", name, sds, blocks, err)
		}
	}
}

func TestBlocksThatNameOneMatrixShareItsRows(t *testing.T) {
	files := forms()
	for _, ends := range []string{"a\nlast_parameter b", "c\nlast_parameter d\nvariance_multiplier 9"} {
		files["layers.unc"] += "start covariance_matrix\nfile part.txt\nfirst_parameter " + ends + "\nend covariance_matrix\n"
	}
	sds, blocks, err := covarianceAmong(t, "layers.unc", files, "a", "b", "c", "d")
	if err != nil || !floats.Equal(sds, []float64{1, 2, 3, 6}) || len(blocks) != 2 || blocks[1].Members[0] != 2 || &blocks[0].Rows[0] != &blocks[1].Rows[0] {
		t.Errorf("got %v and %v: %v", sds, blocks, err)
	}
}

func TestASparseMatrixInAnyOrderTakesLittleRoom(t *testing.T) {
	const n = 3000
	order, names := rand.New(rand.NewPCG(1, 2)).Perm(n), make([]string, n)
	m := &Matrix{Rows: names, Columns: names, entries: func(visit func(int, int, float64)) error {
		for k, i := range order {
			if visit(i, i, 4); k > 0 {
				visit(i, order[k-1], float64(k)/n)
				visit(order[k-1], i, float64(k)/n)
			}
		}
		return nil
	}}
	rank := make([]int, n)
	for k, i := range order {
		names[i], rank[i] = fmt.Sprint("p", i), k
	}
	c, err := m.Covariance(names)
	if err != nil {
		t.Fatal(err)
	}
	blocks, err := c.Blocks()
	if err != nil || len(blocks) != 1 || len(blocks[0].Members) != n {
		t.Fatalf("%d blocks: %v", len(blocks), err)
	}
	for k, row := range blocks[0].Rows[1:] {
		later := max(rank[blocks[0].Members[k]], rank[blocks[0].Members[k+1]])
		if !floats.EqualApprox(row, []float64{float64(later) / n / 4, 1}, 1e-14) {
			t.Fatalf("row %d has %d numbers, the first %g", k+1, len(row), row[0])
		}
	}
}

func TestEveryFormGivesTheSameEnsemble(t *testing.T) {
	old, coordinates, dense := binaryForms([]string{"0", "1", "base"}, []string{"K", "s"}, mat.NewDense(3, 2, []float64{1, 0, 10, -2, 100, 5}))
	files := map[string]string{
		"old.jcb": old, "new.jcb": coordinates, "dense.bin": dense,
		"rows.csv": "real_name,s,K,\n0,0,1,\n1,-2,10,\nbase,5,1e2,\n", "columns.csv": "var_name;0;1;base\nk;1;10;100\n;;;\ns;0;-2;5\n",
	}
	for name := range files {
		m, err := readAmong(t, name, files)
		if err != nil {
			t.Fatal(err)
		}
		if draws, err := m.Draws([]string{"k", "absent", "s"}, func(k int) bool { return k == 0 }); err != nil || !reflect.DeepEqual(draws, [][]float64{{0, 1, 2}, nil, {0, -2, 5}}) {
			t.Errorf("%s gives %v: %v", name, draws, err)
		}
		if _, err := m.Draws([]string{"s"}, func(int) bool { return true }); err == nil || !strings.Contains(err.Error(), `"s" is 0 in the realisation "0"`) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAFaultyMatrixIsRefusedWithItsCause(t *testing.T) {
	const names = "\n* row and column names\na\nb\n"
	files := forms()
	for _, test := range [][3]string{
		{"a.cov", "", "a.cov: a matrix starts with"},
		{"a.cov", "2 2 1\n1 0\n0" + names, "a.cov:4: the entries end in row 2"},
		{"a.cov", "2 2 1\n1 0\n0 NaN" + names, `a.cov:3: "NaN" is no finite number`},
		{"a.cov", "2 2 -1\n1 1 1" + names, "a.cov:2: there are more entries"},
		{"a.cov", "2 2 -1\n1 1\n* row and column names\na\n", "there are 1 names"},
		{"a.cov", "2 2 -1\n1 1\n* row and column names\na\nA\n", `the name "a" is given twice`},
		{"a.cov", "2 2 -1\n1 0" + names, `the variance of "b" must be positive`},
		{"a.cov", "2 2 1\n1 0\n0.5 1" + names, "not symmetric"},
		{"a.cov", "2 2 1\n1 2\n2 1" + names, "the correlation 2"},
		{"a.cov", "2000000000 2000000000 1\n1" + names, "the entries end in row 1"},
		{"a.jcb", files["old.jcb"][:100], "cut short"},
		{"a.jcb", pack(math.MaxInt32, math.MaxInt32, math.MaxInt32), "cut short"},
		{"a.jcb", pack(-1, -1, 1, 2, 1.0) + fmt.Sprintf("%-12s%-20s", "a", "a"), "entry 1 lies outside"},
		{"a.jcb", pack(-1, -1, 1, 1, math.NaN()) + fmt.Sprintf("%-12s%-20s", "a", "a"), "is NaN"},
		{"a.jcb", "version https://git-lfs", "cut short"},
		{"a.bin", files["dense.bin"][:len(files["dense.bin"])-3], "after 3 whole rows"},
		{"a.csv", ",a,b\na,1\n", "a.csv:2: this row has 2 cells"},
		{"a.csv", ",a,b\na,1,\n", `a.csv:2: "b" needs a number`},
		{"a.unc", "START STANDARD_DEVIATION\na 1\n", "ends before END"},
		{"a.unc", "START STANDARD_DEVIATION\na -1\n", `a.unc:2: "a" needs a number`},
		{"a.unc", "START PEST_CONTROL_FILE\n", "a.unc:1: expected START"},
		{"a.unc", "START COVARIANCE_MATRIX\nfile lost.cov\nEND\n", "a.unc:2: no such file"},
		{"a.unc", "START COVARIANCE_MATRIX\nfile a.unc\nEND\n", "a matrix starts with"},
		{"a.unc", "START COVARIANCE_MATRIX\nfile part.txt\nfirst_parameter b\nlast_parameter b\nEND\n", "is for 1 names"},
	} {
		files[test[0]] = test[1]
		if _, _, err := covarianceAmong(t, test[0], files, "a", "b"); err == nil || !strings.Contains(err.Error(), test[2]) {
			t.Errorf("got %v, want %q", err, test[2])
		}
	}
}

func TestNumbersAreReadAsFortranWritesThem(t *testing.T) {
	for word, want := range map[string]float64{"1.0+1": 10, "1.5-103": 1.5e-103, "15-001": 1.5, "-.5d1": -5, "2020-01": 0, "1.5-3.2": 0, "inf": 0, "1.2.3d1": 0} {
		if got, ok := ParseNumber(word); ok != (want != 0) || ok && got != want {
			t.Errorf("%s gives %g, %t", word, got, ok)
		}
	}
}

// fuzzReader needs whatever is accepted to be a covariance or an ensemble that makes sense.
func fuzzReader(f *testing.F, ending string, seeds ...string) {
	f.Helper()
	files, names := forms(), []string{"a", "b", "c"}
	for _, seed := range seeds {
		f.Add(files[seed])
	}
	f.Fuzz(func(t *testing.T, text string) {
		m, err := readAmong(t, "fuzzed"+ending, map[string]string{"fuzzed" + ending: text, "part.txt": files["part.txt"], "list.txt": files["list.txt"]}, names...)
		if err != nil {
			return
		}
		if draws, err := m.Draws(names, nil); err == nil && floats.HasNaN(draws[0]) {
			t.Errorf("the draws are %v", draws)
		}
		c, err := m.Covariance(names)
		if err != nil {
			return
		}
		if prior, _, _ := c.Standardised(); floats.HasNaN(c.SDs) || prior != nil && !finite(prior.LogProb(make([]float64, len(names)))) {
			t.Errorf("the sds are %v", c.SDs)
		}
	})
}

func FuzzBinary(f *testing.F)      { fuzzReader(f, ".jcb", "old.jcb", "new.JCO", "dense.bin") }
func FuzzText(f *testing.F)        { fuzzReader(f, ".cov", "shared.cov", "own.mat", "diagonal.tx") }
func FuzzCSV(f *testing.F)         { fuzzReader(f, ".csv", "table.csv") }
func FuzzUncertainty(f *testing.F) { fuzzReader(f, ".unc", "listed.unc", "ranged.unc") }
