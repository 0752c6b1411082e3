package problem

import (
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestEditsAfterLoading(t *testing.T) {
	write := func(text string) func(string) error {
		return func(path string) error { return os.WriteFile(path, []byte(text), 0o600) }
	}
	for name, c := range map[string]struct {
		file    string
		edit    func(path string) error
		refused bool
	}{
		"a script":            {"sim.py", write("new"), true},
		"a longer script":     {"sim.py", write("old and more"), true},
		"an argument":         {"input.txt", write("other"), true},
		"a listed file":       {"mesh.msh", write("old and more"), true},
		"a file removed":      {"mesh.msh", os.Remove, true},
		"the data it reads":   {"data.csv", write("y\n22\n"), true},
		"saved as it was":     {"sim.py", write("old"), false},
		"a tally of its runs": {"input.txt", write("old and more"), false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := replying(`"log_likelihood": A`, "  files: [mesh.msh]\ndata: data.csv").with(t, "problem.yaml", "']", "', sim.py, input.txt]")
			f["sim.py"], f["input.txt"], f["mesh.msh"] = "old", "old", "old"
			p := f.load(t)
			path := filepath.Join(filepath.Dir(p.Path), c.file)
			if err := c.edit(path); err != nil {
				t.Fatal(err)
			}
			// A file system's clock may not have moved since the file was made.
			_ = os.Chtimes(path, time.Time{}, time.Now().Add(time.Hour))
			m := p.NewModel(slog.New(slog.DiscardHandler))
			defer m.Close()
			_, err := m.Evaluate(t.Context(), []float64{1, 2, 3})
			if (err != nil) != c.refused || (c.refused && !strings.Contains(err.Error(), c.file+" has changed")) {
				t.Errorf("got the error %v", err)
			}
		})
	}
}

func TestAnEditDuringAnEvaluationVoidsIt(t *testing.T) {
	if _, err := exec.LookPath("sh"); err != nil {
		t.Skip("there is no shell:", err)
	}
	p := files{
		"problem.yaml": "parameters:\n  a: normal(0, 1)\nmodel:\n  command: [sh, sim.sh]\n  files: [mesh.msh]",
		"sim.sh":       `read request; echo refined > mesh.msh; echo '{"id": 1, "log_likelihood": 0}'`,
		"mesh.msh":     "coarse",
	}.load(t)
	m := p.NewModel(slog.New(slog.DiscardHandler))
	defer m.Close()
	if _, err := m.Evaluate(t.Context(), []float64{1}); err == nil || !strings.Contains(err.Error(), "mesh.msh has changed") {
		t.Errorf("got the error %v", err)
	}
}
