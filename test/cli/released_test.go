package cli_test

import (
	"archive/zip"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// released unpacks a sample that an earlier release's coordinator wrote: a problem,
// its store, the finished run's summary and map, and the output of sample and logpdf.
func released(t *testing.T, sample string) folder {
	t.Helper()
	f := newFolder(t)
	archive, err := zip.OpenReader(filepath.Join("testdata", sample+".zip"))
	must(t, err)
	defer archive.Close()
	must(t, os.CopyFS(f.dir, archive))
	return f
}

func (f folder) glob(pattern string) []string {
	f.t.Helper()
	paths, err := filepath.Glob(f.path(pattern))
	must(f.t, err)
	return paths
}

// resume runs the stored problem, and expects the released answer.
func (f folder) resume(args ...string) (now, then summary, stderr string) {
	f.t.Helper()
	stderr = f.run(0, append([]string{"run", "problem.yaml", "--store", "store"}, args...)...).stderr
	now, then = f.summary("results"), f.summary(".")
	expectNear(f.t, "the log evidence", now.LogEvidence, then.LogEvidence, 0.3)
	expectNear(f.t, "the probability", now.Probability, then.Probability, 0.2*then.Probability)
	return now, then, stderr
}

func TestReleasedRunsOpenWithNoNewEvaluationAndExtend(t *testing.T) {
	t.Parallel()
	for _, sample := range []string{"v1/surrogate", "v1/probes", "v1/event", "v1/schedule"} {
		t.Run(sample, func(t *testing.T) {
			t.Parallel()
			f := released(t, sample)
			groups := f.glob("store/runs/*/results/*/*")
			now, then, _ := f.resume()
			if now.Evaluations != then.Evaluations || !slices.Equal(f.glob("store/runs/*/results/*/*"), groups) {
				t.Errorf("%d evaluations became %d", then.Evaluations, now.Evaluations)
			}
			expectNear(t, "the ESS", now.ESS, then.ESS, 1e-6)
			if longer, _, _ := f.resume("--ess", "900"); longer.ESS < 900 || longer.Run != then.Run {
				t.Errorf("the run %s reached an ESS of %g", longer.Run, longer.ESS)
			}
		})
	}
}

func TestAReleasedRunOfAFieldOpensAndGoesOn(t *testing.T) {
	t.Parallel()
	needs(t, "python3")
	f := released(t, "v2/field")
	groups := f.glob("store/runs/*/results/*/*")
	f.run(3, "run", "problem.yaml", "--store", "store")
	if f.summary("results").Run != f.summary(".").Run || !slices.Equal(f.glob("store/runs/*/results/*/*"), groups) {
		t.Error("the stored run was not opened as it is")
	}
	f.run(0, "run", "problem.yaml", "--store", "store", "--max-evaluations", "3000", "--ess", "600")
	expectMoments(t, f.summary("results").Parameters, map[string]quantity{"m[10]": {Mean: 0.916, SD: 0.287}})
}

func TestReleasedRunsGoOnFromEveryPhase(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		sample, phase string
		rounds        int
	}{
		{"v1/surrogate", "explore", 1}, {"v1/surrogate", "surrogate", 2}, {"v1/surrogate", "final", 3}, {"v1/probes", "temper", 3}, {"v1/probes", "probes", 5},
		{"v1/ceiling", "ceiling", 10}, {"v1/particles", "particles", 11}, {"v1/event", "temper", 3}, {"v1/schedule", "layer", 1},
	} {
		t.Run(test.sample+"/"+test.phase, func(t *testing.T) {
			t.Parallel()
			f := released(t, test.sample)
			stored := f.stopAfter(test.rounds, test.phase)
			kept := f.glob("store/runs/*/results/*/*")
			_, _, stderr := f.resume()
			expectText(t, stderr, "Resumed: ")
			if now := f.glob("store/runs/*/results/*/*"); !slices.Equal(now[:len(kept)], kept) || filepath.Dir(now[len(kept)]) == filepath.Dir(kept[len(kept)-1]) {
				t.Error("a stored round was evaluated again")
			}
			times := map[string]int{}
			for line := range strings.Lines(f.read("results/evaluations.csv")) {
				first, _, _ := strings.Cut(line, ",")
				times[first]++
			}
			for _, x := range stored {
				if n := times[fmt.Sprint(x[0])]; n != 1 && math.Abs(x[0]) > 1e-3 {
					t.Fatalf("the stored point %v is in the result %d times", x, n)
				}
			}
		})
	}
}

// stopAfter removes all later rounds, as if the run had been killed. It returns the points that stay.
func (f folder) stopAfter(rounds int, phase string) (points [][]float64) {
	f.t.Helper()
	for i, path := range f.glob("store/runs/*/rounds/*") {
		if i >= rounds {
			must(f.t, os.Remove(path))
			must(f.t, os.RemoveAll(f.glob(fmt.Sprintf("store/runs/*/results/%06d-*", i))[0]))
			continue
		}
		data, err := os.ReadFile(path)
		must(f.t, err)
		round, err := artifact.DecodeRound(data)
		must(f.t, err)
		if points = append(points, round.Points...); i == rounds-1 {
			expectText(f.t, string(round.State), `"`+phase+`"`)
		}
	}
	return points
}

func TestReleasedMapsSampleAndEvaluateAsBefore(t *testing.T) {
	t.Parallel()
	for _, sample := range []string{
		"v1/surrogate", "v1/probes", "v1/ceiling", "v1/particles", "v1/event", "v1/schedule", "v2/field",
		"v2/network", "v2/ridge", "v2/modes", "v2/few", "v2/learned",
	} {
		f := released(t, sample)
		for file, args := range map[string][]string{"sample.csv": {"sample", "map.json", "-n", "20"}, "logpdf.csv": {"logpdf", "map.json", "sample.csv"}} {
			first, _, _ := strings.Cut(f.read(file), "\n")
			header := strings.Split(first, ",")
			then, now := parseCSV(t, f.read(file), header...), parseCSV(t, f.run(0, args...).stdout, header...)
			for _, name := range header {
				for i, want := range then.numbers(name) {
					expectNear(t, sample+": "+name, now.numbers(name)[i], want, 1e-9*(1+math.Abs(want)))
				}
			}
		}
	}
}
