package cli

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/knothe-maps/knothe/internal/queue"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/learn"
)

func TestResamplingFollowsTheWeights(t *testing.T) {
	var points []infer.Point
	for i, weight := range []float64{math.NaN(), 1, 0, 3, math.NaN(), 4} {
		points = append(points, infer.Point{Round: i, LogWeight: math.Log(weight) - 1e6})
	}
	counts := make([]int, len(points))
	for _, point := range resample(points, 16) {
		counts[points[point].Round]++
	}
	if want := []int{0, 2, 0, 6, 0, 8}; !slices.Equal(counts, want) {
		t.Errorf("got %v, want %v", counts, want)
	}
	if picked := resample(points[:1], 16); len(picked) > 0 {
		t.Errorf("picked %d points where none is a final draw", len(picked))
	}
}

func TestLearningFlagsOverrideThePapersSettings(t *testing.T) {
	f := learnFlags{paper: true, scheduler: "finite", diffusion: learn.Diffusion{Paths: 64}}
	want := learn.Paper()
	want.Diffusion.Paths, want.Diffusion.Scheduler = 64, learn.Finite
	if got := f.options(); got.Diffusion != want.Diffusion || got.Preconditioner != want.Preconditioner {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestTheResumeHintHoldsNoCredentials(t *testing.T) {
	const url = "ann:sesame@queue:4222"
	got := commandLine([]string{"run", "p@2.yaml", "--nats=" + url}, url)
	if want := "coordinator run p@2.yaml '--nats=***@queue:4222'"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestStatusKeepsEachEntryOnItsLine(t *testing.T) {
	now := time.Now()
	var out strings.Builder
	err := writeStatus(&out, &queue.Cluster{
		Server: "nats://queue:4222",
		Workers: []queue.Worker{{
			Name: "node1", Role: queue.RoleLikelihood, Serves: "my\nproblem\x1b.yaml", Queue: "q", Release: "v1",
			Slots: 8, Busy: 3, Done: 1200, Started: now.Add(-3 * time.Hour), Draining: true,
		}},
		Runs: []queue.RunState{{ID: "ab12", Title: "run p.yaml, seed 1", Evaluations: 40, Started: now.Add(-time.Minute)}},
	}, now)
	want := `Server: nats://queue:4222

1 worker
  NAME   ROLE                   BUSY SLOTS  DONE   UP   RELEASE  QUEUE  SERVES
  node1  likelihood (draining)  3 of 8      1,200  3 h  v1       q      my problem\x1b.yaml

0 queues

1 run
  ID    COORDINATOR        EVALUATIONS  FITS  AGE   COMMAND
  ab12  none: interrupted  40           0     60 s  run p.yaml, seed 1
`
	if err != nil || out.String() != want {
		t.Errorf("got %v and\n%s\nwant\n%s", err, out.String(), want)
	}
}
