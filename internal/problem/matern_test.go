package problem

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distmv"
)

const gridSide = 5

func gridded(prior string) files {
	points := "id,x,y\n"
	for i := range gridSide * gridSide {
		points += fmt.Sprintf("%d,%g,%g\n", i+1, float64(i%gridSide)/gridSide, float64(i/gridSide)/gridSide)
	}
	return files{"points.csv": points, "problem.yaml": "parameters:\n  l: lognormal(log(0.3), 0.5)\n  m[25]: " + prior + "\nlog_likelihood: -m[1]^2\n"}
}

// maternCovariance has the sd 2 and the smoothness 1.5. It measures distance by the matrix R·diag(1/lengths²)·Rᵀ.
func maternCovariance(along, across, degrees float64) *mat.SymDense {
	c, s := math.Cos(degrees*math.Pi/180), math.Sin(degrees*math.Pi/180)
	a, b := 1/(along*along), 1/(across*across)
	covariance := mat.NewSymDense(gridSide*gridSide, nil)
	for i := range gridSide * gridSide {
		for j := range i + 1 {
			dx, dy := float64(i%gridSide-j%gridSide)/gridSide, float64(i/gridSide-j/gridSide)/gridSide
			r := math.Sqrt(3 * (dx*dx*(a*c*c+b*s*s) + 2*dx*dy*(a-b)*c*s + dy*dy*(a*s*s+b*c*c)))
			covariance.SetSym(i, j, 4*(1+r)*math.Exp(-r))
		}
	}
	return covariance
}

func TestAFieldHasTheDensityOfItsFormula(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for prior, covariance := range map[string]func(l float64) *mat.SymDense{
		`matern(0, 2, l, 1.5, "points.csv")`:                 func(l float64) *mat.SymDense { return maternCovariance(l, l, 0) },
		`matern(0, 2, [0.8, 0.1], 1.5, "points.csv")`:        func(float64) *mat.SymDense { return maternCovariance(0.8, 0.1, 0) },
		`matern(0, 2, [0.8, 0.1], 1.5, "points.csv", 20)`:    func(float64) *mat.SymDense { return maternCovariance(0.8, 0.1, 20) },
		`matern(0, 2, [3*l, l], 1.5, "points.csv", -35)`:     func(l float64) *mat.SymDense { return maternCovariance(3*l, l, -35) },
		`matern(0, 2, [0.8, 0.1], 1.5, "points.csv", 100*l)`: func(l float64) *mat.SymDense { return maternCovariance(0.8, 0.1, 100*l) },
	} {
		loaded := gridded(prior).load(t).Parameters
		for _, p := range []*Parameters{loaded, restored(t, loaded)} {
			x, z, again := p.Draw(rng), make([]float64, 26), make([]float64, 26)
			field, _ := distmv.NewNormal(make([]float64, 25), covariance(x[0]), nil)
			want := field.LogProb(x[1:]) + logNormalDensity(math.Log(x[0]), math.Log(0.3), 0.5) - math.Log(x[0])
			if got := p.LogProb(x); !(math.Abs(got-want) < 0.02) {
				t.Errorf("%s at the length %g: the log density is %g, want %g", prior, x[0], got, want)
			}
			p.ToNormal(z, x)
			p.FromNormal(again, z)
			wantClose(t, prior, again, x)
		}
	}
}

func restored(t *testing.T, p *Parameters) *Parameters {
	t.Helper()
	text, err := p.MarshalJSON()
	if err == nil {
		p, err = DecodeParameters(text)
	}
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestFaultsOfFields(t *testing.T) {
	checkFaults(t, gridded(`matern(0, 2, [0.8, 0.1], 1.5, "points.csv", 20)`), "problem.yaml", []fault{
		{"[0.8, 0.1]", "[0.8, 0.1, 1]", at(3), "gives 3 lengths, but the points"},
		{"[0.8, 0.1]", "0.8", at(3), "turns nothing"},
		{"[0.8, 0.1]", "[0.8, 0]", at(3), "must be positive"},
		{"[0.8, 0.1]", "[0.8, l - 0.2]", at(3), "is impossible at l = "},
		{"[0.8, 0.1]", "[0.8, m[1]]", at(3), "earlier parameters only"},
		{"20)", "inf)", at(3), "finite"},
		{"1.5", "l", at(3), "a field's smoothness may use numbers and constants"},
	})
}

func TestTwoFieldsKeepTheirOwnAxes(t *testing.T) {
	p := gridded("matern(0, 2, [l, 0.1], 1.5, \"points.csv\")\n  n[25]: matern(0, 2, [0.2, l], 1.5, \"points.csv\", 60)").load(t).Parameters
	x := p.Draw(rand.New(rand.NewPCG(2, 2)))
	first, _ := distmv.NewNormal(make([]float64, 25), maternCovariance(x[0], 0.1, 0), nil)
	second, _ := distmv.NewNormal(make([]float64, 25), maternCovariance(0.2, x[0], 60), nil)
	want := first.LogProb(x[1:26]) + second.LogProb(x[26:]) + logNormalDensity(math.Log(x[0]), math.Log(0.3), 0.5) - math.Log(x[0])
	if got := p.LogProb(x); !(math.Abs(got-want) < 0.03) || len(p.CorrelatedBlocks()) != 2 {
		t.Errorf("the log density is %g, want %g; the engine sees %d fields", got, want, len(p.CorrelatedBlocks()))
	}
}

func TestPointsInAnUnexpectedOrderGetANote(t *testing.T) {
	f := gridded(`matern(0, 2, [0.8, 0.1], 1.5, "points.csv")`)
	for _, c := range [][3]string{{"id,x,y", "id,y,x", "belong to y, x, in that order"}, {"\n1,0,0\n2,", "\n2,0,0\n1,", "numbers the points in another order"}} {
		if notes := strings.Join(f.with(t, "points.csv", c[0], c[1]).load(t).Notes, "\n"); !strings.Contains(notes, c[2]) {
			t.Errorf("with %q: got %q", c[1], notes)
		}
	}
	if notes := f.load(t).Notes; len(notes) != 1 || !strings.Contains(notes[0], "x, y alone, without id") {
		t.Errorf("got %q", notes)
	}
}
