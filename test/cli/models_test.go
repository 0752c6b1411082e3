package cli_test

import (
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/mat"
)

var predictionColumns = strings.Fields("column row observed mean sd q05 q50 q95 new_q05 new_q95")

func (f folder) copyExample(name string) {
	must(f.t, os.CopyFS(f.dir, os.DirFS(inCheckout("examples/"+name))))
}

func TestAPythonFunctionMayPrintAndFail(t *testing.T) {
	t.Parallel()
	needs(t, "python3")
	f := newFolder(t)
	f.write("data.csv", "x,site,a,b\n1,north,1.5,\n2,south,,-1\n")
	f.write("helper.py", "def guard(v):\n    return 1 / int(v < 2.5)\n")
	f.write("model.py", `import os
from helper import guard

def simulate(v, data):
    print('{"id": 1, "predictions": [0, 0]}')
    os.write(1, b"no line end")
    guard(v[0])
    assert list(data["site"]) == ["north", "south"] and "a" not in data
    return {"b": [v[1]] * 2, "a": [v[0] * x for x in data["x"]]}
`)
	problem := "parameters:\n  v[2]: normal(0, 1)\n  unused: normal(0, 1)\nmodel:\n  python: model.py:simulate\ndata: data.csv\n" +
		"observations:\n  a: normal(prediction, 0.3)\n  b: normal(prediction, 0.3)\nsettings: {ess: 600}\n"
	f.write("problem.yaml", problem)
	f.run(0, "run", "problem.yaml")
	first, sd := f.summary("results"), 0.3/math.Sqrt(1.09)
	expectMoments(t, first.Parameters, map[string]quantity{"v[1]": {Mean: 1.5 / 1.09, SD: sd}, "v[2]": {Mean: -1 / 1.09, SD: sd}})
	expectText(t, f.read("results/evaluations.csv"), "helper.py:2: ZeroDivisionError")

	f.write("helper.py", "def guard(v):\n    return 1\n")
	if f.run(3, "run", "problem.yaml", "--max-evaluations", "10"); f.summary("results").Run == first.Run {
		t.Error("an edit to an imported module went unnoticed")
	}
	f.write("broken.py", "\nimport no_such_module\n")
	for model, want := range map[string]string{
		"model.py:other": "problem.yaml:5: model.py cannot serve as the model: it has no function other; it has: simulate",
		"lost.py:f":      "problem.yaml:5: no such file",
		"broken.py:f":    "broken.py:2: ModuleNotFoundError",
		"model.py:simulate\n  interpreter: no-such-python": "interpreter cannot start",
	} {
		f.write("problem.yaml", strings.Replace(problem, "model.py:simulate", model, 1))
		expectText(t, f.run(2, "run", "problem.yaml").stderr, want)
		expectText(t, f.run(2, "check", "problem.yaml").stderr, want)
	}
}

func TestTheExamplesOfAFunctionAndOfFiles(t *testing.T) {
	t.Parallel()
	needs(t, "python3")
	needs(t, "awk")
	for problem, truth := range map[string]map[string]float64{
		"simulator/function.yaml": {"room": 21, "start": 88, "rate": 0.05}, "files/problem.yaml": {"level": 2, "rate": 0.3},
	} {
		f := newFolder(t)
		f.run(0, "run", inCheckout("examples/"+problem), "--ess", "200")
		for name, value := range truth {
			got := f.summary("results").Parameters[name]
			expectNear(t, name, got.Mean, value, 3*got.SD)
		}
	}
	expectText(t, newFolder(t).run(0, "check", inCheckout("examples/files/problem.yaml")).stdout, "Wrote input.txt, of 2 lines:\n    | LEVEL_CM ", "\n    Read ")
}

// unruly spoils its inputs, leaves litter, and writes no output where x is above 2.
func unruly(t *testing.T, pause string) (f folder, temporary string) {
	needs(t, "sh")
	needs(t, "awk")
	f, temporary = newFolder(t), t.TempDir()
	f.write("case/solve.sh", `test ! -e litter -a ! -e out.csv -a "$(cat mesh/offset)" = 1 || exit 9
`+pause+`awk -v o="$(cat mesh/offset)" '$1 < 2 { print "y\n" $1 + o > "out.csv" }' in.txt
echo 5 > mesh/offset; mkdir litter`)
	f.write("case/mesh/offset", "1\n")
	f.write("case/out.csv", "y\n1\n")
	f.write("in.tpl", "{{ x }}\n")
	f.write("data.csv", "y\n1\n")
	f.write("problem.yaml", "parameters:\n  x: normal(0, 1)\nmodel:\n  run: [sh, solve.sh]\n  folder: case\n  write: {in.txt: in.tpl}\n  read: {out.csv: y}\n"+
		"data: data.csv\nobservations:\n  y: normal(prediction, 0.3)\nsettings: {ess: 400}\n")
	return f, temporary
}

func TestEachRunOfAProgramGetsAFreshFolder(t *testing.T) {
	t.Parallel()
	f, temporary := unruly(t, "")
	command := f.command(binary, "run", "problem.yaml", "--slots", "4")
	command.Env = append(command.Env, "TMPDIR="+temporary)
	stderr := f.finish(0, command).stderr
	expectMoments(t, f.summary("results").Parameters, map[string]quantity{"x": {SD: 0.3 / math.Sqrt(1.09)}})
	evaluations := f.read("results/evaluations.csv")
	if strings.Contains(evaluations, "exit status") || !strings.Contains(evaluations, "the program wrote no out.csv") || f.read("case/mesh/offset") != "1\n" || f.has("case/litter") {
		t.Error("a run saw what another left, or the user's files were changed")
	}
	kept := regexp.MustCompile(`kept as (\S+):`).FindAllStringSubmatch(stderr, -1)
	if left, _ := filepath.Glob(filepath.Join(temporary, "knothe-[rf]*")); len(kept) != 3 || len(left) != 3 {
		t.Fatalf("%d folders were named, and %q are left", len(kept), left)
	}
	_, err := os.Stat(filepath.Join(kept[0][1], "in.txt"))
	must(t, err)
}

func TestAKillLeavesNoFolderBehind(t *testing.T) {
	t.Parallel()
	f, temporary := unruly(t, "sleep 100\n")
	command := f.command(binary, "run", "problem.yaml", "--slots", "2")
	command.Env = append(command.Env, "TMPDIR="+temporary)
	must(t, command.Start())
	await := func(pattern string, count int) {
		for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
			if found, _ := filepath.Glob(filepath.Join(temporary, pattern)); len(found) == count {
				return
			} else if time.Now().After(deadline) {
				t.Fatalf("want %d of %s, but there are %q", count, pattern, found)
			}
		}
	}
	await("knothe-run-*/case/in.txt", 2)
	must(t, command.Process.Kill())
	_ = command.Wait() // It reports the kill.
	await("knothe-run-*", 0)
}

// linearPosterior is that of independent normal priors and observations design·x with the given covariance.
func linearPosterior(mean, sd []float64, design, noise *mat.Dense, data []float64) (*mat.VecDense, *mat.Dense) {
	var weighted, precision, covariance mat.Dense
	var pulled, posterior mat.VecDense
	if weighted.Solve(noise, design) != nil {
		panic("the noise is singular")
	}
	precision.Mul(design.T(), &weighted)
	pulled.MulVec(weighted.T(), mat.NewVecDense(len(data), data))
	for j := range mean {
		precision.Set(j, j, precision.At(j, j)+1/(sd[j]*sd[j]))
		pulled.SetVec(j, pulled.AtVec(j)+mean[j]/(sd[j]*sd[j]))
	}
	if covariance.Inverse(&precision) != nil {
		panic("the precision is singular")
	}
	posterior.MulVec(&covariance, &pulled)
	return &posterior, &covariance
}

func TestALinearPESTProjectMatchesItsClosedForm(t *testing.T) {
	t.Parallel()
	needs(t, "sh")
	needs(t, "awk")
	f := newFolder(t)
	f.copyExample("pest")
	mean, covariance := linearPosterior([]float64{10, 1}, []float64{2, 1}, mat.NewDense(3, 2, []float64{1, -1, 1, -2, 1, -3}),
		mat.NewDense(3, 3, []float64{0.04, 0, 0, 0, 0.04, 0, 0, 0, 0.04}), []float64{9.6, 8.7, 8.1})
	expectText(t, f.run(0, "run", "case.pst", "--ess", "1000").stderr, "1/sd")
	expectMoments(t, f.summary("results").Parameters, map[string]quantity{
		"level": {Mean: mean.AtVec(0), SD: math.Sqrt(covariance.At(0, 0))}, "slope": {Mean: mean.AtVec(1), SD: math.Sqrt(covariance.At(1, 1))},
	})
	predictions := parseCSV(t, f.read("results/predictions.csv"), append(predictionColumns, "name", "group", "obssd")...)
	for row, well := range []*mat.VecDense{2: mat.NewVecDense(2, []float64{1, -3}), 3: mat.NewVecDense(2, []float64{1, -4})} {
		if well == nil {
			continue
		}
		centre, sd := mat.Dot(well, mean), math.Sqrt(mat.Inner(well, covariance, well))
		expectNear(t, "a forecast's mean", predictions.numbers("mean")[row], centre, 0.15*sd)
		expectNear(t, "its 95% point", predictions.numbers("q95")[row], centre+1.645*sd, 0.25*sd)
		if row == 2 {
			expectNear(t, "a new measurement's", predictions.numbers("new_q95")[row], centre+1.645*math.Hypot(sd, 0.2), 0.3*sd)
		}
	}
	if forecast := predictions.rows[3]; forecast[0] != "h4" || forecast[2] != "" {
		t.Errorf("the forecast's row is %q", forecast)
	}

	f.run(0, "init", "--from", "case.pst")
	_, converted, _ := strings.Cut(f.run(0, "check", "problem.yaml").stdout, "\n")
	converted, _, _ = strings.Cut(converted, "An evaluation takes")
	expectText(t, f.run(0, "check", "case.pst").stdout, converted, "Read h1=")
}

func TestRandomPredictionsAreIntegratedOut(t *testing.T) {
	t.Parallel()
	needs(t, "python3")
	f, noise := newFolder(t), mat.NewDense(4, 4, nil)
	f.copyExample("stochastic")
	noise.Apply(func(i, j int, _ float64) float64 {
		return 0.16*float64(min(i, j)+1) + 0.25*max(0, 1-math.Abs(float64(i-j)))
	}, noise)
	mean, covariance := linearPosterior([]float64{0}, []float64{2}, mat.NewDense(4, 1, []float64{1, 2, 3, 4}), noise, []float64{1.3, 1.9, 3.4, 4.1})
	f.run(0, "run", "problem.yaml")
	expectMoments(t, f.summary("results").Parameters, map[string]quantity{"drift": {Mean: mean.AtVec(0), SD: math.Sqrt(covariance.At(0, 0))}})

	f.write("problem.yaml", strings.Replace(f.read("problem.yaml"), "true", "false", 1))
	expectText(t, f.run(3, "run", "problem.yaml", "--max-evaluations", "600").stderr, "set stochastic: true")
}
