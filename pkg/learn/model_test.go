package learn_test

import (
	"encoding/json"
	"errors"
	"math"
	"os"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/learn"
)

func sampleDocument() *artifact.Map {
	return must(artifact.DecodeMap(must(os.ReadFile("testdata/v1/map.json"))))
}

// The expected values were computed from docs/layer-format.md alone.
func TestVersion1KeepsItsMeaning(t *testing.T) {
	model := must(learn.FromDocument(sampleDocument()))
	got := must(model.LogProb([][]float64{{2, 2}, {-2, -2.2}, {0, 1}}))
	if want := []float64{-0.5520222818, -0.0989198748, -3.0307258728}; !floats.EqualApprox(got, want, 1e-8) {
		t.Errorf("the log-densities are %v, want %v", got, want)
	}
	if !slices.Equal(model.Given(), []string{"a"}) || must(model.Unfamiliar([]float64{2})) != "" || must(model.Unfamiliar([]float64{9})) == "" {
		t.Errorf("the given columns are %v, or their description has changed", model.Given())
	}
}

func TestAStoredModelReadsBackExactly(t *testing.T) {
	model := density(t, twoModes.table(200, 1), quick()).Model
	restored := must(learn.FromDocument(must(artifact.DecodeMap(encode(model)))))
	if !reflect.DeepEqual(must(restored.Sample(100, nil, seeded(1))), must(model.Sample(100, nil, seeded(1)))) {
		t.Error("the restored model gives other draws")
	}
}

func TestDamagedDocumentsAreErrors(t *testing.T) {
	for name, damage := range map[string]func(*artifact.Map){
		"another kind":   func(m *artifact.Map) { m.Kind = artifact.PosteriorMap },
		"no mixture":     func(m *artifact.Map) { m.Mixture = nil },
		"a name too few": func(m *artifact.Map) { m.Names = m.Names[:1] },
		"another given":  func(m *artifact.Map) { m.Given = []string{"b"} },
		"nothing":        func(m *artifact.Map) { m.Learned = nil },
		"no inputs":      func(m *artifact.Map) { m.Learned = json.RawMessage(`{}`) },
		"empty inputs":   func(m *artifact.Map) { m.Learned = json.RawMessage(`{"inputs": {}}`) },
	} {
		document := sampleDocument()
		damage(document)
		if _, err := learn.FromDocument(document); !errors.Is(err, artifact.ErrDamaged) {
			t.Errorf("%s: the error is %v", name, err)
		}
	}
}

func TestModelChecksItsArguments(t *testing.T) {
	model := must(learn.FromDocument(sampleDocument()))
	for _, given := range [][]float64{nil, {1, 2}, {math.NaN()}} {
		if _, err := model.Sample(1, given, seeded(1)); err == nil {
			t.Errorf("drawing given %v: no error", given)
		}
	}
	if _, err := model.LogProb([][]float64{{1}}); err == nil {
		t.Error("a short row: no error")
	}
	if got := must(model.LogProb([][]float64{{math.NaN(), 1}, {1, math.Inf(1)}, {2, 2}})); !math.IsNaN(got[0]) || !math.IsNaN(got[1]) || math.IsNaN(got[2]) {
		t.Errorf("the log-densities are %v", got)
	}
	if len(must(model.LogProb(nil)))+len(must(model.Sample(0, []float64{1}, seeded(1)))) != 0 {
		t.Error("no rows gave some")
	}
}

// FuzzTable checks that any table gives a usable model or an InputError. Each byte is a cell.
func FuzzTable(f *testing.F) {
	varied := make([]byte, 120)
	for i := range varied {
		varied[i] = byte(seeded(uint64(i)).Uint32())
	}
	f.Add(varied, uint8(1))
	f.Add(varied, uint8(5))
	f.Fuzz(func(t *testing.T, cells []byte, shape uint8) {
		table, opts := learn.Table{Names: []string{"a", "b", "c"}[:1+shape%3]}, quick()
		opts.Given = table.Names[:shape/3%2]
		special := []float64{math.NaN(), 1e300, -1e100, 1e-300, 5e-324, 1e15, 1 + 1e-15}
		for part := range slices.Chunk(cells[:len(cells)-len(cells)%len(table.Names)], len(table.Names)) {
			var row []float64
			for _, cell := range part {
				if row = append(row, float64(cell)/8-10); int(cell) < len(special) {
					row[len(row)-1] = special[cell]
				}
			}
			table.Rows = append(table.Rows, row)
		}
		result, err := learn.Density(t.Context(), table, opts)
		if _, isInput := errors.AsType[*learn.InputError](err); isInput {
			return
		}
		if err != nil || !(math.Abs(result.LogLikelihood) < math.Inf(1)) {
			t.Fatalf("got %+v and the error %v", result, err)
		}
		expectFiniteEverywhere(t, must(learn.FromDocument(must(artifact.DecodeMap(encode(result.Model))))))
	})
}
