package pest

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/test/publicdata"
)

func read(instructions, output, delimiters string) (map[string]float64, error) {
	ins, err := ParseInstructions("a.ins", instructions, delimiters)
	if err != nil {
		return nil, err
	}
	values, err := ins.Read("a.out", output)
	named := map[string]float64{}
	for i, v := range values {
		named[ins.Observations[i].Name] = v
	}
	return named, err
}

func TestEachInstructionReadsWhatTheManualSays(t *testing.T) {
	for instructions, output := range map[string]string{
		"l2 !A!":                   "9\r\n  1.5\r\n",
		"~x=~ ~y=~ !a!":            "x=9\nx=9 y=1.5",
		"l1 w w !a!":               "  9  1.5",
		"l1 w !a!":                 "(1,12,3) 1.5",
		"l1 t3 !a!":                "9991.5",
		"l1 [a]2:4":                "91.59",
		"l1 (a)4:5":                "9 1.5000",
		"l1 !dum! !dum!\n& !a!":    "no,9,0.15D1",
		"l1 !dum!~-~ !a! ~;~":      "-9-15.-001;",
		"L1 ~two words~!a!~%~ w w": "two words1.5% 9 9",
	} {
		if got, err := read("PIF ~\n"+instructions, output, ""); err != nil || len(got) != 1 || got["a"] != 1.5 {
			t.Errorf("%q read %v from %q: %v", instructions, got, output, err)
		}
	}
}

func TestFaultsNameTheirLine(t *testing.T) {
	for instructions, want := range map[string]string{
		"ptf ~":                   "a.ins:1: an instruction file starts",
		"pif !":                   "a.ins:1: ",
		"pif ~\nl1\n!a!":          "a.ins:3: \"!a!\" must start",
		"pif ~\nl1 ~open":         "a.ins:2: the marker",
		"pif ~\nl1 [a]5:2":        "a.ins:2: \"[a]5:2\" is no instruction",
		"pif ~\nl1\nl9":           "a.ins:3: at line 2 of a.out, the file ends",
		"pif ~\n~head~":           "no line had the marker \"head\"",
		"pif ~\nl1 !a! ~x~":       "the marker \"x\" is missing",
		"pif ~\nl2 !a!":           "at line 2 of a.out, \"NaN\" is no finite number, for a",
		"pif ~\nl1 !a! !b! !dum!": "is no finite number, for dum",
	} {
		if _, err := read(instructions, "1 2\nNaN", ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", instructions, err, want)
		}
	}
	for text, want := range map[string]string{"ptf\n": "a.tpl:1: ", "ptf ~\n\n~a~ ~b\n~": "a.tpl:3: a slot opens", "x\n{{ }}": "a.tpl:2: the slot"} {
		if _, err := ParseTemplate("a.tpl", text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func fill(t *testing.T, text string, value float64) string {
	t.Helper()
	template, err := ParseTemplate("a.tpl", text)
	if err != nil {
		t.Fatal(err)
	}
	Agree([]*Template{template})
	filled, err := template.Fill(func(int) []float64 { return []float64{value} })
	if err != nil {
		return err.Error()
	}
	return string(filled)
}

func TestSlotsKeepTheirWidthAndAgree(t *testing.T) {
	for _, test := range []struct {
		text  string
		value float64
		want  string
	}{
		{"ptf $\n$ K $$k       $|", 1.23456, "1.235     1.235|"},
		{"ptf $\n$a    $", -0.000012345, "-1.2e-5"},
		{"ptf $\n$a   $", 0.123456, ".12346"},
		{"ptf $\n$a $", 12, " 12."},
		{"ptf $\n$a$", 1234, "a = 1234 cannot be written in its slot on line 2"},
		{"n = {{ 2*n }};", 4, "n = 4;"},
	} {
		if got := fill(t, test.text, test.value); got != test.want {
			t.Errorf("%q gave %q, want %q", test.text, got, test.want)
		}
	}
}

func TestANumberFillsItsRoomWithDigits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v, room := rapid.Float64Range(-1e90, 1e90).Draw(t, "value"), rapid.IntRange(9, 30).Draw(t, "room")
		text, fits := formatNumber(v, room)
		back, err := strconv.ParseFloat(text, 64)
		if !fits || err != nil || len(text) > room || math.Abs(back-v) > math.Abs(v)*math.Pow10(8-room) {
			t.Fatalf("%g became %q", v, text)
		}
	})
}

func TestTheCasesOfPESTPlusPlus(t *testing.T) {
	folder := publicdata.Need(t, "pest")
	text := func(path string) string {
		text, err := input.ReadText(filepath.Join(folder, path))
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	want := map[string]float64{}
	for pair := range slices.Chunk(strings.Fields(text("tplins_test_1/out1.dat.obf")), 2) {
		want[pair[0]], _ = strconv.ParseFloat(pair[1], 64)
	}
	seepage := map[string]float64{"obs1_1": 1962323.838, "obs3_1": 1962323.838, "obs3_2": 1012443.579}
	for _, test := range []struct {
		instructions, output string
		want                 map[string]float64
	}{
		{"tplins_test_1/out1.dat.ins", "tplins_test_1/out1_copy.dat", want},
		{"tplins_test_1/out1dum.dat.ins", "tplins_test_1/out1_copy.dat", map[string]float64{"h01_04": 1.6, "h01_08": 2.4}},
		{"tplins_test_1/AOC_obs.txt.ins", "tplins_test_1/AOC_obs_copy.txt", map[string]float64{"sum_mass0": 5.7103, "pal_05mi5": 11.974}},
		{"secondary_marker_test/out1.dat.ins", "secondary_marker_test/out1.dat_bak", seepage},
		{"secondary_marker_test/out2.dat.ins", "secondary_marker_test/out2.dat_bak", seepage},
		{"secondary_marker_test/out3.dat.ins", "secondary_marker_test/out3.dat_bak", map[string]float64{"obs1_2": 32, "obs3_2": 1012443.579}},
		{"secondary_marker_test/freyberg.mpenpt.ins", "secondary_marker_test/freyberg.mpenpt_bak", map[string]float64{"part_status": 2, "part_time": 907.7018}},
	} {
		got, err := read(text(test.instructions), text(test.output), "|")
		for name, v := range test.want {
			if err != nil || math.Abs(got[name]/v-1) > 1e-6 {
				t.Errorf("%s: %s is %g, want %g: %v", test.instructions, name, got[name], v, err)
			}
		}
	}
	template := text("tplins_test_1/hk_Layer_1.ref.tpl")
	if _, body, _ := strings.Cut(template, "\n"); len(fill(t, template, math.Pi)) != len(body) || len(strings.Fields(fill(t, template, math.Pi))) != 11 {
		t.Errorf("the template became %q", fill(t, template, math.Pi))
	}
	for path, counts := range map[string][2]int{"tplins_test_1/pest.pst": {11, 21}, "secondary_marker_test/test.pst": {1, 2}} {
		if c, err := ReadControl(filepath.Join(folder, path)); err != nil || len(c.Parameters) != counts[0] || len(c.Measurements) != counts[1] {
			t.Errorf("%s: %v", path, err)
		}
	}
	// The case of version 2 is whole but for its batch file.
	copied := t.TempDir()
	if err := os.CopyFS(copied, os.DirFS(filepath.Join(folder, "parse_pst_testfiles"))); err != nil {
		t.Fatal(err)
	}
	control := filepath.Join(copied, "control.pst")
	if err := os.WriteFile(control, []byte(strings.NewReplacer(".bat", ".sh", "obs_data", "obs_data_extra_commas").Replace(text("parse_pst_testfiles/control.pst"))), 0o666); err != nil {
		t.Fatal(err)
	}
	if c, err := ReadControl(control); err != nil || len(c.Parameters) != 11 || len(c.Measurements) != 12 || c.Measurements[0] != (Measurement{Name: "obs1", Group: "caldd", Value: 0.305, SD: 0.2, isWeighted: true}) {
		t.Errorf("version 2: %+v, %v", c, err)
	}
}

func FuzzInstructions(f *testing.F) {
	f.Add("pif ~\nl1 w ~a~ t2 !x! [y]1:3\n& (z)2:9", "1 a 2.5 3")
	f.Fuzz(func(t *testing.T, instructions, output string) {
		ins, err := ParseInstructions("a.ins", instructions, "")
		if err != nil {
			return
		}
		if values, err := ins.Read("a.out", output); err == nil && len(values) != len(ins.Observations) {
			t.Errorf("%d values for %d observations", len(values), len(ins.Observations))
		}
	})
}

func FuzzTemplate(f *testing.F) {
	f.Add("ptf ~\nx ~a   ~~b~\n", 1.5)
	f.Add("{{ a }}", -1e-300)
	f.Fuzz(func(t *testing.T, text string, value float64) {
		template, err := ParseTemplate("a.tpl", text)
		if err != nil {
			return
		}
		filled, err := template.Fill(func(int) []float64 { return []float64{value} })
		if _, body, _ := strings.Cut(text, "\n"); err == nil && IsTemplate(text) && strings.Count(string(filled), "\n") != strings.Count(body, "\n") {
			t.Errorf("%q became %q", text, filled)
		}
	})
}
