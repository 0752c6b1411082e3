//go:build unix

package integration

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/test/s3test"
)

// licensed is the linear problem's likelihood. The 150th run takes its licence away.
const licensed = `
import json, os, sys

def likelihood(a, b):
    with open("calls.log", "a") as calls:
        calls.write(".")
    if os.path.getsize("calls.log") >= 150 and not os.path.exists("renewed.log"):
        raise RuntimeError("no licence")
    return -2 * ((1.5 - a - b) ** 2 + (0.25 - a + b) ** 2 + (1.25 - a) ** 2)

if __name__ == "__main__":
    for request in map(json.loads, sys.stdin):
        print(json.dumps({"id": request["id"], "log_likelihood": likelihood(**request["parameters"])}))
`

func needPython(t *testing.T) {
	if _, err := exec.LookPath("python3"); err != nil {
		t.Skip(err)
	}
}

func TestSimulatorThatFailsEverywherePausesTheRun(t *testing.T) {
	t.Parallel()
	needPython(t)
	for kind, model := range map[string]string{
		"python":  "python: model.py:likelihood",
		"command": "command: [python3, model.py]",
		"run":     "run: [sh, model.sh]\n  folder: case\n  write: {in.txt: in.tpl}\n  read: {out.csv: value}",
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			l := newLab(t)
			l.write("model.py", licensed)
			l.write("case/in.tpl", "{{ a }}")
			l.write("case/model.sh", `printf . >> "$LAB/calls.log"
if [ $(wc -c < "$LAB/calls.log") -ge 150 ] && [ ! -e "$LAB/renewed.log" ]; then echo no licence; exit 1; fi
printf 'value\n0\n' > out.csv`)
			l.write("problem.yaml", linearPriors+"model:\n  "+model+"\n")
			run := l.with("LAB="+l.dir).start("coordinator", "run", "problem.yaml", "--ess", "300", "--slots", "2")
			run.says("paused: the simulator fails even at points where it worked before")
			l.write("renewed.log", "")
			run.exits(0, "no licence", "the simulator works again")
			if failed := l.modelSummary().Failed; failed > 0 {
				t.Errorf("%d points failed", failed)
			}
		})
	}
}

func TestSimulatorsDoNotInheritKnothesCredentials(t *testing.T) {
	t.Parallel()
	needPython(t)
	s3 := s3test.Start(t)
	const token, key = "KNOTHE_NATS_TOKEN", "AWS_SECRET_ACCESS_KEY"
	// It notes its variables at each start, of which the first is a mere trial.
	const spy = `
import os
with open(os.environ["SEEN"], "a") as seen:
    print([name for name in ("` + token + `", "` + key + `") if name in os.environ], file=seen)

def likelihood(a):
    return 0.0
`
	const function, files = "python: model.py:likelihood", "run: [python3, model.py]\n  write: {in.txt: in.tpl}\n  read: {out.csv: value}"
	for _, c := range []struct{ model, command, setting, want string }{
		{function, "check", "", "['" + key + "']"},
		{files, "check", "KNOTHE_STORE=s3://bucket", "[]"},
		{function, "run --ess 100 --store s3://bucket", "", "[]"},
		{function, "run --ess 100 --store folder", "KNOTHE_STORE=s3://bucket", "['" + key + "']"},
		{function, "run --ess 100 --store s3://bucket/other", "KNOTHE_PASS_ENV=" + key, "['" + key + "']"},
	} {
		l := newLab(t)
		l.write("model.py", spy+`open("out.csv", "w").write("value\n0\n")`)
		l.write("in.tpl", "{{ a }}")
		l.write("problem.yaml", linearPriors+"model:\n  "+c.model+"\n")
		env := append(s3.Env(), token+"=t0ken", "SEEN="+l.path("seen.log"))
		l.with(append(env, strings.Fields(c.setting)...)...).start("coordinator", append(strings.Fields(c.command), "problem.yaml")...).exits(0)
		if seen, _ := os.ReadFile(l.path("seen.log")); len(seen) == 0 || strings.ReplaceAll(string(seen), c.want+"\n", "") != "" {
			t.Errorf("%s with %q: the simulator saw %s, want %s", c.command, c.setting, seen, c.want)
		}
	}
}
