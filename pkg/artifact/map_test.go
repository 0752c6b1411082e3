package artifact

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/knothe-maps/knothe/pkg/layer"
)

// sampleMap is the mixture of N((1, -2), diag(2, ½)²) and N(0, I), weighted 3 to 1.
func sampleMap() *Map {
	shifted := must(layer.NewMap(2, must(layer.NewAffine([]float64{1, -2}, [][]float64{{2, 0}, {0, 0.5}}))))
	return &Map{
		Kind: PosteriorMap, Names: []string{"β", "a<b"}, Efficiency: 0.875, Prior: json.RawMessage(`{"note":"[\"a, b\": {}]"}`),
		Mixture: must(layer.NewMixture(layer.Component{Weight: 3, Map: shifted}, layer.Component{Weight: 1, Map: must(layer.NewMap(2))})),
	}
}

// sealed returns a map file with the given content and a checksum to match.
func sealed(version int64, content []byte) []byte {
	var compact bytes.Buffer
	if json.Compact(&compact, content) != nil {
		return content
	}
	return must(marshalPlain(mapFile{Format: mapFormat, Version: version, SHA256: hexDigest(compact.Bytes()), Content: content}))
}

func TestEveryMapVersionOpens(t *testing.T) {
	want := sampleMap()
	// Its density at the first component's mean.
	wantLogProb := math.Log((0.75 + 0.25*math.Exp(-2.5)) / (2 * math.Pi))
	priors := []json.RawMessage{want.Prior, json.RawMessage(`{"constraints":["a > b"]}`)}
	want.Prior = priors[mapVersion-1]
	for i, sample := range readSamples(t, "map.json", mapVersion, must(EncodeMap(want))) {
		if want.Prior = priors[i]; !bytes.Contains(must(EncodeMap(want)), fmt.Appendf(nil, `"version": %d,`, i+1)) {
			t.Errorf("the prior %s is not written as version %d", want.Prior, i+1)
		}
		got, err := DecodeMap(sample)
		if err != nil {
			t.Fatalf("version %d: %v", i+1, err)
		}
		if got.Kind != want.Kind || !slices.Equal(got.Names, want.Names) || got.Efficiency != want.Efficiency || !bytes.Equal(got.Prior, want.Prior) {
			t.Errorf("version %d reads as %+v, want %+v", i+1, got, want)
		}
		if logProb := must(got.Mixture.LogProb([][]float64{{1, -2}}))[0]; math.Abs(logProb-wantLogProb) > 1e-14 {
			t.Errorf("version %d has log-density %v, want %v", i+1, logProb, wantLogProb)
		}
	}
}

func TestAStoredMapGivesTheSameDraws(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		entry := rapid.Float64Range(-1e9, 1e9)
		scale := rapid.Float64Range(1e-9, 1e9)
		affine := must(layer.NewAffine(rapid.SliceOfN(entry, 2, 2).Draw(t, "shift"), [][]float64{{scale.Draw(t, "a"), entry.Draw(t, "b")}, {0, scale.Draw(t, "c")}}))
		names := rapid.SliceOfN(rapid.String(), 2, 2).Draw(t, "names")
		want := &Map{
			Kind: LearnedMap, Status: "budget", Names: names, Given: names[:1], Efficiency: math.NaN(), Learned: must(marshalPlain(names)),
			Mixture: must(layer.NewMixture(layer.Component{Weight: 1, Map: must(layer.NewMap(2, affine))})),
		}
		got, err := DecodeMap(must(EncodeMap(want)))
		if err != nil {
			t.Fatal(err)
		}
		draws := func(m *Map) [][]float64 { return m.Mixture.Sample(5, rand.New(rand.NewPCG(1, 2))) }
		if !slices.EqualFunc(draws(got), draws(want), sameBits) {
			t.Errorf("the draws are %v, want %v", draws(got), draws(want))
		}
		if got.Status != want.Status || !slices.Equal(got.Names, names) || !slices.Equal(got.Given, want.Given) || !math.IsNaN(got.Efficiency) || !bytes.Equal(got.Learned, want.Learned) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

func TestAMapMayBeLaidOutAnew(t *testing.T) {
	text := must(EncodeMap(sampleMap()))
	var tabbed bytes.Buffer
	if err := json.Indent(&tabbed, text, "", "\t"); err != nil {
		t.Fatal(err)
	}
	for _, data := range [][]byte{tabbed.Bytes(), bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))} {
		if _, err := DecodeMap(data); err != nil {
			t.Errorf("%v:\n%s", err, data)
		}
	}
}

func TestACutOrEditedMapIsNoticed(t *testing.T) {
	text := bytes.TrimSpace(must(EncodeMap(sampleMap())))
	for at := range text {
		_, err := DecodeMap(text[:at])
		if _, placed := errors.AsType[*json.SyntaxError](err); !errors.Is(err, ErrDamaged) || !placed {
			t.Errorf("a cut at byte %d gave %v, want ErrDamaged with the place", at, err)
		}
		edited := slices.Clone(text)
		edited[at] ^= 1
		if _, err := DecodeMap(edited); !errors.Is(err, ErrDamaged) {
			t.Errorf("an edit of byte %d gave %v, want ErrDamaged", at, err)
		}
	}
}

func TestWhatIsNoUsableMapIsRefusedWithTheCause(t *testing.T) {
	const mixture = `"mixture":[{"weight":1,"map":{"dim":1,"layers":[]}}]`
	for _, c := range []struct {
		data  []byte
		want  error
		cause string
	}{
		{[]byte(`{"status":"converged"}`), ErrDamaged, "no map of Knothe's"},
		{[]byte(`[1, 2]`), ErrDamaged, "no map of Knothe's"},
		{sealed(mapVersion+1, []byte(`"anything"`)), ErrVersion, "install a newer release"},
		{sealed(1, []byte(`{"kind":"prior","names":["a"],`+mixture+`}`)), ErrDamaged, `"prior" is no kind`},
		{sealed(1, []byte(`{"kind":"event","names":["a"]}`)), ErrDamaged, "no mixture"},
		{sealed(1, []byte(`{"kind":"event","names":["a","b"],`+mixture+`}`)), ErrDamaged, "2 names for 1 coordinates"},
		{sealed(1, []byte(`{"kind":"learned","names":["a"],"given":["b"],`+mixture+`}`)), ErrDamaged, `"b" is not among`},
	} {
		if _, err := DecodeMap(c.data); !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s gave %v, want %v with %q", c.data, err, c.want, c.cause)
		}
	}
}

// Each content gets a valid checksum, behind which a fuzzer would never get alone.
func FuzzMapContent(f *testing.F) {
	f.Add(must(openMapFile(must(EncodeMap(sampleMap())))))
	f.Add([]byte(`{"kind":"event","names":["a","b"],"mixture":[{"weight":1,"map":{"dim":2,"layers":[` +
		`{"sos":{"dim":2,"directions":[[0.6,0.8]],"degree":1,"floor":0.1,"factor":[[1,0.5]]}}]}}]}`))
	f.Fuzz(func(t *testing.T, content []byte) {
		m, err := DecodeMap(sealed(mapVersion, content))
		if err != nil {
			if !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrVersion) {
				t.Errorf("got %v, want ErrDamaged or ErrVersion", err)
			}
			return
		}
		text := must(EncodeMap(m))
		if again := must(EncodeMap(must(DecodeMap(text)))); !bytes.Equal(again, text) {
			t.Errorf("%s\nreads back as\n%s", text, again)
		}
		// A learned map's names do not bound its dimension; package learn checks that.
		if m.Mixture.Dim() <= len(m.Names) {
			must(m.Mixture.LogProb(m.Mixture.Sample(2, rand.New(rand.NewPCG(1, 2)))))
		}
	})
}

func FuzzIndentChangesOnlyWhiteSpace(f *testing.F) {
	for _, text := range []string{`{"a":[1,2],"b":[[],{},[{"c":"\\\"]"}]]}`, `[]`, `[1,"a"]`, `3`} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var compact, again bytes.Buffer
		if json.Compact(&compact, text) != nil {
			return
		}
		if err := json.Compact(&again, indent(compact.Bytes())); err != nil || again.String() != compact.String() {
			t.Errorf("%s became %s: %v", &compact, &again, err)
		}
	})
}
