//go:build !race

package cli_test

import (
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
)

const fieldPoints = 64

var fieldReadings = map[int]float64{5: 0.9, 20: -0.4, 33: 0.2, 58: 1.3}

// fieldFolder holds a field on a grid with so many axes, which a function reads at a few points.
func fieldFolder(t *testing.T, axes int) (f folder, exact map[string]quantity) {
	needs(t, "python3")
	f = newFolder(t)
	side, points := int(math.Round(math.Pow(fieldPoints, 1/float64(axes)))), make([][]float64, fieldPoints)
	table := strings.Join([]string{"x", "y", "z"}[:axes], ",")
	for i := range points {
		for rest := i; len(points[i]) < axes; rest /= side {
			points[i] = append(points[i], float64(rest%side)/float64(side))
		}
		table += "\n" + strings.ReplaceAll(strings.Trim(fmt.Sprint(points[i]), "[]"), " ", ",")
	}
	covariance := func(i, j int) float64 {
		r := math.Sqrt(3) / 0.5 * mat.Norm(difference(points[i], points[j]), 2)
		return (1 + r) * math.Exp(-r)
	}
	sites, data := []int{5, 20, 33, 58}, "site,reading"
	total, readings := mat.NewDense(len(sites), len(sites), nil), mat.NewVecDense(len(sites), nil)
	for k, site := range sites {
		data += fmt.Sprintf("\n%d,%g", site, fieldReadings[site])
		readings.SetVec(k, fieldReadings[site])
		for l, other := range sites {
			total.Set(k, l, covariance(site, other))
		}
		total.Set(k, k, 1+0.2*0.2)
	}
	exact = map[string]quantity{}
	for _, i := range []int{0, 20, 40} {
		cross, gain := mat.NewVecDense(len(sites), nil), new(mat.VecDense)
		for k, site := range sites {
			cross.SetVec(k, covariance(i, site))
		}
		must(t, gain.SolveVec(total, cross))
		exact[fmt.Sprintf("m[%d]", i+1)] = quantity{Mean: mat.Dot(gain, readings), SD: math.Sqrt(1 - mat.Dot(gain, cross))}
	}
	f.write("points.csv", table)
	f.write("data.csv", data)
	f.write("model.py", "def simulate(m, data):\n    return [m[int(i)] for i in data['site']]\n")
	f.write("problem.yaml", "parameters:\n  m[64]: matern(0, 1, 0.5, 1.5, \"points.csv\")\nmodel:\n  python: model.py:simulate\n"+
		"data: data.csv\nobservations:\n  reading: normal(prediction, 0.2)\nsettings: {accuracy: 0.1}\n")
	return f, exact
}

func difference(a, b []float64) *mat.VecDense {
	var d mat.VecDense
	d.SubVec(mat.NewVecDense(len(a), a), mat.NewVecDense(len(b), b))
	return &d
}

func TestAFieldMatchesKrigingAndIsDrawn(t *testing.T) {
	t.Parallel()
	var names []string
	for i := range fieldPoints {
		names = append(names, fmt.Sprintf("m[%d]", i+1))
	}
	for axes := 1; axes <= 3; axes++ {
		f, exact := fieldFolder(t, axes)
		if printed := f.run(0, "run", "problem.yaml").stdout; strings.Count(printed, "\n") > fieldPoints/2 {
			t.Errorf("the terminal got a row for each point:\n%s", printed)
		}
		expectMoments(t, f.summary("results").Parameters, exact)
		expectText(t, f.read("results/report.html"), "The mean is smoother than any field")
		must(t, os.Remove(f.path("points.csv")))
		expectMoments(t, parseCSV(t, f.run(0, "sample", "results/map.json", "-n", "4000").stdout, names...).moments(), exact)
	}
}

func TestFaultsOfAFieldNameTheirLine(t *testing.T) {
	t.Parallel()
	f, _ := fieldFolder(t, 2)
	problem := f.read("problem.yaml")
	for _, fault := range [][3]string{
		{"m[64]", "m[63]", "has 64 rows"}, {"0, 1, 0.5", "0, -1, 0.5", "must be positive"}, {"0.5, 1.5", "0, 1.5", "length"},
		{"1.5", "2", "smoothness"}, {`, "points.csv"`, "", "wrong arguments"}, {"points.csv", "point.csv", "no such file"},
	} {
		f.write("problem.yaml", strings.Replace(problem, fault[0], fault[1], 1))
		expectText(t, f.run(2, "check", "problem.yaml").stderr, "problem.yaml:2:", fault[2])
	}
}
