package ledger

import (
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

var errKilled = errors.New("killed")

// model answers a point x with -x, fails at 13, and stores each answer alone.
type model struct {
	evaluated []float64
	// diesAfter, if positive, is the number of answers after which the run dies.
	diesAfter int
}

func answer(x float64) artifact.Evaluation {
	if x == 13 {
		return artifact.Evaluation{LogLikelihood: math.Inf(-1), Failure: "unlucky"}
	}
	return artifact.Evaluation{LogLikelihood: -x, Predictions: []float64{2 * x}}
}

func (m *model) Evaluate(_ context.Context, batch task.Batch, keep func([]artifact.Result) error) error {
	for i, index := range batch.Indices {
		if m.diesAfter > 0 && len(m.evaluated) == m.diesAfter {
			return errKilled
		}
		m.evaluated = append(m.evaluated, batch.Points[i][0])
		if err := keep([]artifact.Result{{Index: index, Evaluation: answer(batch.Points[i][0])}}); err != nil {
			return err
		}
	}
	return nil
}

type evaluatorFunc func(keep func([]artifact.Result) error) error

func (f evaluatorFunc) Evaluate(_ context.Context, _ task.Batch, keep func([]artifact.Result) error) error {
	return f(keep)
}

func roundOf(xs ...float64) artifact.Round {
	round := artifact.Round{State: []byte(`{}`)}
	for _, x := range xs {
		round.Points, round.Normal = append(round.Points, []float64{x}), append(round.Normal, []float64{x / 10})
	}
	return round
}

var threeRounds = []artifact.Round{roundOf(1, 2), roundOf(12, 13, 14), roundOf(21, 22)}

func newStore(t *testing.T) (store artifact.Store, dir string) {
	t.Helper()
	dir = t.TempDir()
	store, err := artifact.NewDirStore(dir)
	if err != nil {
		t.Fatal(err)
	}
	return store, dir
}

// openWith returns the ledger in store after appending a round.
func openWith(t *testing.T, store artifact.Store, evaluator task.Evaluator, round artifact.Round) *Ledger {
	t.Helper()
	l, err := Open(t.Context(), store, evaluator)
	if err == nil {
		err = l.Append(t.Context(), round)
	}
	if err != nil {
		t.Fatal(err)
	}
	return l
}

// play acts as an algorithm does: it appends the rounds that the ledger lacks,
// and checks each round and its evaluations.
func play(t *testing.T, store artifact.Store, m *model, rounds []artifact.Round) error {
	t.Helper()
	l, err := Open(t.Context(), store, m)
	if err != nil {
		return err
	}
	for i, want := range rounds {
		if i == l.Len() {
			if err := l.Append(t.Context(), want); err != nil {
				return err
			}
		}
		if got, err := l.Round(t.Context(), i); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("round %d is %v, %v; want %v", i, got, err, want)
		}
		evaluations, err := evaluate(t.Context(), l, i, math.MaxInt, nil)
		if err != nil {
			return err
		}
		if !slices.EqualFunc(evaluations, want.Points, func(e artifact.Evaluation, x []float64) bool { return reflect.DeepEqual(e, answer(x[0])) }) {
			t.Fatalf("round %d has the evaluations %v at %v", i, evaluations, want.Points)
		}
	}
	return nil
}

// wantEvaluated plays the rounds to the end, which must cost just the given points.
func wantEvaluated(t *testing.T, store artifact.Store, rounds []artifact.Round, want ...float64) {
	t.Helper()
	m := new(model)
	if err := play(t, store, m, rounds); err != nil || !slices.Equal(m.evaluated, want) {
		t.Fatalf("evaluated %v, %v; want %v", m.evaluated, err, want)
	}
}

func inMemoryAndStored(t *testing.T, test func(*testing.T, artifact.Store)) {
	t.Run("in memory", func(t *testing.T) { test(t, nil) })
	t.Run("stored", func(t *testing.T) {
		store, _ := newStore(t)
		test(t, store)
	})
}

func TestAKillAtAnyPointRepeatsNothing(t *testing.T) {
	all := []float64{1, 2, 12, 13, 14, 21, 22}
	for done := 1; done < len(all); done++ {
		store, _ := newStore(t)
		if err := play(t, store, &model{diesAfter: done}, threeRounds); !errors.Is(err, errKilled) {
			t.Fatalf("got %v, want the evaluator's error", err)
		}
		wantEvaluated(t, store, threeRounds, all[done:]...)
		wantEvaluated(t, store, threeRounds)
	}
}

func TestAHigherLimitEvaluatesOnlyTheRest(t *testing.T) {
	inMemoryAndStored(t, func(t *testing.T, store artifact.Store) {
		m := new(model)
		l := openWith(t, store, m, roundOf(12, 13, 14))
		var progress [][2]int
		for _, c := range []struct{ limit, want int }{{2, 2}, {1, 1}, {-1, 0}, {9, 3}} {
			got, err := evaluate(t.Context(), l, 0, c.limit, func(done, failed int) { progress = append(progress, [2]int{done, failed}) })
			if err != nil || len(got) != c.want {
				t.Fatalf("a limit of %d gave %v, %v", c.limit, got, err)
			}
		}
		if want := []float64{12, 13, 14}; !slices.Equal(m.evaluated, want) {
			t.Errorf("evaluated %v, want %v", m.evaluated, want)
		}
		if want := [][2]int{{0, 0}, {1, 0}, {2, 1}, {1, 0}, {0, 0}, {2, 1}, {3, 1}}; !slices.Equal(progress, want) {
			t.Errorf("the counts of done and failed points were %v, want %v", progress, want)
		}
	})
}

func result(index int, logLikelihood float64) artifact.Result {
	return artifact.Result{Index: index, Evaluation: artifact.Evaluation{LogLikelihood: logLikelihood}}
}

func TestTheFirstResultForAPointCounts(t *testing.T) {
	inMemoryAndStored(t, func(t *testing.T, store artifact.Store) {
		l := openWith(t, store, evaluatorFunc(func(keep func([]artifact.Result) error) error {
			return errors.Join(keep([]artifact.Result{result(1, -1), result(1, -2)}), keep([]artifact.Result{result(1, -3), result(0, -4)}))
		}), roundOf(1, 2))
		for range 2 {
			if got, err := evaluate(t.Context(), l, 0, 2, nil); err != nil || got[0].LogLikelihood != -4 || got[1].LogLikelihood != -1 {
				t.Errorf("got %v, %v; want -4 and -1", got, err)
			}
		}
	})
}

func TestMisuseIsAnError(t *testing.T) {
	answering := func(results ...artifact.Result) task.Evaluator {
		return evaluatorFunc(func(keep func([]artifact.Result) error) error { return keep(results) })
	}
	for _, c := range []struct {
		evaluator task.Evaluator
		round     int
		want      string
	}{
		{nil, 0, "no evaluator"},
		{answering(result(0, 0)), 0, "left 1 of round 0's points"},
		{answering(result(2, 0)), 0, "index 2 in a round of 2 points"},
		{new(model), 1, "no round 1"},
	} {
		if _, err := evaluate(t.Context(), openWith(t, nil, c.evaluator, roundOf(1, 2)), c.round, 2, nil); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want an error with %q", err, c.want)
		}
	}
}

func TestResultsThatArriveAfterAnInterruptAreKept(t *testing.T) {
	store, _ := newStore(t)
	ctx, interrupt := context.WithCancel(t.Context())
	l := openWith(t, store, evaluatorFunc(func(keep func([]artifact.Result) error) error {
		interrupt()
		return errors.Join(keep([]artifact.Result{{Index: 0, Evaluation: answer(1)}}), ctx.Err())
	}), threeRounds[0])
	if _, err := evaluate(ctx, l, 0, 2, nil); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v, want context.Canceled", err)
	}
	wantEvaluated(t, store, threeRounds[:1], 2)
}

func TestAPredecessorsLateWriteIsNotInTheWay(t *testing.T) {
	store, _ := newStore(t)
	l := openWith(t, store, evaluatorFunc(func(keep func([]artifact.Result) error) error {
		_ = play(t, store, &model{diesAfter: 1}, threeRounds)
		return keep([]artifact.Result{{Index: 0, Evaluation: answer(1)}, {Index: 1, Evaluation: answer(2)}})
	}), threeRounds[0])
	if _, err := evaluate(t.Context(), l, 0, 2, nil); err != nil {
		t.Fatal(err)
	}
	wantEvaluated(t, store, threeRounds[:1])
}

func TestTwoWritersCannotShareARun(t *testing.T) {
	store, _ := newStore(t)
	first := openWith(t, store, nil, roundOf(1))
	openWith(t, store, nil, roundOf(2))
	if err := first.Append(t.Context(), roundOf(3)); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Errorf("got %v, want an error that names the rival", err)
	}
}

// The keys are a stored format too. The sample is threeRounds, after round 1 was
// lost and stored again.
func TestTheSampleOfVersion1Resumes(t *testing.T) {
	store, dir := newStore(t)
	if err := os.CopyFS(dir, os.DirFS(filepath.Join("testdata", "v1"))); err != nil {
		t.Fatal(err)
	}
	if l, err := Open(t.Context(), store, nil); err != nil || l.Len() != len(threeRounds) {
		t.Fatalf("got %+v, %v; want three rounds", l, err)
	}
	wantEvaluated(t, store, threeRounds)
}

// evaluate takes a round through the ledger as the engine does.
func evaluate(ctx context.Context, l *Ledger, i, limit int, progress func(done, failed int)) ([]artifact.Evaluation, error) {
	round, err := l.Round(ctx, i)
	if err != nil {
		return nil, err
	}
	w, err := l.Begin(ctx, i, round.Points, limit)
	if err != nil {
		return nil, err
	}
	report := func() {
		if done, failed, _ := w.Tally(); progress != nil {
			progress(done, failed)
		}
	}
	report()
	if err := l.Send(ctx, []*Work{w}, report); err != nil {
		return nil, err
	}
	_, evaluations := w.Answers(len(round.Points))
	return evaluations, nil
}
