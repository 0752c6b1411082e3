package ledger

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

func succeed(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// linkedRuns stores the same runs in each folder, in another order each time, and each with reference to the folder before.
func linkedRuns(t *testing.T, dir string, seed uint64, folders ...string) (rounds []artifact.Round, evaluations [][]artifact.Evaluation) {
	const size, width = 6, 40
	store, err := artifact.NewDirStore(dir)
	succeed(t, err)
	rng := rand.New(rand.NewPCG(seed, 1))
	rows := make([][]float64, 3*size)
	for i := range rows {
		for range width {
			rows[i] = append(rows[i], float64(rng.IntN(1000)))
		}
	}
	var earlier *Ledger
	for _, folder := range folders {
		round, own := artifact.Round{State: []byte(`{}`)}, []artifact.Evaluation(nil)
		for _, i := range rng.Perm(size) {
			round.Points, round.Normal = append(round.Points, rows[i]), append(round.Normal, rows[size+i])
			own = append(own, artifact.Evaluation{LogLikelihood: float64(rng.IntN(9)), Predictions: rows[2*size+i]})
		}
		l, err := Open(t.Context(), artifact.WithPrefix(store, folder), nil)
		succeed(t, err)
		if earlier != nil {
			_, err = l.ReferTo(t.Context(), earlier)
			succeed(t, err)
		}
		succeed(t, l.AppendAnswered(t.Context(), round, own))
		_, err = l.Begin(t.Context(), 0, round.Points, size)
		succeed(t, err)
		earlier, rounds, evaluations = l, append(rounds, round), append(evaluations, own)
	}
	return rounds, evaluations
}

// readBack returns nothing of a round that is lost.
func readBack(t *testing.T, dir, folder string) (round artifact.Round, evaluations []artifact.Evaluation) {
	store, err := artifact.NewDirStore(dir)
	succeed(t, err)
	l, err := Open(t.Context(), artifact.WithPrefix(store, folder), nil)
	if succeed(t, err); l.Len() == 0 {
		return round, nil
	}
	round, err = l.Round(t.Context(), 0)
	succeed(t, err)
	w, err := l.Begin(t.Context(), 0, round.Points, len(round.Points))
	succeed(t, err)
	_, evaluations = w.Answers(len(round.Points))
	return round, evaluations
}

var linkedFolders = []string{"runs/a", "runs/a/generation-2", "runs/b"}

func TestLinksGiveBackWhatWasStoredAndFormNoChains(t *testing.T) {
	for seed := range uint64(5) {
		dir := t.TempDir()
		rounds, evaluations := linkedRuns(t, dir, seed, linkedFolders...)
		succeed(t, os.RemoveAll(filepath.Join(dir, linkedFolders[1])))
		if round, got := readBack(t, dir, "runs/b"); !reflect.DeepEqual(round, rounds[2]) || !reflect.DeepEqual(got, evaluations[2]) {
			t.Fatalf("the seed %d gave %v and %v", seed, round, got)
		}
		// What a link refers to may be damaged or deleted. It is then missing, and never wrong.
		groups, _ := filepath.Glob(filepath.Join(dir, "runs/a/results/*/*"))
		data, err := os.ReadFile(groups[0])
		succeed(t, err)
		data[100]++
		succeed(t, os.WriteFile(groups[0], data, 0o600))
		if round, got := readBack(t, dir, "runs/b"); len(round.Points) == 0 || len(got) > 0 {
			t.Errorf("with its results damaged, the round has %d points and %d results", len(round.Points), len(got))
		}
		succeed(t, os.RemoveAll(filepath.Join(dir, "runs/a")))
		if round, _ := readBack(t, dir, "runs/b"); len(round.Points) > 0 {
			t.Error("the points were copied")
		}
	}
}

func TestTheSampleOfLinksOpens(t *testing.T) {
	rounds, evaluations := linkedRuns(t, t.TempDir(), 1, linkedFolders...)
	for i, folder := range linkedFolders {
		if round, got := readBack(t, "testdata/links-v1", folder); !reflect.DeepEqual(round, rounds[i]) || !reflect.DeepEqual(got, evaluations[i]) {
			t.Errorf("%s has %v and %v", folder, round, got)
		}
	}
}

func FuzzLink(f *testing.F) {
	f.Add("../a/rounds/000000-0.round", 0, 3, []byte("own"))
	f.Add("../../secret.txt", 1<<50, -1, []byte{})
	f.Fuzz(func(t *testing.T, key string, offset, length int, own []byte) {
		link := encodeLink([]piece{{key: key, offset: offset, length: length}}, own)
		pieces, err := decodeLink(link)
		if err != nil && !errors.Is(err, artifact.ErrDamaged) || err == nil && (pieces[0].key != key || pieces[0].length != length || length < 0 || key != "" && !isLinkable(key)) {
			t.Errorf("got %v, %v", pieces, err)
		}
		if _, err := decodeLink(link[:len(link)/2]); !errors.Is(err, artifact.ErrDamaged) {
			t.Errorf("half a link gave %v", err)
		}
	})
}
