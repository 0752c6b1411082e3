//go:build unix

package integration

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/knothe-maps/knothe/test/s3test"
)

const forwardModel = "name: forward, returns: predictions, config: {sensors: 3}"

func TestAChangedServerIsNoticedBehindAnArchiveOnS3(t *testing.T) {
	t.Parallel()
	var isBiased atomic.Bool
	s := &bridgeServer{t: t, dialect: umbridgeDialects["c++"]}
	s.mishap = func(w http.ResponseWriter, _ int64, a float64) bool {
		if !isBiased.Load() {
			return false
		}
		fmt.Fprintf(w, `{"output": [[%[1]e, %[1]e, %[1]e]]}`, a)
		return true
	}
	s.listen("127.0.0.1:0")
	l := newLab(t).with(s3test.Start(t).Env()...)
	l.write("data.csv", linearTable())
	run := func(noise string, says ...string) (calls int64, summary modelSummary) {
		t.Helper()
		l.write("problem.yaml", fmt.Sprintf("%smodel:\n  umbridge: {url: \"http://%s\", %s}\ndata: data.csv\nobservations:\n  y: normal(prediction, %s)\n",
			linearPriors, s.address, forwardModel, noise))
		before := s.calls.Load()
		l.start("coordinator", "run", "problem.yaml", "--ess", "500", "--slots", "2", "--store", "s3://bucket").exits(0, says...)
		return s.calls.Load() - before, l.modelSummary()
	}
	fresh, _ := run("0.6")
	if calls, summary := run("0.5", "its runs are reused"); calls > fresh/2 || summary.Reused == 0 {
		t.Errorf("after an edit of the noise, %d calls and %d reused runs; a fresh run took %d", calls, summary.Reused, fresh)
	}
	l.wantLinearPosterior()
	// The server now ignores b, which is left with its prior.
	isBiased.Store(true)
	if _, summary := run("0.5", "the simulator has changed"); summary.Reused > 0 || summary.Parameters["b"].SD < 0.8 {
		t.Errorf("the old server's runs were used: %+v", summary)
	}
}

func TestTwoCoordinatorsReuseOneArchiveAtOnce(t *testing.T) {
	t.Parallel()
	s := &bridgeServer{t: t, dialect: umbridgeDialects["c++"]}
	l, first := s.run(forwardModel, "data: data.csv\nobservations:\n  y: normal(prediction, 0.6)\n")
	first.exits(0)
	start := func(noise, out string) *process {
		l.write(out+".yaml", fmt.Sprintf("%smodel:\n  umbridge: {url: \"http://%s\", %s}\ndata: data.csv\nobservations:\n  y: normal(prediction, %s)\n",
			linearPriors, s.address, forwardModel, noise))
		return l.start("coordinator", "run", out+".yaml", "--ess", "500", "--out", out, "--store", "results/store")
	}
	for _, run := range []*process{start("0.5", "results"), start("0.7", "other")} {
		run.exits(0, "its runs are reused")
	}
	l.wantLinearPosterior()
}
