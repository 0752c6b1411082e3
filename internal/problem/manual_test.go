package problem

import (
	"fmt"
	"math/rand/v2"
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
	priors, err := os.ReadFile("../../docs/priors.md")
	if err != nil {
		t.Fatal(err)
	}
	manual, draws, rng := string(data)+string(priors), "A,k\n", rand.New(rand.NewPCG(1, 1))
	for range 100 {
		draws += fmt.Sprintf("%g,%g\n", 20+rng.NormFloat64(), rng.Float64())
	}
	examples := regexp.MustCompile("(?s)```yaml\r?\n(.*?)```").FindAllStringSubmatch(manual, -1)
	if len(examples) == 0 {
		t.Fatal("the manual has no examples")
	}
	for _, example := range examples {
		p := files{"problem.yaml": example[1], "data.csv": "t,infected\n1,4\n2,19\n", "points.csv": "x,y\n0,0\n0,1\n1,0\n1,1\n", "earlier/draws.csv": draws}.load(t)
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
		if !strings.Contains(manual, "`"+word+"`") && !strings.Contains(manual, "`"+word+"(") && !strings.Contains(manual, "  "+word+": ") {
			t.Errorf("the manual does not mention %s", word)
		}
	}
}
