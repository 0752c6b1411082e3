package cli_test

import (
	"bufio"
	"regexp"
	"strings"
	"testing"
)

func TestEachKindOfInitRuns(t *testing.T) {
	t.Parallel()
	// The values with which each kind's data were simulated.
	for kind, truth := range map[string]map[string]float64{
		"ode":      {"rate": 0.5, "capacity": 12, "start": 0.2, "noise": 0.08},
		"python":   {"initial": 88, "room": 21, "tau": 24, "noise": 0.5},
		"umbridge": {"stiffness": 40, "tilt": 1.5},
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			f := newFolder(t)
			expectText(t, f.run(0, "init", kind, "my work").stdout, "coordinator run 'my work")
			if kind != "ode" {
				needs(t, "python3")
			}
			if kind == "umbridge" {
				f.write("my work/problem.yaml", strings.Replace(f.read("my work/problem.yaml"), "http://127.0.0.1:4242", f.serve("my work/server.py"), 1))
			}
			f.run(0, "check", "my work/problem.yaml")
			f.run(0, "run", "my work/problem.yaml")
			s := f.summary("results")
			for name, value := range truth {
				expectNear(t, name, s.Parameters[name].Mean, value, 3*s.Parameters[name].SD)
			}
			if len(s.Warnings) > 0 {
				t.Errorf("a first run should have no warnings: %q", s.Warnings)
			}
		})
	}
}

// serve starts the template's server on a free port, and returns its URL.
func (f folder) serve(script string) string {
	f.t.Helper()
	server := f.command("python3", script)
	server.Env = append(server.Env, "PORT=0")
	stdout, err := server.StdoutPipe()
	must(f.t, err)
	must(f.t, server.Start())
	f.t.Cleanup(func() { _ = server.Wait() }) // the test's end kills it
	greeting, err := bufio.NewReader(stdout).ReadString('\n')
	must(f.t, err)
	return regexp.MustCompile(`http://[0-9.:]+`).FindString(greeting)
}

func TestHelpVersionAndCompletion(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	reference := folder{t, checkout}.read("docs/commands.md")
	for _, command := range strings.Fields("init check run runs sample logpdf simulate learn status") {
		help := f.run(0, command, "--help").stdout
		expectText(t, help, "Examples:\n  coordinator "+command)
		expectText(t, reference, "## "+command+"\n")
		expectText(t, reference, regexp.MustCompile(`--[a-z-]+`).FindAllString(help, -1)...)
	}
	expectText(t, f.run(0, "--version").stdout, "coordinator version ")
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		expectText(t, f.run(0, "completion", shell).stdout, "__complete")
	}
	expectText(t, f.run(0, "__complete", "init", "").stdout, "ode\npython\numbridge\n")
	expectText(t, f.run(0, "__complete", "run", "").stdout, "yaml\n")
}
