package human

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestWording(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{Count(1, "layer"), "1 layer"},
		{Count(0, "layer"), "0 layers"},
		{Count(1234567, "row"), "1,234,567 rows"},
		{Seconds(3.14e-5), "31 µs"},
		{Seconds(0.9996), "1 s"},
		{Seconds(2.54), "2.5 s"},
		{Seconds(99.6), "1.7 min"},
		{Seconds(3 * 3600), "3 h"},
		{Seconds(400 * 86400), "400 days"},
		{List([]string{"a", "b"}), "a, b"},
		{List(strings.Split("abcdefghij", "")), "a, b, c, d, e, f and 4 more"},
		{Plain("a\x1b[2J\r\u009b\tb\n"), `a\x1b[2J\r\u009b` + "\tb\n"},
		{Plain("β \xff"), "β \ufffd"},
		{Line("one\r\ntwo\n\tthree\a"), `one two  three\a`},
		{Command("run", "a/b.yaml", "--ess=5"), "run a/b.yaml --ess=5"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}

func TestAShellReadsACommandBack(t *testing.T) {
	shell, err := exec.LookPath("sh")
	if err != nil {
		t.Skip("there is no POSIX shell")
	}
	words := []string{"my data.yaml", "it's", "", "$HOME", "x[1]=2", "*", "~", "a;b", "é"}
	out, err := exec.Command(shell, "-c", Command(append([]string{"printf", `%s\n`}, words...)...)).Output()
	if got := strings.Split(strings.TrimSuffix(string(out), "\n"), "\n"); err != nil || !slices.Equal(got, words) {
		t.Errorf("the shell read %q (%v), want %q", got, err, words)
	}
}
