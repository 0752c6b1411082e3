//go:build unix

package workdir

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func shell(t *testing.T, dir, script string) string {
	t.Helper()
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

// newCase returns a user's home, and two copies of the folder "case" in it.
func newCase(t *testing.T, script string, made ...string) (home string, a, b *Copy) {
	home = t.TempDir()
	shell(t, home, "mkdir case; "+script+"; find . -exec touch -h -t 202001010000 {} +")
	s, err := List(filepath.Join(home, "case"), made)
	must(t, err)
	var copies [2]*Copy
	for i := range copies {
		copies[i], err = s.NewCopy()
		must(t, err)
		must(t, copies[i].Refresh())
		t.Cleanup(func() { must(t, copies[i].Close()) })
	}
	return home, copies[0], copies[1]
}

const large = "dd if=/dev/zero bs=1 count=1 seek=20000000 2>/dev/null of="

func TestProgramsEnvironmentsAndFoldersOfDataAreNotCopiedForEachSlot(t *testing.T) {
	home, a, b := newCase(t, `mkdir -p opt/bin opt/lib small big case/.venv/bin; echo 1 > small/rain; `+large+`big/grid; touch case/.venv/pyvenv.cfg
		echo found > opt/lib/library; printf '#!/bin/sh\ncat "$(dirname "$(realpath "$0")")/../lib/library"' > opt/bin/solver; chmod +x opt/bin/solver
		ln -s ../opt/bin/solver ../small ../big case; ln -s input case/alias; echo 1 > case/input`)
	if got := shell(t, a.Path, "./solver; cat small/rain; echo 2 > input; cat alias"); got != "found\n1\n2" {
		t.Errorf("the run printed %q", got)
	}
	const where = "realpath small big .venv"
	if got := shell(t, a.Path, where); got != shell(t, b.Path, where) || !strings.HasSuffix(got, shell(t, home, "realpath big case/.venv")) {
		t.Errorf("the folders lie at\n%s", got)
	}
	if isSound, touched := a.Verify(); !isSound || touched != "" {
		t.Errorf("a run that only read its links is sound: %v, and touched %q", isSound, touched)
	}
}

func TestTheUsersFilesStaySafe(t *testing.T) {
	home, a, b := newCase(t, `mkdir small work work/deep; for f in small/rain restart template work/in work/out work/scratch; do echo mine > $f; done; `+large+`work/deep/grid
		ln -s ../small ../restart ../work case; ln -s ../template case/in; ln -s .. case/up`, "in", filepath.Join("work", "in"), filepath.Join("work", "out"))
	const state = "cat small/* restart template work/in work/out work/scratch; ls small work work/deep"
	before := shell(t, home, state)
	shell(t, a.Path, "test ! -e work/out; test -L work/deep; for f in small/rain small/new restart in work/in work/out work/scratch; do echo run >> $f; done")
	for _, c := range []*Copy{a, b} {
		if isSound, touched := c.Verify(); isSound || touched != "" {
			t.Errorf("a run that shared a written folder is sound: %v, and touched %q", isSound, touched)
		}
		must(t, c.Refresh())
		if got := shell(t, c.Path, "cat small/* restart work/scratch; rm small/rain"); got != "mine\nmine\nmine" {
			t.Errorf("the next run began with %q", got)
		}
		if isSound, _ := c.Verify(); !isSound {
			t.Error("a run with its own copy is not sound")
		}
	}
	if after := shell(t, home, state); after != before {
		t.Errorf("the user's files went from\n%s\nto\n%s", before, after)
	}
}

func TestAWriteToALargeLinkedFolderIsReportedAndNotRepeated(t *testing.T) {
	home, a, _ := newCase(t, `mkdir big; `+large+`big/grid; ln -s ../big case`)
	shell(t, a.Path, "echo 1 >> big/scratch")
	if isSound, touched := a.Verify(); isSound || !strings.HasSuffix(touched, "big") {
		t.Errorf("the run is sound: %v, and touched %q", isSound, touched)
	}
	must(t, a.Refresh())
	if shell(t, a.Path, "echo 2 >> big/scratch"); shell(t, home, "cat big/scratch") != "1" {
		t.Error("the second run wrote there too")
	}
}
