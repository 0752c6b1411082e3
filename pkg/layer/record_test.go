package layer

import (
	"bytes"
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"strings"
	"testing"
)

func sampleText() []byte { return must(os.ReadFile("testdata/v1/mixture.json")) }

func sampleMixture(tb testing.TB) *Mixture {
	var m Mixture
	if err := json.Unmarshal(sampleText(), &m); err != nil {
		tb.Fatal(err)
	}
	return &m
}

// The expected values were computed from docs/layer-format.md alone, with quadrature for the integrals.
func TestVersion1KeepsItsMeaning(t *testing.T) {
	var cases []struct {
		Point []float64 `json:"point"`
		Want  float64   `json:"log_density"`
	}
	if err := json.Unmarshal(must(os.ReadFile("testdata/v1/log_density.json")), &cases); err != nil || len(cases) == 0 {
		t.Fatal(err)
	}
	for _, c := range cases {
		if got := must(sampleMixture(t).LogProb([][]float64{c.Point}))[0]; !(math.Abs(got-c.Want) < 1e-9) {
			t.Errorf("the log-density at %v is %v, want %v", c.Point, got, c.Want)
		}
	}
}

func TestStoredMapsReadBackExactly(t *testing.T) {
	for name, m := range testMaps(t) {
		var restored Map
		if err := json.Unmarshal(must(json.Marshal(m)), &restored); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if !reflect.DeepEqual(m.Sample(50, rand.New(rand.NewPCG(1, 1))), restored.Sample(50, rand.New(rand.NewPCG(1, 1)))) {
			t.Errorf("%s: the restored map gives other draws", name)
		}
	}
}

func TestCutOffTextIsAnError(t *testing.T) {
	text := bytes.TrimSpace(sampleText())
	for n := range text {
		if json.Unmarshal(text[:n], new(Mixture)) == nil {
			t.Fatalf("the first %d bytes were accepted", n)
		}
	}
}

func TestDamageIsNamed(t *testing.T) {
	for _, c := range []struct{ intact, damaged, want string }{
		{`"weight": 3`, `"weight": -3`, "component 1 has weight -3"},
		{`"weight": 1, "map"`, `"weight": 1, "nap"`, "component 2 has no map"},
		{`{"dim": 2, "layers"`, `{"dim": 3, "layers"`, "layer 1 has dimension 2, but the map has 3"},
		{`"affine"`, `"spline"`, "layer 1: it is of no kind"},
		{`[-0.5, 0.75]`, `[3, 0.5]`, "invertible"},
		{`[-0.5, 0.75]`, `[-0.5]`, "row 2 of an affine layer"},
		{`"of": [0, 0]`, `"of": [0, 1]`, "earlier coordinates"},
		{`"degree": 2`, `"degree": 3`, "has 6 entries, not 10"},
		{`"degree": 2`, `"degree": 2000000`, "degree of 0 to 24"},
		{`"floor": 0.02`, `"floor": -0.02`, "negative floor"},
		{`[1, 0.2, -0.3,`, `[1e200, 0.2, -0.3,`, "positive and finite"},
		{`[[0.6, 0.8]]`, `[[0.6, 0.7]]`, "unit length"},
		{`"given": 1, "degree"`, `"given": 2, "degree"`, "cannot be given 2"},
		{`"width": 1.5`, `"width": 0`, "warp 1"},
		{`"slopes": [-0.4]`, `"slopes": []`, "expert 1 of conditional 1"},
		{`[[0.7, -1.1], [0.1, 0.3]]`, `[[0.7], [0.1]]`, "do not fit together"},
		{`[[0.7, -1.1], [0.1, 0.3]]`, `[[0.7, -1.1], [0.1]]`, "ragged"},
	} {
		err := json.Unmarshal(bytes.Replace(sampleText(), []byte(c.intact), []byte(c.damaged), 1), new(Mixture))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s the error is %v, want %q in it", c.damaged, err, c.want)
		}
	}
}

// FuzzMixture checks that whatever is accepted can be used and stored again.
func FuzzMixture(f *testing.F) {
	f.Add(sampleText())
	for _, l := range sampleMixture(f).Components()[1].Map.Layers() {
		f.Add(must(json.Marshal([]Component{{Weight: 1, Map: must(NewMap(2, l))}})))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var m Mixture
		if json.Unmarshal(text, &m) != nil || m.Dim() > 100 {
			return
		}
		draws := m.Sample(3, rand.New(rand.NewPCG(1, 1)))
		logProb := must(m.LogProb(append(draws, make([]float64, m.Dim()))))
		if !allFinite(logProb[len(draws):]) {
			t.Errorf("the log-density at the origin is %v", logProb[len(draws)])
		}
		if err := json.Unmarshal(must(json.Marshal(&m)), new(Mixture)); err != nil {
			t.Error(err)
		}
	})
}
