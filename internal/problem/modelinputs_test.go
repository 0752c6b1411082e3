package problem

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// seenBy has parameters of which a model needs only x and a.
func seenBy(model string, others files) files {
	all := files{
		"problem.yaml": "parameters:\n  s: lognormal(0, 1)\n  x[2]: normal(0, 1)\n  a: normal(0, 1)\nderived: {twice: 2*a}\nmodel:\n  " + model +
			"\ndata: data.csv\nobservations:\n  y: normal(prediction, s*w)\n",
		"data.csv": "t,w,y,site\n1,1,1,north\n2,1,2,south\n",
	}
	maps.Copy(all, others)
	return all
}

func TestTheModelsOwnInputsAreKnown(t *testing.T) {
	function := func(code string) files { return seenBy("python: m.py:f", files{"m.py": code}) }
	const own, all = "[1 2 3]", "[0 1 2 3]"
	for name, c := range map[string]struct {
		files         files
		places, given string
	}{
		"a command":             {seenBy("command: [solve]", nil), all, ""},
		"a list":                {seenBy("command: [solve]\n  parameters: [a, x]", nil), own, ""},
		"a table that it opens": {seenBy("command: [sh, m.sh]", files{"m.sh": "cut -f1 data.csv"}), all, "t"},
		"templates":             {seenBy("run: [solve]\n  write: {in: in.tpl}\n  read: {out: y}", files{"in.tpl": "{{ twice }} {{ x[1] }}"}), own, ""},
		"an ODE":                {decay, "[0]", ""},
		"a function":            {function("def g(s): pass\n@njit(cache=True)\ndef f(\n  x: Dict[str, int],  # s,\n  a=\"s, )\",\n):\n  'def f(s)'\n"), own, ""},
		"picked columns":        {function("def f(x, a, data):\n  \"\"\"Uses data.\"\"\"\n  return data['t']\ndef g(data): return data\n"), own, "t"},
		"all columns":           {function("def f(x, a, data):\n  t = [\n1]\n  return g(data)\n"), own, "site t w"},
		"any keyword":           {function("def f(a, **rest): pass"), all, ""},
		"an unknown decorator":  {function("@wrap(\n  1,\n)\ndef f(a, data): data['t']"), all, "site t w"},
		"a second binding":      {function("def f(a): pass\nf = wrap(f)"), all, ""},
		"a package's function":  {seenBy("python: pkg:f", files{"pkg/__init__.py": "from .core import f", "pkg/core.py": "def f(x, a): pass"}), own, ""},
		"an installed module":   {seenBy("python: far.away:f", nil), all, "site t w"},
	} {
		p := c.files.load(t)
		if places, given := fmt.Sprint(p.ModelInputs()), strings.Join(slices.Sorted(maps.Keys(p.Parts.GivenData)), " "); places != c.places || given != c.given {
			t.Errorf("%s sees the parameters %s and the columns %q", name, places, given)
		}
	}
}

func TestOnlyListedParametersAreSent(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request struct{ Input [][]float64 }
		if _ = json.NewDecoder(r.Body).Decode(&request); r.URL.Path == "/Evaluate" {
			fmt.Fprintf(w, `{"output": [[%g, %g]]}`, request.Input[0][0], request.Input[0][2])
			return
		}
		fmt.Fprint(w, `{"protocolVersion": 1.0, "models": ["m"], "support": {"Evaluate": true}, "inputSizes": [3], "outputSizes": [2]}`)
	}))
	defer server.Close()
	for model, want := range map[string][]float64{`command: [$SELF, reply, '"predictions": X']`: {2, 3}, "umbridge: {url: '" + server.URL + "'}": {4, 3}} {
		if got := evaluate(t, seenBy(model+"\n  parameters: [a, x]", nil).load(t), 1, 2, 3, 4); !slices.Equal(got.Predictions, want) {
			t.Errorf("%s gave %+v", model, got)
		}
	}
}

func TestMisusedKeysOfAModelAreRefused(t *testing.T) {
	for model, want := range map[string]string{
		"command: [m]\n  parameters: [a, xx]": `:8: there is no parameter "xx"`, "command: [m]\n  parameters: [a, a]": "listed twice",
		"command: [m]\n  parameters: [twice]": "can get only parameters", "command: [m]\n  parameters: []": "a list of the parameters",
		"run: [m]\n  parameters: [a]": "its templates", "command: [m]\n  cores: 0": "a whole number from 1", "umbridge: {url: 'http://localhost:1'}\n  cores: 2": "a server has its own",
		"python: a-b:f": "package.module:simulate",
	} {
		if _, err := Load(seenBy(model, nil).write(t)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", model, err, want)
		}
	}
}

func TestOtherParametersLeaveTheModelAsItWas(t *testing.T) {
	const file = "problem.yaml"
	function, command := seenBy("python: m.py:f", files{"m.py": "def f(x, a, c=1): pass"}), seenBy("command: [m]", nil)
	added := command.with(t, file, "derived", "  c: normal(0, 1)\nderived")
	for name, c := range map[string]struct {
		before, after files
		isSame        bool
	}{
		"one that a function ignores":      {function, function.with(t, file, "  x[2]", "  d: normal(0, 1)\n  x[2]"), true},
		"one that takes a default's place": {function, function.with(t, file, "  x[2]", "  c: normal(0, 1)\n  x[2]"), false},
		"a longer vector":                  {function, function.with(t, file, "x[2]", "x[3]"), false},
		"one that a command gets":          {command, added, false},
		"one that a new list leaves out":   {command, added.with(t, file, "[m]", "[m]\n  parameters: [s, x, a]"), true},
		"a list in another order":          {command, added.with(t, file, "[m]", "[m]\n  parameters: [x, s, a]"), false},
	} {
		then, now := c.before.load(t), c.after.load(t)
		if now.TakesAsBefore(then.Parts, then.Parameters) != c.isSame || !now.ReturnsAsBefore(then.Parts, then.Parameters) || now.Parts.Simulator != then.Parts.Simulator {
			t.Errorf("with %s, the model should be the same: %v", name, c.isSame)
		}
	}
}

func TestFilesBehindALinkArePartOfTheModelButNameNoRun(t *testing.T) {
	path := seenBy("command: [m]\n  files: [inputs]", files{"inputs/own.txt": "", "elsewhere/mesh.txt": "1"}).write(t)
	dir := filepath.Dir(path)
	unlinked := mustLoad(t, path)
	for link, target := range map[string]string{"inputs/meshes": "../elsewhere", "elsewhere/loop": "../inputs", "inputs/up": ".."} {
		if err := os.Symlink(target, filepath.Join(dir, link)); err != nil {
			t.Skip(err)
		}
	}
	before := mustLoad(t, path)
	if err := os.WriteFile(filepath.Join(dir, "elsewhere/mesh.txt"), []byte("2"), 0o600); err != nil {
		t.Fatal(err)
	}
	after, name := mustLoad(t, path), "inputs/meshes/mesh.txt"
	if after.Fingerprint == before.Fingerprint || after.Parts.FurtherSources[name] == before.Parts.FurtherSources[name] || after.RunHash(after.Options) != unlinked.RunHash(after.Options) {
		t.Errorf("the files went from %v to %v", before.Parts.FurtherSources, after.Parts.FurtherSources)
	}
}

// interpreterWith returns one that can import the modules.
func interpreterWith(t *testing.T, modules string) string {
	for _, name := range []string{DefaultInterpreter(), "/usr/bin/python3"} {
		if path, err := exec.LookPath(name); err == nil && exec.Command(path, "-c", "import "+modules).Run() == nil {
			return path
		}
	}
	t.Skip("this needs Python with", modules)
	return ""
}

func TestFunctionsAreFoundInPackagesAndCannotLoseRequests(t *testing.T) {
	python := interpreterWith(t, "sys")
	home := t.TempDir()
	t.Setenv("HOME", home)
	if err := os.WriteFile(filepath.Join(home, "python"), []byte("#!/bin/sh\nexec "+python+` "$@"`), 0o700); err != nil || python[0] != '/' {
		t.Skip("this needs a shell")
	}
	code := files{
		"src/pkg/__init__.py": "GAIN = 2", "src/pkg/laws.py": "from . import GAIN\ndef law(a): return GAIN * a",
		"src/pkg/sub/model.py": "import subprocess\nfrom ..laws import law\ndef f(a):\n  return [law(a), len(subprocess.check_output(['cat'], close_fds=False))]",
		"src/pkg/plain.py":     "from pkg.sub.model import f",
	}
	for _, source := range []string{"src/pkg/sub/model.py", "src/pkg/plain.py", "pkg.sub.model"} {
		if source == "pkg.sub.model" {
			t.Setenv("PYTHONPATH", "src")
		}
		all := seenBy("python: "+source+":f\n  interpreter: ~/python\n  timeout: 1m", code)
		p := all.load(t)
		if got := evaluate(t, p, 1, 0, 0, 4); !slices.Equal(got.Predictions, []float64{8, 0}) {
			t.Errorf("%s gave %+v", source, got)
		}
		if all.with(t, "src/pkg/__init__.py", "2", "3").load(t).Fingerprint == p.Fingerprint {
			t.Errorf("an edit of the package of %s goes unseen", source)
		}
	}
}

func TestFunctionsMayReturnAnyKindOfTable(t *testing.T) {
	const dates, mismatch = `pd.to_datetime(["2020-01-01", "2020-01-02"])`, "do not line up"
	cases := [][2]string{
		{`{"y": [5, 6], "when": [date.today()] * 2, "solver": object(), "site": ["north", "south"]}`},
		{`[{"t": 1, "y": 5}, {"t": 2, "y": 6}]`},
		{`namedtuple("R", "y steps")([5, 6], 17)`},
		{`{"predictions": [5, 6], "steps": 17}`},
		{`np.array([(1, 5), (2, 6)], dtype=[("t", "f4"), ("y", "f8")])`},
		{`pd.DataFrame({"day": ` + dates + `, "y": [5, 6], "t": data["t"]})`},
		{`{"day": data["day"], "y": [5, 6]}`},
		{`pd.Series([5, 6], index=` + dates + `)`},
		{`xr.DataArray([5, 6])`},
		{`xr.DataArray([5, 6], coords={"day": ` + dates + `})`},
		{`xr.DataArray([[0, 5], [0, 6]], coords={"t": [1, 2], "kind": ["x", "y"]})`},
		{`xr.Dataset({"y": ("t", [5, 6]), "state": (("t", "k"), np.eye(2))}, coords={"t": [1.0, 2.0]})`},
		{`{"y": [5, 6], "t": [0, 1]}`, mismatch},
		{`pd.DataFrame({"y": [5, 6], "site": ["south", "north"]}).set_index("site")`, mismatch},
		{`xr.DataArray([5, 6], coords={"day": ` + dates + `[::-1]})`, mismatch},
		{`{"z": [5, 6]}`, `lacks the observed column "y"; it has: z`},
	}
	code := "from collections import namedtuple\nfrom datetime import date\nimport numpy as np, pandas as pd, xarray as xr\ndef f(a, data):\n"
	for i, c := range cases {
		code += fmt.Sprintf("  if a == %d: return %s\n", i, c[0])
	}
	m := seenBy("python: m.py:f\n  interpreter: "+interpreterWith(t, "pandas, xarray"), files{
		"m.py": code, "data.csv": "t,w,y,site,day\n1,1,1,north,2020-01-01\n2,1,2,south,2020-01-02\n",
	}).load(t).NewModel(slog.New(slog.DiscardHandler))
	defer m.Close()
	for i, c := range cases {
		got, err := m.Evaluate(t.Context(), []float64{1, 0, 0, float64(i)})
		if c[1] == "" && !slices.Equal(got.Predictions, []float64{5, 6}) || !strings.Contains(fmt.Sprint(got.Failure, err), c[1]) {
			t.Errorf("%s gave %+v, %v", c[0], got, err)
		}
	}
}

func TestAnOutputThatIsANamedPipeFailsThePoint(t *testing.T) {
	if _, err := exec.LookPath("mkfifo"); err != nil {
		t.Skip(err)
	}
	t.Setenv("TMPDIR", t.TempDir())
	wantFailure(t, seenBy("run: [mkfifo, out]\n  write: {in: in.tpl}\n  read: {out: y}", files{"in.tpl": "{{ a }}"}).load(t), "named pipe", 1, 0, 0, 0)
}

func TestCommandsWhoseFailureWouldGoUnnoticedGetANote(t *testing.T) {
	for args, isNoted := range map[string]bool{`-c, "a\nb"`: true, `-ec, "a\nb"`: false, `-c, "a &&\nb\n"`: false, `-c, "set -eu\na\nb"`: false} {
		p := seenBy("run: [sh, "+args+"]\n  write: {in: in.tpl}\n  read: {out: y}", files{"in.tpl": "{{ a }}"}).load(t)
		if strings.Contains(fmt.Sprint(p.Notes), "-ec") != isNoted {
			t.Errorf("%s has the notes %q", args, p.Notes)
		}
	}
}
