package cli_test

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

var (
	codeBlock = regexp.MustCompile("(?ms)^```(\\S*)(?: file=(\\S+))?\n(.*?)^```$")
	// The test's own binary stands in for building and installing.
	installing = regexp.MustCompile(`(?m)^(go install|go test).*$`)
	// Learning at full size takes minutes on a busy machine.
	shorten = strings.NewReplacer("go run ./cmd/coordinator", "coordinator", "-n 10000", "-n 500", "coordinator learn", "coordinator learn "+quickLearning)
)

// script turns a page into a shell script: its sh blocks are commands, and a
// block marked file=NAME is a file that the reader saves.
func script(page string) string {
	var steps strings.Builder
	for _, block := range codeBlock.FindAllStringSubmatch(page, -1) {
		switch language, file, text := block[1], block[2], block[3]; {
		case file != "":
			steps.WriteString("cat > " + file + " <<'END_OF_FILE'\n" + text + "END_OF_FILE\n")
		case language == "sh":
			steps.WriteString(shorten.Replace(installing.ReplaceAllString(text, "")))
		}
	}
	return steps.String()
}

func TestTheCommandsInTheManual(t *testing.T) {
	t.Parallel()
	needs(t, "sh")
	needs(t, "python3")
	for page, leaves := range map[string]string{
		"README.md":         "results/report.html",
		"docs/tutorial.md":  "tea/results/figures/corner.svg",
		"docs/simulate.md":  "posterior.csv",
		"docs/scenarios.md": "later/report.html",
	} {
		t.Run(page, func(t *testing.T) {
			t.Parallel()
			f := newFolder(t)
			must(t, os.CopyFS(f.path("examples/sir"), os.DirFS(inCheckout("examples/sir"))))
			f.finish(0, f.command("sh", "-exc", script(folder{t, checkout}.read(page))))
			if f.read(leaves) == "" {
				t.Errorf("%s is empty", leaves)
			}
		})
	}
}

func TestTheREADMEShowsTheExampleAsItIs(t *testing.T) {
	t.Parallel()
	source := folder{t, checkout}
	_, problem, _ := strings.Cut(source.read("examples/sir/problem.yaml"), "\n")
	expectText(t, source.read("README.md"), problem)
}
