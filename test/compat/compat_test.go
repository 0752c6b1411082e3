// Package compat_test holds the Go API and the commands' flags against those
// that were released. The baselines in testdata only ever gain entries:
//
//	go test ./test/compat -update
package compat_test

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	// The import makes Go's test cache notice changes to the commands and the API.
	_ "github.com/knothe-maps/knothe/internal/cli"
	"github.com/knothe-maps/knothe/test/gobuild"
)

var update = flag.Bool("update", false, "add what is new to the baselines")

func output(t *testing.T, program string, args ...string) string {
	t.Helper()
	command := exec.Command(program, args...)
	var stderr strings.Builder
	command.Stderr = &stderr
	if *update {
		// A baseline must not hold this checkout's path.
		command.Env = append(os.Environ(), "GOFLAGS=-trimpath")
	}
	text, err := command.Output()
	if err != nil {
		t.Fatalf("%q: %v\n%s", command.Args, err, stderr.String())
	}
	return string(text)
}

func TestTheGoAPIOnlyGrows(t *testing.T) {
	apidiff := gobuild.Static(t, "tools", "golang.org/x/exp/cmd/apidiff")
	baselines, err := filepath.Glob("testdata/api/*.export")
	if err != nil || len(baselines) == 0 {
		t.Fatal("there are no baselines:", err)
	}
	for _, baseline := range baselines {
		pkg := "github.com/knothe-maps/knothe/pkg/" + strings.ReplaceAll(strings.TrimSuffix(filepath.Base(baseline), ".export"), "-", "/")
		if breaks := output(t, apidiff, "-incompatible", baseline, pkg); breaks != "" {
			t.Errorf("%s would break programs:\n%s", pkg, breaks)
		} else if *update {
			output(t, apidiff, "-w", baseline, pkg)
		}
	}
}

var (
	flagLine    = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)( \S+)?  `)
	commandLine = regexp.MustCompile(`(?m)^  (\w+)  `)
)

// flagsOf lists a command's flags and its subcommands', and marks those that take a value.
func flagsOf(t *testing.T, program string, words ...string) (lines []string) {
	t.Helper()
	help, name := output(t, program, append(slices.Clone(words[1:]), "--help")...), strings.Join(words, " ")
	_, flags, _ := strings.Cut(help, "\nFlags:")
	for _, f := range flagLine.FindAllStringSubmatch(flags, -1) {
		for _, spelling := range slices.DeleteFunc(f[1:3], func(s string) bool { return s == "" }) {
			if f[3] != "" {
				spelling += " VALUE"
			}
			lines = append(lines, name+" "+spelling)
		}
	}
	if _, commands, ok := strings.Cut(help, "\nAvailable Commands:"); ok && len(words) == 1 {
		for _, c := range commandLine.FindAllStringSubmatch(commands, -1) {
			lines = append(lines, flagsOf(t, program, name, c[1])...)
		}
	}
	return lines
}

func TestNoFlagIsLost(t *testing.T) {
	const baseline = "testdata/flags.txt"
	var present []string
	for _, name := range []string{"coordinator", "worker", "likelihood-worker"} {
		present = append(present, flagsOf(t, gobuild.Static(t, ".", "./cmd/"+name), name)...)
	}
	text, err := os.ReadFile(baseline)
	if err != nil {
		t.Fatal(err)
	}
	released := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, line := range released {
		if !slices.Contains(present, line) {
			t.Errorf("%q was released, and is gone", line)
		}
	}
	added := slices.DeleteFunc(present, func(line string) bool { return slices.Contains(released, line) })
	if len(added) > 0 && !*update {
		t.Errorf("these are new, so run the test with -update: %q", added)
	} else if len(added) > 0 {
		if err := os.WriteFile(baseline, []byte(strings.Join(slices.Sorted(slices.Values(append(released, added...))), "\n")+"\n"), 0o666); err != nil {
			t.Fatal(err)
		}
	}
}
