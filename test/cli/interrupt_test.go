//go:build unix

package cli_test

import (
	"bufio"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
)

// stalling answers 300 times, and then hangs for as long as the file "stall" exists.
const stalling = `import itertools, json, os, sys, time
for count, line in zip(itertools.count(), sys.stdin):
    if count == 300 and os.path.exists("stall"):
        print("stalled", file=sys.stderr, flush=True)
        time.sleep(600)
    request = json.loads(line)
    print(json.dumps({"id": request["id"], "log_likelihood": -request["parameters"]["x"] ** 2}), flush=True)
`

func TestCtrlCSaysHowToResume(t *testing.T) {
	t.Parallel()
	needs(t, "python3")
	f := newFolder(t)
	f.write("my problem.yaml", "parameters:\n  x: normal(0, 3)\nmodel:\n  command: [python3, model.py]\n")
	f.write("model.py", stalling)
	f.run(0, "run", "my problem.yaml", "--out", "undisturbed")

	f.write("stall", "")
	run := f.command(binary, "run", "my problem.yaml", "--slots", "1")
	run.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	pipe, err := run.StderrPipe()
	must(t, err)
	must(t, run.Start())
	log := bufio.NewReader(pipe)
	awaitLine(t, log, "stalled")
	expectText(t, f.run(1, "run", "my problem.yaml").stderr, "another coordinator")
	// A terminal signals the whole foreground group.
	must(t, syscall.Kill(-run.Process.Pid, syscall.SIGINT))
	farewell, err := io.ReadAll(log)
	must(t, err)
	if err := run.Wait(); run.ProcessState.ExitCode() != 1 {
		t.Fatalf("the interrupted run ended with %v:\n%s", err, farewell)
	}
	_, hint, found := strings.Cut(string(farewell), "run the same command again:\n")
	if !found || f.has("results/summary.json") {
		t.Fatalf("want a hint and no results, got:\n%s", farewell)
	}
	expectText(t, f.read("results/interim/summary.json"), `"status": "interim"`)

	must(t, os.Remove(f.path("stall")))
	expectText(t, f.finish(0, f.command("sh", "-c", hint)).stderr, "Resumed: ")
	if f.read("results/draws.csv") != f.read("undisturbed/draws.csv") {
		t.Error("the resumed run gave other draws than an undisturbed one")
	}
}
