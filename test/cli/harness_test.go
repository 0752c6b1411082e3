// Package cli_test runs the coordinator's real binary as a user would.
package cli_test

import (
	"cmp"
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	// The import makes Go's test cache notice changes to the binary's source.
	_ "github.com/knothe-maps/knothe/internal/cli"
)

const patience = 5 * time.Minute

// checkout and binary are absolute paths.
var checkout, binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "knothe-cli")
	if err == nil {
		defer os.RemoveAll(dir)
		err = build(dir)
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

func build(dir string) (err error) {
	if checkout, err = filepath.Abs("../.."); err != nil {
		return err
	}
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", dir, "../../cmd/coordinator").CombinedOutput(); err != nil {
		return fmt.Errorf("%w\n%s", err, out)
	}
	binary, err = exec.LookPath(filepath.Join(dir, "coordinator"))
	return err
}

func inCheckout(name string) string { return filepath.Join(checkout, name) }

func sirProblem() string { return inCheckout("examples/sir/problem.yaml") }

func needs(t *testing.T, program string) {
	t.Helper()
	if _, err := exec.LookPath(program); err != nil {
		t.Skipf("%s is not installed", program)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// folder is a user's working directory.
type folder struct {
	t   testing.TB
	dir string
}

func newFolder(t testing.TB) folder { return folder{t: t, dir: t.TempDir()} }

func (f folder) path(name string) string { return filepath.Join(f.dir, name) }

func (f folder) write(name, text string) {
	f.t.Helper()
	must(f.t, os.MkdirAll(filepath.Dir(f.path(name)), 0o777))
	must(f.t, os.WriteFile(f.path(name), []byte(text), 0o666))
}

func (f folder) read(name string) string {
	f.t.Helper()
	text, err := os.ReadFile(f.path(name))
	must(f.t, err)
	return string(text)
}

func (f folder) has(name string) bool {
	_, err := os.Stat(f.path(name))
	return err == nil
}

// command prepares a program that finds the coordinator on its path, and none
// of the developer's servers in its environment.
func (f folder) command(program string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(f.t.Context(), patience)
	f.t.Cleanup(cancel)
	command := exec.CommandContext(ctx, program, args...)
	command.Dir, command.WaitDelay = f.dir, 10*time.Second
	command.Env = slices.DeleteFunc(os.Environ(), func(setting string) bool {
		return strings.HasPrefix(setting, "KNOTHE_") || strings.HasPrefix(setting, "AWS_") || strings.HasPrefix(setting, "OTEL_")
	})
	command.Env = append(command.Env, "PATH="+filepath.Dir(binary)+string(os.PathListSeparator)+os.Getenv("PATH"))
	return command
}

type output struct{ stdout, stderr string }

// run runs the coordinator, which must exit with status.
func (f folder) run(status int, args ...string) output {
	f.t.Helper()
	return f.finish(status, f.command(binary, args...))
}

func (f folder) finish(status int, command *exec.Cmd) output {
	f.t.Helper()
	var stdout, stderr strings.Builder
	command.Stdout, command.Stderr = &stdout, &stderr
	err := command.Run()
	if _, exited := errors.AsType[*exec.ExitError](err); !exited {
		must(f.t, err)
	}
	if got := command.ProcessState.ExitCode(); got != status || strings.Contains(stderr.String(), "goroutine ") {
		f.t.Fatalf("%q exited with %d, want %d\n%.2000s\n%s", command.Args[1:], got, status, stdout.String(), stderr.String())
	}
	return output{stdout.String(), stderr.String()}
}

func expectText(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%.3000s", part, text)
		}
	}
}

func expectNear(t testing.TB, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %g, want %g ± %.2g", what, got, want, tolerance)
	}
}

type quantity struct{ Mean, SD, Q05, Q50, Q95 float64 }

type summary struct {
	Kind, Status, Run string
	Warnings, Given   []string
	Seed, Layers      int
	Evaluations, Rows int
	Failed            int `json:"failed_evaluations"`
	ESS, Probability  float64
	ProbabilitySE     float64 `json:"probability_se"`
	LogEvidence       float64 `json:"log_evidence"`
	HeldOut           float64 `json:"held_out_log_likelihood"`
	Gaussian          float64 `json:"gaussian_log_likelihood"`
	Parameters        map[string]quantity
}

func readJSON[T any](t testing.TB, path string) (value T) {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	must(t, json.Unmarshal(text, &value))
	return value
}

func (f folder) summary(out string) summary {
	f.t.Helper()
	return readJSON[summary](f.t, f.path(out+"/summary.json"))
}

// expectMoments holds means to 0.15 sd, and standard deviations to 15%.
func expectMoments(t testing.TB, got, want map[string]quantity) {
	t.Helper()
	for name, q := range want {
		expectNear(t, "the mean of "+name, got[name].Mean, q.Mean, 0.15*q.SD)
		expectNear(t, "the sd of "+name, got[name].SD, q.SD, 0.15*q.SD)
	}
}

// sheet is CSV as a strict reader sees it.
type sheet struct {
	t      testing.TB
	header []string
	rows   [][]string
}

func parseCSV(t testing.TB, text string, header ...string) sheet {
	t.Helper()
	records, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	must(t, err)
	if len(records) == 0 || !slices.Equal(records[0], header) {
		t.Fatalf("want the header %q in:\n%.300s", header, text)
	}
	return sheet{t: t, header: header, rows: records[1:]}
}

// numbers returns a column, with NaN for an empty cell.
func (s sheet) numbers(name string) []float64 {
	s.t.Helper()
	column, values := slices.Index(s.header, name), make([]float64, len(s.rows))
	for i, row := range s.rows {
		var err error
		values[i], err = strconv.ParseFloat(cmp.Or(row[column], "NaN"), 64)
		must(s.t, err)
	}
	return values
}

func (s sheet) moments() map[string]quantity {
	s.t.Helper()
	moments := map[string]quantity{}
	for _, name := range s.header {
		mean, sd := stat.MeanStdDev(s.numbers(name), nil)
		moments[name] = quantity{Mean: mean, SD: sd}
	}
	return moments
}
