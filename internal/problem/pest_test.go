package problem

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const control = `pcf
* control data
restart estimation
4 2 1 0 1
* parameter data
K:1   log   factor   10.  1.  100.  g 1.0  0.0 # a comment
t     none  relative 2.   0.  8.    g 10.0 1.0
Child tied  factor   5.   1.  2.    g 1.0  0.0
still fixed factor   7D0  1.  2.    g 1.0  0.0
child k:1
* observation data
First 3.0 0.5 heads
later 9.0 0.0 heads
* model command line
Bin\Solve.SH
* model input/output
"Files\in put.TPL" files\model.in
out.inst model.out
* prior information
pi1 1.0 * t = 2.0 1.0 regul
++ies_num_reals(50)
`

func project(t testing.TB, text string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{
		"case.pst": text, "files/in put.tpl": "ptf ~\n~k:1    ~ ~ T     ~ ~child  ~ ~still  ~\n", "out.inst": "pif ~\nl1 !later! !FIRST!\n",
		"bin/solve.sh": "", "p.csv": "parnme,partrans,parval1,parlbnd,parubnd,standard_deviation,partied,scale,offset\nk:1,log,10,1,100,0.1,,,\nt,none,2,0,8,,,10,1\nchild,tied,5,,,,k:1,,\nstill,fixed,7,,,,,,\n",
		"o.txt": "name value weight group\nfirst 3 0.5 heads\nlater - 0 heads\n",
	} {
		path := filepath.Join(dir, name)
		if os.MkdirAll(filepath.Dir(path), 0o777) != nil || os.WriteFile(path, []byte(strings.ReplaceAll(text, "\n", "\r\n")), 0o777) != nil {
			t.Fatal("cannot write", path)
		}
	}
	return filepath.Join(dir, "case.pst")
}

func TestBothVersionsOfAControlFileMeanTheSame(t *testing.T) {
	second := "pcf version=2\n* control data keyword\nnoptmax 3\n* parameter data external\np.csv\n* observation data external\no.txt sep=w missing_values=-\n" +
		control[strings.Index(control, "\n* model command")+1:]
	for text, decades := range map[string]float64{control: 0.5, second: 0.1} {
		p, err := Load(project(t, text))
		if err != nil {
			t.Fatal(err)
		}
		files, err := p.InputFiles([]float64{4, 3})
		if err != nil || !slices.Equal(p.Parameters.Names(), []string{"k:1", "t"}) || filepath.ToSlash(files[0].Path) != "files/model.in" ||
			!slices.Equal(strings.Fields(string(files[0].Text)), []string{"4.", "31.", "2.", "7."}) {
			t.Fatalf("%q wrote %q: %v", p.Parameters.Names(), files, err)
		}
		// One sd from the centre, the prior of log K and that of t each fall by a half.
		fall := p.Parameters.LogProb([]float64{10, 2}) - p.Parameters.LogProb([]float64{math.Pow(10, 1+decades), 4}) - decades*math.Ln10
		if misfit := p.observe(nil, []float64{3, 0}) - p.observe(nil, []float64{5, 100}); math.Abs(fall-1) > 1e-9 || math.Abs(misfit-0.5) > 1e-9 {
			t.Errorf("the prior falls by %g, and the likelihood by %g", fall, misfit)
		}
		stored, _ := p.Parameters.MarshalJSON()
		if restored, err := DecodeParameters(stored); err != nil || !slices.Equal(restored.DerivedNames(), []string{"child"}) {
			t.Errorf("the stored prior: %v", err)
		}
	}
}

func TestWhatAControlFileCannotHaveIsRefusedByName(t *testing.T) {
	for want, edit := range map[string][2]string{
		`case.pst:21: no such file: "prior.unc"`:  {"ies_num_reals(50)", "parcov(prior.unc)"},
		"case.pst:4: this line counts 4 and 3":    {"4 2 1", "4 3 1"},
		`case.pst:7: parval1 needs a number`:      {"2.   0.", "two 0."},
		"case.pst:6: \"k:1\" needs bounds":        {"10.  1.", "10. -1."},
		"case.pst:8: the tied parameter":          {"child k:1\n", ""},
		"case.pst:18: this line needs a template": {"out.inst", "lost.ins"},
		`out.inst:2: there is no observation`:     {"later 9", "other 9"},
		`put.tpl:2: unknown name "still"`:         {"still fixed", "calm fixed"},
	} {
		if _, err := Load(project(t, strings.Replace(control, edit[0], edit[1], 1))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func BenchmarkALargeControlFile(b *testing.B) {
	var text, template, instructions strings.Builder
	text.WriteString("pcf\n* parameter data\n")
	for i := range 10000 {
		fmt.Fprintf(&text, "pname:hk_i:%d log factor 1.5 0.1 %d g 1.0 0.0\n", i, 10+i)
		fmt.Fprintf(&template, "~ pname:hk_i:%d ~\n", i)
	}
	text.WriteString("* observation data\n")
	for i := range 50000 {
		fmt.Fprintf(&text, "o%d %d.5 %d g\n", i, i, i%3)
		fmt.Fprintf(&instructions, "l1 !o%d!\n", i)
	}
	path := project(b, text.String()+"* model command line\nsolve\n* model input/output\na.tpl a.in\na.ins a.out\n")
	if os.WriteFile(filepath.Join(filepath.Dir(path), "a.tpl"), []byte("ptf ~\n"+template.String()), 0o666) != nil ||
		os.WriteFile(filepath.Join(filepath.Dir(path), "a.ins"), []byte("pif ~\n"+instructions.String()), 0o666) != nil {
		b.Fatal("cannot write the project")
	}
	for b.Loop() {
		if _, err := Load(path); err != nil {
			b.Fatal(err)
		}
	}
}
