package input

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestErrorNamesItsPlace(t *testing.T) {
	for want, err := range map[string]error{
		"a.csv:3: bad": Errorf("a.csv", 3, "bad"), "a.csv: bad": Errorf("a.csv", 0, "bad"), "bad": Errorf("", 0, "bad"),
	} {
		if err.Error() != want {
			t.Errorf("got %q, want %q", err, want)
		}
	}
}

func TestEveryEncodingAndLineEndGivesTheSameText(t *testing.T) {
	const want = "größe: 5 µm\n“€”\n"
	path := filepath.Join(t.TempDir(), "text")
	for _, enc := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, charmap.Windows1252,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, lineEnd := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
			data, err := enc.NewEncoder().String(strings.ReplaceAll(want, "\n", lineEnd))
			if err = errors.Join(err, os.WriteFile(path, []byte(data), 0o600)); err != nil {
				t.Fatal(err)
			}
			if got, err := ReadText(path); got != want || err != nil {
				t.Errorf("%v with %q: got %q, %v", enc, lineEnd, got, err)
			}
		}
	}
}

func TestReadFileRefusals(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	if _, err := ReadFile(path, 10); !errors.Is(err, fs.ErrNotExist) || strings.Count(err.Error(), path) != 1 {
		t.Errorf("a missing file gave %v", err)
	}
	if _, err := ReadFile(dir, 10); err == nil || !strings.Contains(err.Error(), "is a folder") {
		t.Errorf("a folder gave %v", err)
	}
	if err := os.WriteFile(path, make([]byte, 1<<20+1), 0o600); err != nil {
		t.Fatal(err)
	}
	if data, err := ReadFile(path, 1<<20+1); len(data) != 1<<20+1 {
		t.Errorf("a file at the limit gave %v", err)
	}
	if _, err := ReadFile(path, 1<<20); err == nil || !strings.Contains(err.Error(), "limit of 1 MiB") {
		t.Errorf("a file past the limit gave %v", err)
	}
}

func TestNearest(t *testing.T) {
	keys := []string{"parameters", "observations", "data", "ess"}
	for word, want := range map[string]string{"paramters": "parameters", "DATA": "data", "dtaa": "data", "es": "ess", "observation": "observations"} {
		if got, near := Nearest(word, keys); got != want || !near {
			t.Errorf("%s: got %s, %v", word, got, near)
		}
	}
	names := []string{"gamma", "matern", "normal", "lognormal", "uniform", "beta", "poisson", "cauchy", "exponential", "binomial", "k", "seed", "max_evaluations"}
	for word, want := range map[string]string{
		"laplace": "", "mixture": "", "weibull": "", "pareto": "", "gumbel": "", "bernoulli": "", "logistic": "", "gaussian": "", "x": "", "zzz": "", "step": "",
		"k1": "k", "norm": "normal", "log_normal": "lognormal", "unif": "uniform", "poison": "poisson", "max_evals": "max_evaluations",
	} {
		if got, near := Nearest(word, names); got != want || near != (want != "") {
			t.Errorf("%s: got %q, %v, want %q", word, got, near, want)
		}
	}
	if _, near := Nearest("data", nil); near {
		t.Error("found a word among none")
	}
}

func TestQuoteIsShortAndSafe(t *testing.T) {
	got := Quote("\x1b" + strings.Repeat("é", 1000))
	if len(got) > 100 || !utf8.ValidString(got) || !strings.HasPrefix(got, `"\x1béé`) || !strings.HasSuffix(got, `é…"`) {
		t.Errorf("got %s", got)
	}
}
