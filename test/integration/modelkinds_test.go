//go:build unix

package integration

import (
	"os"
	"os/exec"
	"testing"
)

func TestFunctionsAndProgramsWithFilesRunOnWorkers(t *testing.T) {
	for needed, model := range map[string]string{
		"python3": "model:\n  python: model.py:simulate\n",
		"awk":     "model:\n  run: [awk, -f, solve.awk, in.txt]\n  folder: case\n  write: {in.txt: in.tpl}\n  read: {out.csv: y}\n",
	} {
		t.Run(needed, func(t *testing.T) {
			t.Parallel()
			if _, err := exec.LookPath(needed); err != nil {
				t.Skip(err)
			}
			tr := onCluster(t)
			must(t, os.Mkdir(tr.path("case"), 0o700))
			tr.write("model.py", "def simulate(a, b):\n    return [a + b, a - b, a]\n")
			tr.write("case/solve.awk", `{ printf "y\n%.17g\n%.17g\n%.17g\n", $1 + $2, $1 - $2, $1 > "out.csv" }`)
			tr.write("in.tpl", "{{ a }} {{ b }}\n")
			tr.write("data.csv", linearTable())
			tr.write("problem.yaml", linearPriors+model+linearData)
			tr.likelihoodWorker("only")
			tr.fitWorker()
			tr.coordinator("--ess", "500").exits(0)
			tr.wantLinearPosterior()
		})
	}
}
