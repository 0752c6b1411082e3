//go:build unix

package integration

import (
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
)

const predictedDraws = 60

// predict starts a prediction from a result whose a runs evenly from 0 to 1, with b = -2a.
func (tr *trial) predict(problem string) *process {
	tr.t.Helper()
	draws := "a,b\n"
	for i := range predictedDraws {
		a := (float64(i) + 0.5) / predictedDraws
		draws += fmt.Sprintf("%g,%g\n", a, -2*a)
	}
	must(tr.t, os.MkdirAll(tr.path("earlier"), 0o700))
	tr.write("earlier/draws.csv", draws)
	tr.write("earlier/summary.json", `{"kind": "posterior", "status": "converged"}`)
	return tr.start("coordinator", "predict", problem, "--from", "earlier", "--no-recheck", "--nats", tr.nats.url, "--store", tr.store)
}

func TestEveryKindOfModelPredictsOnWorkers(t *testing.T) {
	const sumControl = "pcf\n* control data\nrestart estimation\n2 1 1 0 1\n1 1 double point\n10 -3 0.3 0.03 10\n10 10 0.001\n0.1\n30 0.005 4 4 0.005 4\n0 0 0\n" +
		"* parameter groups\nall relative 0.01 0 switch 2 parabolic\n" +
		"* parameter data\na none relative 0.5 -3 3 all 1 0 1\nb none relative 0.5 -3 3 all 1 0 1\n" +
		"* observation groups\nall\n* observation data\nsum 1.5 2 all\n" +
		"* model command line\nawk -f case/solve.awk in.txt\n* model input/output\npest.tpl in.txt\nout.ins out.csv\n"
	server := &bridgeServer{t: t, dialect: umbridgeDialects["c++"]}
	server.listen("127.0.0.1:0")
	withModel := func(model string) string { return linearPriors + "model:\n  " + model + "\n" + linearData }
	for _, kind := range []struct{ name, needs, file, text string }{
		{"expression", "sh", "problem.yaml", linearPriors + "data: data.csv\nobservations:\n  y: normal(a + b, 0.5)\n"},
		{"ode", "sh", "problem.yaml", linearPriors + "model:\n  ode: {initial: {x: a}, equations: {x: b}}\ndata: times.csv\nobservations:\n  y: normal(x, 0.5)\n"},
		{"python", "python3", "problem.yaml", withModel("python: model.py:simulate")},
		{"command", "awk", "problem.yaml", withModel("command: [sh, lines.sh]")},
		{"run", "awk", "problem.yaml", withModel("run: [awk, -f, solve.awk, in.txt]\n  folder: case\n  write: {in.txt: in.tpl}\n  read: {out.csv: y}")},
		{"umbridge", "sh", "problem.yaml", withModel(fmt.Sprintf(`umbridge: {url: "http://%s", name: forward, returns: predictions, config: {sensors: 3}}`, server.address))},
		{"pest", "awk", "case.pst", sumControl},
	} {
		t.Run(kind.name, func(t *testing.T) {
			t.Parallel()
			if _, err := exec.LookPath(kind.needs); err != nil {
				t.Skip(err)
			}
			tr := onCluster(t)
			must(t, os.Mkdir(tr.path("case"), 0o700))
			for name, text := range map[string]string{
				"model.py":       "def simulate(a, b):\n    return [a + b, a - b, a]\n",
				"lines.sh":       `while read -r line; do echo "$line" | awk -F '[:,}]' '{ printf "{\"id\": %s, \"predictions\": [%.17g, 0, 0]}\n", $2, $5 + $7 }'; done`,
				"case/solve.awk": `{ printf "y\n%.17g\n%.17g\n%.17g\n", $1 + $2, $1 - $2, $1 > "out.csv" }`,
				"in.tpl":         "{{ a }} {{ b }}\n", "pest.tpl": "ptf ~\n~a                  ~ ~b                  ~\n", "out.ins": "pif @\nl2 !sum!\n",
				"data.csv": linearTable(), "times.csv": "t,y\n1,1.5\n", kind.file: kind.text,
			} {
				tr.write(name, text)
			}
			tr.start("likelihood-worker", "--nats", tr.nats.url, "--problem", kind.file, "--slots", "1").says("ready for tasks")
			tr.predict(kind.file).exits(0)
			rows, err := csv.NewReader(strings.NewReader(tr.read("predictions/predictions.csv"))).ReadAll()
			must(t, err)
			if mean, err := strconv.ParseFloat(rows[1][3], 64); err != nil || math.Abs(mean+0.5) > 1e-6 {
				t.Errorf("the mean of a + b is %s, want -0.5", rows[1][3])
			}
		})
	}
}

func TestAKilledPredictionResumesWithoutARunLost(t *testing.T) {
	t.Parallel()
	tr := onCluster(t)
	tr.write("problem.yaml", tr.read("problem.yaml")+"derived:\n  sum: a + b\n")
	tr.likelihoodWorker("only")
	held := tr.tally.hold(predictedDraws / 2)
	first := tr.predict("problem.yaml")
	held.await()
	first.kill()
	held.release()
	tr.predict("problem.yaml").exits(0)
	if calls, points := tr.tally.totals(); points != predictedDraws || calls != points {
		t.Errorf("%d calls at %d points, want %d of each", calls, points, predictedDraws)
	}
}
