package problem

import (
	"log/slog"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// changedParts names the parts that an edit changes.
func changedParts(t *testing.T, base files, file, old, replacement string) string {
	t.Helper()
	a, b := base.load(t).Parts, base.with(t, file, old, replacement).load(t).Parts
	var changed []string
	for name, isSame := range map[string]bool{
		"simulator": a.Simulator == b.Simulator, "layout": a.Layout == b.Layout, "sources": maps.Equal(a.Sources, b.Sources), "priors": a.Priors == b.Priors,
		"observations": a.Observations == b.Observations, "observed": a.Observed == b.Observed, "columns": a.Columns == b.Columns,
	} {
		if !isSame {
			changed = append(changed, name)
		}
	}
	slices.Sort(changed)
	return strings.Join(changed, " ")
}

func TestAnODEsPartsAreToldApart(t *testing.T) {
	const file = "problem.yaml"
	base := files{
		file: "parameters:\n  k: uniform(0, 2)\nconstants: {u0: 10, sd: 1, c: 3}\nmodel:\n  ode:\n    group: g\n    let: {flux: k*u*c, seen: 2*u}\n" +
			"    initial: {u: u0*dose, v: 0}\n    equations: {u: -flux, v: flux}\ndata: data.csv\nobservations:\n  y: normal(seen, sd*w)\n",
		"data.csv": "g,t,dose,w,y,note\na,1,5,1,2.5,p\nb,2,6,1.5,3.5,q\n",
	}
	for _, e := range [][4]string{
		{file, "0, 2)", "0, 3)", "priors"}, {file, "sd: 1", "sd: 2", "observations"}, {file, "normal(", "cauchy(", "observations"}, {file, "2*u", "3*u", "observations"},
		{file, "u0: 10", "u0: 9", "simulator"}, {file, "c: 3", "c: 4", "simulator"}, {file, "k*u*c", "k*c", "simulator"}, {file, "2*u", "2*v", "layout observations"},
		{file, "ode:", "ode:\n    rtol: 1e-3", "simulator"},
		{"data.csv", "2.5", "2.6", "observed"}, {"data.csv", "1.5", "1.6", "columns"}, {"data.csv", ",p", ",r", ""},
		{"data.csv", "a,1", "a,3", "columns layout"}, {"data.csv", ",6", ",7", "columns simulator"},
	} {
		if got := changedParts(t, base, e[0], e[1], e[2]); got != e[3] {
			t.Errorf("%q in place of %q changes %q, want %q", e[2], e[1], got, e[3])
		}
	}
}

var importing = files{
	"problem.yaml": "parameters:\n  a: normal(0, 1)\nmodel:\n  command: [python3, model.py]\ndata: data.csv\nobservations:\n  y: normal(prediction, 1)\n",
	"data.csv":     "y\n1\n",
	"model.py": `"""See plot.py."""
import os, physics as p  # import plot
sys.path.insert(0, os.path.join(os.path.dirname(__file__), "lib"))
from pkg.solver import (
    step,
)
def f():
    import extra
    run(["sh", "tools/mesh.sh", "data.csv", "# one"], open(os.path.join("inputs", "Rain fall.txt")), "run.log")
`,
	"physics.py": "", "plot.py": "", "lib/extra.py": "", "pkg/__init__.py": "", "pkg/solver.py": "from . import grid\nfrom ..top import x", "pkg/grid.py": "", "pkg/unused.py": "",
	"top.py": "", "tools/mesh.sh": "cat mesh.geo\n# notes.txt", "tools/mesh.geo": "", "inputs/Rain fall.txt": "", "notes.txt": "", "run.log": "",
}

func TestImportsAndNamedFilesAreFound(t *testing.T) {
	with := func(model string, others files) files {
		others["problem.yaml"], others["data.csv"] = strings.Replace(importing["problem.yaml"], "command: [python3, model.py]", model, 1), "y\n1\n"
		return others
	}
	const modules, inputs = "lib/extra.py model.py physics.py pkg/__init__.py pkg/grid.py pkg/solver.py top.py", "inputs/Rain fall.txt tools/mesh.geo tools/mesh.sh"
	for name, c := range map[string]struct {
		files               files
		sources, neighbours string
	}{
		"a command":  {importing, modules, inputs},
		"a function": {with("python: model.py:f", maps.Clone(importing)), modules, inputs},
		"R": {with("command: [Rscript, m.R, k.txt]", files{"m.R": `source("R/a.R") # x` + "\n# source('plot.R')", "R/a.R": "", "plot.R": "", "k.txt": ""}),
			"R/a.R m.R", "k.txt"},
		"a program": {with("run: [sh, go.sh, case]\n  write: {in.txt: in.tpl}\n  read: {out.csv: y}", files{
			"go.sh": "solve top.nam; echo >> $DIR/calls.txt", "top.nam": "grid.dat", "grid.dat": "", "case.dis": "", "in.tpl": "{{ a }} rain.txt", "rain.txt": "",
			"calls.txt": "", "plot.py": "", "notes.txt": "",
		}), "go.sh in.tpl", "calls.txt case.dis grid.dat rain.txt top.nam"},
	} {
		p := c.files.load(t)
		sources, neighbours := slices.Sorted(maps.Keys(p.Parts.Sources)), slices.Sorted(maps.Keys(p.Neighbours().Records()))
		if strings.Join(sources, " ") != c.sources || strings.Join(neighbours, " ") != c.neighbours {
			t.Errorf("%s has the sources %q and the neighbours %q", name, sources, neighbours)
		}
	}
}

func TestAModuleMatchesWorkersButNamesNoRun(t *testing.T) {
	before, after := importing.load(t), importing.with(t, "physics.py", "", "g = 9").load(t)
	if before.Fingerprint == after.Fingerprint || before.RunHash(before.Options) != after.RunHash(after.Options) {
		t.Error("the fingerprint should change, and the run's hash stay as released")
	}
	for _, e := range [][3]string{{"# import plot", "# other\n\n    # more", ""}, {"# one", "# two", "sources"}, {"    import extra", "import extra", "sources"}} {
		if got := changedParts(t, importing, "model.py", e[0], e[1]); got != e[2] {
			t.Errorf("%q in place of %q changes %q, want %q", e[1], e[0], got, e[2])
		}
	}
}

func loadShell(t *testing.T, args, script string) (p *Problem, write func(name, text string)) {
	if _, err := exec.LookPath("sh"); err != nil {
		t.Skip("there is no shell:", err)
	}
	p = files{"problem.yaml": "parameters:\n  a: normal(0, 1)\nmodel:\n  command: [sh, sim.sh" + args + "]", "sim.sh": script, "lib.sh": "k=1", "k.txt": "1", "last.txt": "none"}.load(t)
	// It keeps the file's time.
	return p, func(name, text string) {
		path := filepath.Join(filepath.Dir(p.Path), name)
		info, err := os.Stat(path)
		if err != nil || os.WriteFile(path, []byte(text), 0o600) != nil || os.Chtimes(path, time.Time{}, info.ModTime()) != nil {
			t.Fatal("cannot write", name)
		}
	}
}

const answeringK = `
i=0; while read request; do i=$((i+1)); echo $i > last.txt; echo "{\"id\": $i, \"log_likelihood\": $k$i}"; done`

func TestAnEditThatKeepsSizeAndTimeStopsTheModelButAnOutputDoesNot(t *testing.T) {
	p, write := loadShell(t, ", last.txt", ". ./lib.sh"+answeringK)
	m := p.NewModel(slog.New(slog.DiscardHandler))
	defer m.Close()
	for range 2 {
		if e, err := m.Evaluate(t.Context(), []float64{1}); err != nil || e.Failure != "" {
			t.Fatal(e, err)
		}
	}
	write("lib.sh", "k=2")
	if _, err := m.Evaluate(t.Context(), []float64{1}); err == nil || !strings.Contains(err.Error(), "lib.sh has changed") {
		t.Errorf("got the error %v", err)
	}
}

func TestAWorkersSimulatorStartsAnewForAnEditedInputAlone(t *testing.T) {
	p, write := loadShell(t, "", "k=$(cat k.txt)"+answeringK)
	m := p.NewLastingModel(slog.New(slog.DiscardHandler))
	defer func() { m.Close() }()
	for i, want := range []float64{11, 12, 13, 21, 22} {
		if i == 3 {
			write("k.txt", "2")
		}
		if e, err := m.Evaluate(t.Context(), []float64{1}); err != nil || e.LogLikelihood != want {
			t.Fatalf("got %v, %v; want %g", e, err, want)
		}
	}
}
