package artifact

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

var addSamples = flag.Bool("add-samples", false, "write the samples that a new format version lacks under testdata")

// Properties are checked on the same cases every time, unless -rapid.seed is given.
func init() { _ = flag.Set("rapid.seed", "1") }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// The samples under testdata hold these values, as far as their version has room for them.
var (
	sampleRound = Round{
		Points: [][]float64{{0.1, 1e-300}, {-2.5, math.MaxFloat64}, {3, 4}},
		Normal: [][]float64{{-1, 0}, {1, 2}, {0.5, -0.25}},
		State:  []byte(`{"temperature":0.5}`),
	}
	sampleResults = []Result{
		{Index: 2, Evaluation: Evaluation{LogLikelihood: -3.25, Predictions: []float64{66.1, 33}}, Seconds: 1.5},
		{Index: 0, Evaluation: Evaluation{LogLikelihood: math.Inf(-1)}},
		{Index: 1, Evaluation: Evaluation{LogLikelihood: math.Inf(-1), Failure: "the mesh did not converge at β = 0.1"}},
	}
	sampleInput   = []byte{0, 1, 2, 0xff}
	samplePayload = []byte(`{"affine":{"shift":[1],"matrix":[[2]]}}`)
)

// codec is a binary format under test.
type codec struct {
	name string
	format
	sample []byte
	// recode decodes an object of any version, and encodes it in the newest.
	recode func([]byte) ([]byte, error)
}

var codecs = []codec{
	{"round", roundFormat, must(EncodeRound(sampleRound)), func(data []byte) ([]byte, error) {
		round, err := DecodeRound(data)
		return must(EncodeRound(round)), err
	}},
	{"results", resultsFormat, EncodeResults(sampleResults), func(data []byte) ([]byte, error) {
		results, err := DecodeResults(data)
		return EncodeResults(results), err
	}},
	{"fit-data", fitDataFormat, EncodeFitData(sampleInput), func(data []byte) ([]byte, error) {
		input, err := DecodeFitData(data)
		return EncodeFitData(input), err
	}},
	{"fitted", fittedFormat, EncodeFitted(samplePayload, "solved"), func(data []byte) ([]byte, error) {
		payload, status, err := DecodeFitted(data)
		return EncodeFitted(payload, status), err
	}},
}

func forEachCodec(t *testing.T, test func(*testing.T, codec)) {
	for _, c := range codecs {
		t.Run(c.name, func(t *testing.T) { test(t, c) })
	}
}

// readSamples returns a format's sample of each version up to newest.
func readSamples(t testing.TB, name string, newest int, current []byte) [][]byte {
	t.Helper()
	samples := make([][]byte, newest)
	for i := range samples {
		file := filepath.Join("testdata", fmt.Sprint("v", i+1), name)
		if *addSamples && i+1 == newest {
			if err := writeOnce(file, current, os.Link); err != nil && !errors.Is(err, ErrExists) {
				t.Fatal(err)
			}
		}
		var err error
		if samples[i], err = os.ReadFile(file); err != nil {
			t.Fatalf("%v; after raising a version, run this test with -add-samples", err)
		}
	}
	return samples
}

func TestEveryVersionOpens(t *testing.T) {
	forEachCodec(t, func(t *testing.T, c codec) {
		samples := readSamples(t, c.name+".bin", int(c.version), c.sample)
		for i, sample := range samples {
			want := c.sample
			if c.format == resultsFormat && i == 0 {
				untimed := slices.Clone(sampleResults)
				untimed[0].Seconds = 0
				want = EncodeResults(untimed)
			}
			if got, err := c.recode(sample); err != nil || !bytes.Equal(got, want) {
				t.Errorf("the sample of version %d does not read as it was written: %v", i+1, err)
			}
		}
		if !bytes.Equal(samples[len(samples)-1], c.sample) {
			t.Error("the encoding has changed, so its version must rise")
		}
	})
}

func TestAnyCutAndAnyFlippedBitIsNoticed(t *testing.T) {
	forEachCodec(t, func(t *testing.T, c codec) {
		wantDamaged := func(data []byte, what string, at int) {
			if _, err := c.recode(data); !errors.Is(err, ErrDamaged) {
				t.Errorf("%s %d gave %v, want ErrDamaged", what, at, err)
			}
		}
		for size := range c.sample {
			wantDamaged(c.sample[:size], "a cut at byte", size)
		}
		for bit := range 8 * len(c.sample) {
			data := slices.Clone(c.sample)
			data[bit/8] ^= 1 << (bit % 8)
			wantDamaged(data, "a flip of bit", bit)
		}
		wantDamaged(append(slices.Clone(c.sample), 0), "a byte added at", len(c.sample))
		wantDamaged(make([]byte, len(c.sample)), "zeros up to byte", len(c.sample))
	})
}

func TestNewerVersionsAndOtherKindsAreRefused(t *testing.T) {
	forEachCodec(t, func(t *testing.T, c codec) {
		body := c.sample[headerSize : len(c.sample)-checksumSize]
		for other, want := range map[format]error{{c.kind, c.version + 1}: ErrVersion, {c.kind, 0}: ErrDamaged, {"ELSE", c.version}: ErrDamaged} {
			if _, err := c.recode(other.begin(0).finish(body)); !errors.Is(err, want) {
				t.Errorf("%v gave %v, want %v", other, err, want)
			}
		}
	})
}

// This spells out an object from docs/formats.md alone, without the encoder.
func TestResultsAreLaidOutAsDocumented(t *testing.T) {
	want := []byte("KNTHRSLT" + "\x02\x00\x00\x00" + "\x2a\x00\x00\x00\x00\x00\x00\x00" +
		"\x01\x00\x00\x00" + "\x07\x00\x00\x00" + "\x00\x00\x00\x00\x00\x00\x00\xc0" +
		"\x01\x00\x00\x00" + "\x00\x00\x00\x00\x00\x00\xf0\x3f" + "\x02\x00\x00\x00" + "no" + "\x00\x00\x00\x00\x00\x00\xe0\x3f")
	want = binary.LittleEndian.AppendUint32(want, crc32.ChecksumIEEE(want))
	got := EncodeResults([]Result{{Index: 7, Evaluation: Evaluation{LogLikelihood: -2, Predictions: []float64{1}, Failure: "no"}, Seconds: 0.5}})
	if !bytes.Equal(got, want) {
		t.Errorf("got  %x\nwant %x", got, want)
	}
}

// anyFloat includes every NaN, both zeros and the infinities.
var anyFloat = rapid.Map(rapid.Uint64(), math.Float64frombits)

func sameBits(a, b []float64) bool {
	return slices.EqualFunc(a, b, func(x, y float64) bool { return math.Float64bits(x) == math.Float64bits(y) })
}

func TestRoundsKeepEveryBit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		dim := rapid.IntRange(1, 5).Draw(t, "dim")
		matrix := rapid.SliceOf(rapid.SliceOfN(anyFloat, dim, dim))
		want := Round{Points: matrix.Draw(t, "points"), Normal: matrix.Draw(t, "normal"), State: rapid.SliceOf(rapid.Byte()).Draw(t, "state")}
		got, err := DecodeRound(must(EncodeRound(want)))
		if err != nil || !slices.EqualFunc(got.Points, want.Points, sameBits) || !slices.EqualFunc(got.Normal, want.Normal, sameBits) || !bytes.Equal(got.State, want.State) {
			t.Errorf("got %v, %v", got, err)
		}
	})
}

func TestResultsKeepEveryBit(t *testing.T) {
	result := rapid.Custom(func(t *rapid.T) Result {
		return Result{Index: rapid.IntRange(0, math.MaxInt32).Draw(t, "index"), Seconds: anyFloat.Draw(t, "seconds"), Evaluation: Evaluation{
			LogLikelihood: anyFloat.Draw(t, "value"), Predictions: rapid.SliceOf(anyFloat).Draw(t, "predictions"), Failure: rapid.String().Draw(t, "failure"),
		}}
	})
	same := func(a, b Result) bool {
		return a.Index == b.Index && a.Failure == b.Failure && sameBits(append(a.Predictions, a.LogLikelihood, a.Seconds), append(b.Predictions, b.LogLikelihood, b.Seconds))
	}
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.SliceOf(result).Draw(t, "results")
		if got, err := DecodeResults(EncodeResults(want)); err != nil || !slices.EqualFunc(got, want, same) {
			t.Errorf("got %v, %v", got, err)
		}
	})
}

func TestRaggedRoundsAreNotEncoded(t *testing.T) {
	for _, round := range []Round{{Points: [][]float64{{1, 2}, {3}}}, {Points: [][]float64{{}}}, {Normal: [][]float64{{1}, {2, 3}}}} {
		if _, err := EncodeRound(round); err == nil {
			t.Errorf("%v was encoded", round)
		}
	}
}

// Each body gets a valid checksum, behind which a fuzzer would never get alone.
func FuzzBinaryBodies(f *testing.F) {
	for _, c := range codecs {
		f.Add(c.sample[headerSize : len(c.sample)-checksumSize])
	}
	f.Add(bytes.Repeat([]byte{0xff}, 32))
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, c := range codecs {
			object := c.begin(0).finish(body)
			if got, err := c.recode(object); !errors.Is(err, ErrDamaged) && !bytes.Equal(got, object) {
				t.Errorf("as %s, %x reads as %x, %v", c.name, object, got, err)
			}
		}
	})
}

func BenchmarkResults(b *testing.B) {
	results := make([]Result, 1000)
	for i := range results {
		results[i] = Result{Index: i, Evaluation: Evaluation{Predictions: make([]float64, 6)}}
	}
	for b.Loop() {
		must(DecodeResults(EncodeResults(results)))
	}
}
