package problem

import (
	"fmt"
	"strings"
	"testing"
)

func TestGuess(t *testing.T) {
	const rest = "constants: {c: 2}\nparameters:\n  k: uniform(0, 1)\n  m[3]: normal(0, 1)\nderived: {half: k/2}\nlog_likelihood: -k^2\nguess: "
	for guess, want := range map[string]string{
		`{k: 1/c}`:          "[0.5 NaN NaN NaN] []",
		`{m: [1, 2, -3]}`:   "[NaN 1 2 -3] []",
		`{m: 4, k: 1}`:      "[1 4 4 4] []",
		`{"m[2]": 7}`:       "[NaN NaN 7 NaN] []",
		`{k: 30}`:           `"k" on line 7 lies outside its prior`,
		`{kk: 1}`:           `:7: the guess names the unknown parameter "kk"`,
		`{half: 1}`:         "a guess names parameters only",
		`{m: [1, 2]}`:       "has 2 values, but needs 3",
		`{m: 1, "m[1]": 2}`: "guessed twice",
		`{k: m}`:            ":7:",
		`{k: }`:             "has 0 values",
		`[1, 2]`:            ":7:",
	} {
		var got string
		if p, err := parse("problem.yaml", []byte(rest+guess)); err != nil {
			got = err.Error()
		} else {
			got = fmt.Sprint(p.Options.Guess, p.Notes)
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s gave %s, want %s", guess, got, want)
		}
	}
}
