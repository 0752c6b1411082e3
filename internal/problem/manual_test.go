package problem

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/internal/expr"
)

func TestTheManualsExamplesLoadAndItListsEverything(t *testing.T) {
	data, err := os.ReadFile("../../docs/problem-file.md")
	if err != nil {
		t.Fatal(err)
	}
	manual := string(data)
	examples := regexp.MustCompile("(?s)```yaml\r?\n(.*?)```").FindAllStringSubmatch(manual, -1)
	if len(examples) == 0 {
		t.Fatal("the manual has no examples")
	}
	for _, example := range examples {
		p := files{"problem.yaml": example[1], "data.csv": "t,infected\n1,4\n2,19\n", "covariance.csv": hierarchy["cov.csv"]}.load(t)
		if p.Kind != "command" && !finite(evaluate(t, p, exerciseParameters(p.Parameters)...).LogLikelihood) {
			t.Errorf("this example is impossible at the prior's median:\n%s", example[1])
		}
	}
	pages, _ := filepath.Glob("../../docs/*.md")
	for _, page := range pages {
		if data, err = os.ReadFile(page); err != nil {
			t.Fatal(err)
		}
		manual += string(data)
	}
	words := slices.Concat(distributionNames(), expr.Functions())
	for _, keys := range sections {
		words = append(words, keys...)
	}
	for _, word := range words {
		if !strings.Contains(manual, "`"+word+"`") && !strings.Contains(manual, "`"+word+"(") {
			t.Errorf("the manual does not mention %s", word)
		}
	}
}
