package simulator

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"
)

var (
	twoRows    = Shape{Predictions: true, Rows: 2}
	twoColumns = Shape{Predictions: true, Rows: 2, Columns: []string{"hare", "lynx"}}
)

// verdictOn says in a line what a line of output means for request 7.
func verdictOn(line string, shape Shape) string {
	r, flaw := readLine([]byte(line), 7)
	if r == nil {
		return strings.TrimSpace("chatter " + flaw)
	}
	out, err := r.output(shape)
	if err != nil {
		return "misshapen: " + err.Error()
	}
	return describe(out)
}

func describe(out Output) string {
	switch {
	case out.Failure != "":
		return "failure: " + out.Failure
	case out.Predictions != nil:
		return fmt.Sprint(out.Predictions)
	}
	return fmt.Sprint(out.LogLikelihood)
}

func TestLogLikelihoodAsOtherLanguagesWriteIt(t *testing.T) {
	const nan, inf = "failure: the log-likelihood is NaN or null", "failure: the log-likelihood is plus infinity"
	for want, spellings := range map[string][]string{
		"-3.2": {"-3.2", "-32e-1", `"-3.2"`, "[-3.2]", "-.32E+01", "-0.32D+01", "-03.2"},
		"3":    {"3", "3.", "+3"},
		"-Inf": {"-Infinity", "-inf", "-Inf", "-INF", `"-Infinity"`, `["-Inf"]`, "-1e999"},
		nan:    {"NaN", "nan", "-nan", "null", "None", `"NA"`, "-nan(ind)", "[null]"},
		inf:    {"Infinity", "inf", "+Inf", "1e999"},
	} {
		for _, spelling := range spellings {
			if got := verdictOn(`{"id": 7, "log_likelihood": `+spelling+"}", Shape{}); got != want {
				t.Errorf("%s: got %q, want %q", spelling, got, want)
			}
		}
	}
}

func TestLinesOfOutput(t *testing.T) {
	for _, c := range []struct {
		line  string
		shape Shape
		want  string
	}{
		{"\ufeff  {\"id\":7.0,\"log_likelihood\":-1,\"seconds\":3}\r", Shape{}, "-1"},
		{`{"id":[7],"log_likelihood":[-1]}`, Shape{}, "-1"},
		{`{"id":7,"log_likelihood":-1,"predictions":null,"error":""}`, Shape{}, "-1"},
		{`{"id":7,"log_likelihood":0,"predictions":[1,2],"error":null}`, twoRows, "[1 2]"},
		{`{"id":7,"predictions":[nan,null]}`, twoRows, "[NaN NaN]"},
		{`{"id":7,"predictions":4}`, Shape{Predictions: true, Rows: 1}, "[4]"},
		{`{"id":7,"predictions":[1,2,3]}`, Shape{Predictions: true}, "[1 2 3]"},
		{`{"id":7,"predictions":{"lynx":[3,4],"fox":[0],"hare":[1,2]}}`, twoColumns, "[1 2 3 4]"},
		{`{"id":7,"predictions":[1,2]}`, twoColumns, "[1 2]"},
		{`{"id":7,"log_likelihood":-inf}`, twoRows, "-Inf"},

		{`{"id":7,"error":"nan in \"mesh\", -inf","log_likelihood":nan}`, Shape{}, `failure: nan in "mesh", -inf`},
		{`{"id":7,"error":{"code":3}}`, Shape{}, `failure: {"code":3}`},
		{`{"id":7,"error":""}`, Shape{}, "failure: the simulator reported an error, and gave no reason"},
		{`{"id":7,"predictions":null}`, twoRows, "failure: the predictions are null"},

		{`{"id":7,"predictions":[1,2,3]}`, twoRows, "misshapen: wrong number of predictions: the model returned 3, but the data have 2 rows"},
		{`{"id":7,"predictions":[1,2,3,4]}`, twoColumns, "misshapen: wrong number of predictions: the model returned 4"},
		{`{"id":7,"predictions":[]}`, Shape{Predictions: true}, "misshapen: the model returned no predictions"},
		{`{"id":7,"predictions":[[1],[2]]}`, twoRows, `misshapen: in "predictions", "[1]" is not a number`},
		{`{"id":7,"predictions":{"hare":[1,2]}}`, twoColumns, `misshapen: "predictions" lacks the observed column "lynx"; it has: hare`},
		{`{"id":7,"predictions":{"hare":[1,2],"lynx":[3]}}`, twoColumns, `misshapen: for column "lynx", wrong number`},
		{`{"id":7,"predictions":[1,2]}`, Shape{}, `misshapen: the simulator returned "predictions"`},
		{`{"id":7,"log_likelihood":-1}`, twoRows, `misshapen: the simulator returned "log_likelihood"`},
		{`{"id":7,"log_likelihood":true}`, Shape{}, `misshapen: "log_likelihood" must be one number, not "true"`},

		{`{"id":8,"log_likelihood":-1}`, Shape{}, "chatter has the wrong id (the request's was 7)"},
		{`{"log_likelihood":-1}`, Shape{}, `chatter has no "id"`},
		{`{"id":7,"loglik":-1}`, Shape{}, "chatter has none of the keys"},
		{`{'id': 7, 'log_likelihood': -1}`, Shape{}, "chatter is not one line of valid JSON"},
		{`best so far: {"id":7,"log_likelihood":-1}`, Shape{}, "chatter does not stand on a line of its own"},
	} {
		if got := verdictOn(c.line, c.shape); !strings.HasPrefix(got, c.want) {
			t.Errorf("%s\n got %q\nwant %q", c.line, got, c.want)
		}
	}
}

func TestPlainChatterIsNoFlawedReply(t *testing.T) {
	for _, line := range []string{"", "step 3 of 9", "42", "[1, 2]", "{", "{}", `{"step": 3}`, `{"id": 7, "parameters": {"a": 1.0}}`, "\xff\x00"} {
		if got := verdictOn(line, Shape{}); got != "chatter" {
			t.Errorf("%q: %s", line, got)
		}
	}
}

func TestRequestLooksAsDocumented(t *testing.T) {
	got := encodeRequest(7, []Parameter{{Name: "beta"}, {Name: "x", Len: 2}, {Name: "one", Len: 1}}, []float64{7, 0.3, -1.2, 1e21})
	if want := `{"id": 7, "parameters": {"beta": 7.0, "x": [0.3, -1.2], "one": [1e+21]}}` + "\n"; string(got) != want {
		t.Errorf("got %s", got)
	}
}

func TestNumbersSurviveTheRoundTripExactly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		x := rapid.SliceOfN(rapid.Float64(), 1, 20).Draw(t, "x")
		var request struct{ Parameters struct{ X json.RawMessage } }
		if err := json.Unmarshal(encodeRequest(7, []Parameter{{Name: "x", Len: len(x)}}, x), &request); err != nil {
			t.Fatal(err)
		}
		r, _ := readLine(fmt.Appendf(nil, `{"id": 7, "predictions": %s}`, request.Parameters.X), 7)
		if out, err := r.output(Shape{Predictions: true, Rows: len(x)}); err != nil || !slices.Equal(out.Predictions, x) {
			t.Fatalf("got %v, %v", out, err)
		}
	})
}

func TestLineWriterIgnoresHowOutputIsCut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const limit = 5
		pieces := rapid.SliceOf(rapid.StringMatching(`[ab\n]{0,9}`)).Draw(t, "pieces")
		var got, want []string
		w := lineWriter{limit: limit, emit: func(line []byte, tooLong bool) {
			got = append(got, fmt.Sprint(string(line[:min(len(line), limit)]), tooLong))
		}}
		for _, piece := range pieces {
			_, _ = w.Write([]byte(piece))
		}
		w.flush()
		for _, line := range strings.Fields(strings.Join(pieces, "")) {
			want = append(want, fmt.Sprint(line[:min(len(line), limit)], len(line) > limit))
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

// checkOutput asserts what callers rely on, whatever the model wrote.
func checkOutput(t *testing.T, out Output, shape Shape) {
	t.Helper()
	impossible, n := math.IsInf(out.LogLikelihood, -1), len(out.Predictions)
	switch {
	case math.IsNaN(out.LogLikelihood) || math.IsInf(out.LogLikelihood, 1):
		t.Errorf("log-likelihood %v", out.LogLikelihood)
	case out.Failure != "" && (!impossible || n > 0 || !utf8.ValidString(out.Failure) || len(out.Failure) > 2*maxReasonBytes):
		t.Errorf("unsound failure %+v", out)
	case shape.Predictions && !impossible && n != shape.Rows && n != shape.Rows*len(shape.Columns):
		t.Errorf("%d predictions for %+v", n, shape)
	}
}

func FuzzReply(f *testing.F) {
	for _, seed := range []string{
		`{"id": 7, "log_likelihood": -Infinity}`, `{"id":7,"predictions":[1,nan]}`, `{"id":7,"error":"a\"b"}`,
		`{"id":7,"predictions":{"hare":[1,2],"lynx":[.5D0,null]}}`, `{"output": [[1, -inf]]}`, `{"output":[[null]]}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		if json.Valid(line) && string(quoteBareWords(line)) != string(line) {
			t.Errorf("valid JSON became %s", quoteBareWords(line))
		}
		for _, shape := range []Shape{{}, twoRows, twoColumns} {
			checkOutput(t, (&bridge{UMBridge: UMBridge{Shape: shape}}).output(line), shape)
			if r, _ := readLine(line, 7); r != nil {
				if out, err := r.output(shape); err == nil {
					checkOutput(t, out, shape)
				}
			}
		}
	})
}
