package problem

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distmv"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/pkg/infer"
)

// The bounds of wideParameters are too far out to cut anything from a prior that a file gives.
const (
	wideParameters = "parnme,partrans,parval1,parlbnd,parubnd,pargp\nk,log,10,1e-30,1e30,g\nstill,fixed,7,1,9,g\ns,none,2,-1e3,1e3,g\n"
	plainData      = "obsnme,obsval,weight,obgnme\n-5m,3,0.5,heads\nlater,0,0,heads\n+h,1,2,flows\n"
)

// writeCase writes a project of version 2. The files, as pairs of name and text, replace its own.
func writeCase(t testing.TB, options string, files ...string) string {
	t.Helper()
	dir, all := t.TempDir(), map[string]string{"p.csv": wideParameters, "o.csv": plainData, "a.tpl": "ptf ~\n~k    ~\n", "a.ins": "pif ~\nl1 !-5m! !later! !+h!\n"}
	all["case.pst"] = "pcf version=2\n* control data keyword\nnoptmax 3\n* parameter data external\np.csv\n* observation data external\no.csv\n" +
		"* model command line\nsolve\n* model input/output\na.tpl a.in\na.ins a.out\n" + options
	for pair := range slices.Chunk(files, 2) {
		all[pair[0]] = pair[1]
	}
	for name, text := range all {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, "case.pst")
}

// loadCase also needs the converted problem to be the same one, and the stored prior the same prior.
func loadCase(t *testing.T, options string, files ...string) *Problem {
	t.Helper()
	path := writeCase(t, options, files...)
	p, err := Load(path)
	if err != nil {
		t.Fatal(err)
	}
	text, tables := p.Control().Editable()
	tables["problem.yaml"] = text
	for name, data := range tables {
		if err := os.WriteFile(filepath.Join(filepath.Dir(path), name), data, 0o666); err != nil {
			t.Fatal(err)
		}
	}
	converted, err := Load(filepath.Join(filepath.Dir(path), "problem.yaml"))
	if err != nil || converted.RunHash(infer.Options{}) != p.RunHash(infer.Options{}) || !slices.Equal(converted.Options.Guess, p.Options.Guess) {
		t.Fatalf("the conversion differs: %v\n%s", err, text)
	}
	stored, _ := p.Parameters.MarshalJSON()
	restored, err := DecodeParameters(stored)
	if z := slices.Repeat([]float64{0.7}, len(p.Parameters.Names())); err != nil || !slices.Equal(pointAt(restored, z...), pointAt(p.Parameters, z...)) {
		t.Fatalf("the stored prior differs: %v", err)
	}
	return p
}

func pointAt(p *Parameters, z ...float64) []float64 {
	x := make([]float64, len(z))
	p.FromNormal(x, z)
	return x
}

func expectNotes(t *testing.T, p *Problem, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		absent, isAbsent := strings.CutPrefix(want, "!")
		if notes := strings.Join(p.Notes, "\n"); strings.Contains(notes, absent) == isAbsent {
			t.Errorf("wanted %q in the notes:\n%s", want, notes)
		}
	}
}

func expectSame(t *testing.T, what string, got []float64, want ...float64) {
	t.Helper()
	if !floats.EqualApprox(got, want, 1e-9) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// expectLogNormalPrior compares the prior of k and s with a normal one of log₁₀ k and s.
func expectLogNormalPrior(t *testing.T, p *Problem, mean []float64, covariance mat.Symmetric) {
	t.Helper()
	normal, _ := distmv.NewNormal(mean, covariance, nil)
	for _, x := range [][]float64{{10, 2}, {3, 1}, {200, 2.5}} {
		expectSame(t, "the prior's log density", []float64{p.Parameters.LogProb(x)}, normal.LogProb([]float64{math.Log10(x[0]), x[1]})-math.Log(x[0]*math.Ln10))
	}
}

const priorMatrix = "3 3 1\n4 0 -0.6\n0 1 0\n-0.6 0 0.25\n* row and column names\ns\nstill\nk\n"

func TestParcovIsTheCovarianceOfTheDecimalLogarithms(t *testing.T) {
	p := loadCase(t, "++parcov(Prior.COV) ies_par_en(unread.csv)\n++ies_restart_obs_en(r.csv)", "prior.cov", priorMatrix)
	expectLogNormalPrior(t, p, []float64{1, 2}, mat.NewSymDense(2, []float64{0.25, -0.6, -0.6, 4}))
	expectNotes(t, p, `"unread.csv" is passed over`, `restart ensemble "r.csv"`)
	other := loadCase(t, "++parcov(prior.cov)", "prior.cov", strings.ReplaceAll(priorMatrix, "0.6", "0.5"))
	if other.RunHash(infer.Options{}) == p.RunHash(infer.Options{}) || other.Parts.Simulator != p.Parts.Simulator {
		t.Error("another correlation must make another run of the same simulator")
	}
}

func TestBoundsCutEachMarginOfACorrelatedPrior(t *testing.T) {
	files := []string{"prior.cov", priorMatrix, "p.csv", strings.Replace(wideParameters, "-1e3,1e3", "1,8", 1)}
	score, s := -0.6*1.5+0.8*-1, distuv.Normal{Mu: 2, Sigma: 2}
	expectSame(t, "the point", pointAt(loadCase(t, "++parcov(prior.cov)", files...).Parameters, 1.5, -1),
		math.Pow(10, 1.75), s.Quantile(s.CDF(1)+distuv.UnitNormal.CDF(score)*(s.CDF(8)-s.CDF(1))))
	expectSame(t, "uncut", pointAt(loadCase(t, "++parcov(prior.cov) ies_enforce_bounds(False)", files...).Parameters, 1.5, -1), math.Pow(10, 1.75), 2+2*score)
}

func TestAnEnsembleGivesThePriorsMeanAndCovariance(t *testing.T) {
	p := loadCase(t, "++ies_par_en(e.csv)", "e.csv", "real_name,S,k,still\n0,1,1,8\n1,2,100,8\n2,4,1000,8\nbase,0,10,8\n")
	var covariance mat.SymDense
	stat.CovarianceMatrix(&covariance, mat.NewDense(4, 2, []float64{0, 1, 2, 2, 3, 4, 1, 0}), nil)
	expectLogNormalPrior(t, p, []float64{1.5, 1.75}, &covariance)
	if expectNotes(t, p, "!span"); p.Control().Parameters[1].Fixed != 8 {
		t.Errorf("the fixed parameter is %+v", p.Control().Parameters[1])
	}

	p = loadCase(t, "++ies_par_en(e.csv)", "e.csv", "real_name,s,k,still\n0,1,1,7\n1,5,100,8\n")
	expectSame(t, "a point of the span", pointAt(p.Parameters, math.Sqrt(0.5), 3), 100, 5)
	expectNotes(t, p, "confined to their span", "too small for the data", `varies the fixed parameter "still"`)
	if warnings := p.Misfits([][]float64{{10, 3}}, [][]float64{{3, 0, 1}}, nil); len(warnings) != 1 || p.Parameters.WithoutDensity() == "" {
		t.Errorf("the warnings are %q", warnings)
	}
}

func TestTheMeanColumnAndTheBoundsCentreThePrior(t *testing.T) {
	p := loadCase(t, "++#par_sigma_range(40)\n++ # par_sigma_range(40)\n++ies_enforce_bounds(0)#par_sigma_range(40)", "p.csv",
		"parnme,partrans,parval1,parlbnd,parubnd,mean\nk,log,10,1,100,20\nstray,none,2,0,8,9\nout,none,8.5,0,8,\nshort,none,1.0+1,0,20,nan\n")
	expectSame(t, "one sd up", pointAt(p.Parameters, 1, 1, 1, 1), 20*math.Sqrt(10), 4, 10, 15)
	expectSame(t, "the guess", p.Options.Guess, 10, 2, 8, 10)
	expectNotes(t, p, `the mean of "stray"`, `the initial value of "out"`, "!unknown")
}

func TestTiesFollowTheOptions(t *testing.T) {
	parameters := "parnme,partrans,parval1,parlbnd,parubnd,pargp,partied\nparent,none,1,0,4,g,\nchild,tied,-2,-3,-1,g,parent\nk,log,10,1,100,g,\nb,log,5,1,20,g,\nc,none,1,0,2,h,\n"
	p, inf := loadCase(t, "++tie_by_group(true)\n++enforce_tied_bounds(T)", "p.csv", parameters), math.Inf(1)
	if !slices.Equal(p.Parameters.Names(), []string{"parent", "k", "c"}) || !slices.Equal(p.Parameters.DerivedNames(), []string{"child", "b"}) {
		t.Fatalf("the parameters are %q", p.Parameters.Names())
	}
	expectSame(t, "the lower bounds", pointAt(p.Parameters, -inf, -inf, -inf), 0.5, 2, 0)
	expectSame(t, "the upper bounds", pointAt(p.Parameters, inf, inf, inf), 1.5, 40, 2)
	var written strings.Builder
	if err := p.Control().WriteParameters(&written, [][]float64{{1.25, 30, 1}}); err != nil || written.String() != "real_name,parent,child,k,b,c\n0,1.25,-2.5,30,15,1\n" {
		t.Errorf("the ensemble is %q: %v", written.String(), err)
	}
	expectSame(t, "without the options", pointAt(loadCase(t, "++tie_by_group(false)", "p.csv", parameters).Parameters, inf, inf, inf, inf), 4, 100, 20, 2)
}

func TestTheNoiseComesFromObscovOrAnEnsemble(t *testing.T) {
	const matrix, ensemble = "2 2 1\n1 1.2\n1.2 9\n* row and column names\n+H\n-5m\n", "real_name,-5m,+h\n0,0,0\n1,3,1\n2,6,2\n"
	outputs := []float64{4, 99, -1}
	for options, covariance := range map[string]float64{"++obscov(n.cov) ies_obs_en(n.csv)": 1.2, "++ies_observation_ensemble(n.csv)": 0} {
		p := loadCase(t, options, "n.cov", matrix, "n.csv", ensemble)
		noise, _ := distmv.NewNormal([]float64{3, 1}, mat.NewSymDense(2, []float64{9, covariance, covariance, 1}), nil)
		expectSame(t, options, []float64{p.observe(nil, outputs), floats.Sum(p.Control().Phi(outputs))},
			noise.LogProb([]float64{4, -1}), 2*(noise.LogProb([]float64{3, 1})-noise.LogProb([]float64{4, -1})))
		expectNotes(t, p, "!1/sd", "!centre")
	}
	if loadCase(t, "++obscov(n.cov)", "n.cov", matrix).Fingerprint == loadCase(t, "++obscov(n.cov)", "n.cov", strings.ReplaceAll(matrix, "1.2", "1.1")).Fingerprint {
		t.Error("another correlation of the noise has the same fingerprint")
	}
	expectNotes(t, loadCase(t, "++ies_obs_en(n.csv)", "n.csv", "real_name,-5m,+h\n0,3,11\n1,3,12\n"), `adds no noise to "-5m"`, `observed value of "+h"`, "1/sd")
}

func TestAOneSidedObservationCostsNothingWhereItIsMet(t *testing.T) {
	// Each row gives the group and the two limits of an observation of 3 with the weight 0.5, and its phi at the outputs 1, 4 and 7.
	for cells, phis := range map[string][3]float64{
		"lessthan,,": {0, 0.25, 4}, "L_heads,,": {0, 0.25, 4}, "Greater_than,,": {1, 0, 0}, "g_heads,,": {1, 0, 0},
		"heads,,3": {0, 0.25, 4}, "heads,3,": {1, 0, 0}, "heads,2,5": {1, 0, 4},
	} {
		p := loadCase(t, "", "o.csv", "obsnme,obsval,weight,obgnme,greater_than,less_than\n-5m,3,0.5,"+cells+"\nlater,0,0,less,,\n+h,1,2,level,,\n")
		for k, output := range []float64{1, 4, 7} {
			outputs := []float64{output, 9, 0}
			expectSame(t, fmt.Sprint(cells, " at ", output), append(p.Control().Phi(outputs), p.observe(nil, outputs)),
				phis[k], 4, distuv.Normal{Mu: 1, Sigma: 0.5}.LogProb(0)-phis[k]/2)
		}
	}
}

func TestOptionsAreUsedHarmlessOrRefused(t *testing.T) {
	p := loadCase(t, "++ies_num_reals(5) da_lambda_mults(1) ies_drop_conflicts(false)\n++parcv(a.cov)\n++opt_risk(0.5)\n++predictions(Later, lost)")
	expectNotes(t, p, `"parcv" on line 14 is unknown`, `"parcov"?`, "!ies_", "!da_", "optimisation", `the forecast "lost"`)
	if !slices.Equal(p.Control().Forecasts, []int{1}) || p.RowNames[0] != "-5m" {
		t.Errorf("the forecasts are %v of %q", p.Control().Forecasts, p.RowNames)
	}
	for want, given := range map[string][]string{
		"case.pst:13: the option ies_drop_conflicts is not supported": {"++ies_drop_conflicts(True)"},
		"the option da_weights_en is not supported":                   {"++da_weights_en(w.csv)"},
		"the option ies_phi_factor_file is not supported":             {"++ies_phi_factor_file(w.csv)"},
		"tie_by_group needs true or false":                            {"++tie_by_group(yes)"},
		"an option is written like":                                   {"++par_sigma_range=6"},
		`is "b" here, but "a" on line 13`:                             {"++parcov(a)\n++parcov_filename(b)"},
		`lacks the adjustable parameter "s"`:                          {"++parcov(a.unc)", "a.unc", "START STANDARD_DEVIATION\nk 1\nEND STANDARD_DEVIATION"},
		`lacks the observation "+h"`:                                  {"++ies_obs_en(a.csv)", "a.csv", "real_name,-5m\n0,1\n1,2"},
		"a row of totals":                                             {"++ies_par_en(a.csv)", "a.csv", "real_name,k,s\n0,1,1\n1,2,2\nTotal,3,3"},
		"are all the same":                                            {"++ies_par_en(a.csv)", "a.csv", "real_name,k,s\n0,1,1\n1,1,1"},
		`p.csv:2: "k" needs bounds`:                                   {"", "p.csv", "parnme,partrans,parval1,parlbnd,parubnd\nk,none,10,0,1"},
		"o.csv:2: drop_violations is not supported":                   {"", "o.csv", "obsnme,obsval,weight,obgnme,drop_violations\n+h,1,1,less,True"},
		"a.cov: the matrix is not positive definite": {
			"++parcov(a.cov)", "p.csv", strings.Replace(wideParameters, "fixed", "none", 1), "a.cov", "3 3 1\n1 .9 -.9 .9 1 .9 -.9 .9 1\n* row and column names\nk\ns\nstill",
		},
	} {
		if _, err := Load(writeCase(t, given[0], given[1:]...)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestManyParametersAreConvertedIntoATable(t *testing.T) {
	table := "parnme,partrans,parval1,parlbnd,parubnd,pargp,partied,scale,i,j\nk,log,10,1,100,g,,2,0,0\n-a,fixed,-1,,,g,,,,\nb,tied,-3,,,g,k,,,\n"
	for i := range 60 {
		table += fmt.Sprintf("p:%d,none,-1,-2,%d,h,,,%d,%d\n", i, i, i/8, i%8)
	}
	p := loadCase(t, "", "p.csv", table)
	if text, _ := p.Control().Editable(); strings.Count(string(text), "\n") > 20 {
		t.Errorf("the problem file is\n%s", text)
	}
	if maps := p.Control().Maps(); len(maps) != 1 || maps[0].Names[10] != "p:10" || !slices.Equal(maps[0].Points[10], []float64{2, -1}) {
		t.Errorf("the maps are %v", maps)
	}
}

func FuzzControl(f *testing.F) {
	f.Add("++parcov(prior.cov) tie_by_group(1)\n++enforce_tied_bounds(t)", wideParameters, plainData)
	f.Add("++ies_par_en(prior.cov)\n* parameter data\nx tied factor 1 0 2 g 1 0\nx k", wideParameters, strings.Replace(plainData, "flows", "less", 1))
	f.Fuzz(func(t *testing.T, options, parameters, data string) {
		p, err := Load(writeCase(t, options, "prior.cov", priorMatrix, "p.csv", parameters, "o.csv", data))
		if err == nil && floats.HasNaN(pointAt(p.Parameters, make([]float64, len(p.Parameters.Names()))...)) {
			t.Error("the prior's median is NaN")
		}
	})
}
