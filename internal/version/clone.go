package version

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

const development = "development"

// sources are the parts of a clone that go into the programs.
var sources = []string{"go.mod", "go.sum", "cmd", "internal", "pkg"}

// OfClone describes the source in a clone as Go would, such as v0.0.0-20261224230410-d30a159c41e7.
// It ends in +dirty if the programs' source differs from that commit, and is "development" if git cannot tell.
func OfClone(clone string) string {
	commit, err := git(clone, "log", "-1", "--no-show-signature", "--abbrev=12", "--date=format-local:%Y%m%d%H%M%S", "--format=v0.0.0-%cd-%h")
	if err != nil {
		return development
	}
	if changes, err := git(clone, slices.Concat([]string{"status", "--porcelain", "--"}, sources)...); err != nil || changes != "" {
		return commit + "+dirty"
	}
	return commit
}

// isBuiltFrom reports whether the clone still holds the source of a program, which a later `git pull` would end.
func isBuiltFrom(program, clone string) bool {
	// `go run` has just compared its copy, which may be an old one from its cache, with the source.
	if strings.Contains(program, string(filepath.Separator)+"go-build") {
		return true
	}
	built, err := os.Stat(program)
	names, gitErr := git(clone, slices.Concat([]string{"ls-files", "-z", "--"}, sources)...)
	if err != nil || gitErr != nil {
		return false
	}
	for name := range strings.SplitSeq(strings.TrimRight(names, "\x00"), "\x00") {
		if file, err := os.Stat(filepath.Join(clone, name)); err != nil || file.ModTime().After(built.ModTime()) {
			return false
		}
	}
	return true
}

// git names the repository, so that source unpacked inside another one does not take its commit.
func git(clone string, args ...string) (string, error) {
	command := exec.Command("git", slices.Concat([]string{"--no-optional-locks", "--git-dir=.git", "--work-tree=."}, args)...)
	command.Dir = clone
	command.Env = append(command.Environ(), "TZ=UTC")
	output, err := command.Output()
	return strings.TrimSpace(string(output)), err
}
