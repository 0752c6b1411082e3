package cli_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
)

// editRows changes the cells of each row under the header.
func editRows(table string, edit func(row int, cells []string)) string {
	lines := strings.Fields(table)
	for i := 1; i < len(lines); i++ {
		cells := strings.Split(lines[i], ",")
		edit(i, cells)
		lines[i] = strings.Join(cells, ",")
	}
	return strings.Join(lines, "\n")
}

func TestAMisfitIsTheFirstWarning(t *testing.T) {
	t.Parallel()
	for want, spoil := range map[string]func(f folder){
		"dates may have been saved as day numbers": func(f folder) {
			f.write("data.csv", editRows(f.read("data.csv"), func(_ int, cells []string) { cells[0] = "4529" + cells[0] }))
		},
		"line 3 (-999, off by": func(f folder) {
			f.write("data.csv", editRows(f.read("data.csv"), func(row int, cells []string) {
				if row == 2 {
					cells[1] = "-999"
				}
			}))
		},
		"noise may be stated too small": func(f folder) {
			f.write("problem.yaml", strings.Replace(f.read("problem.yaml"), "(I, 1)", "(I, 0.1)", 1))
		},
		"contradict the prior": func(f folder) {
			f.write("problem.yaml", strings.Replace(f.read("problem.yaml"), "gamma: uniform(0, 2)", "gamma: normal(0.6, 0.07)", 1))
		},
	} {
		f := newFolder(t)
		f.copyExample("sir")
		spoil(f)
		expectText(t, f.run(0, "run", "problem.yaml", "--ess", "300").stderr, want)
		expectText(t, strings.Join(f.summary("results").Warnings[:1], ""), want)
		expectText(t, f.read("results/report.html"), want)
	}
}

func TestASimulatorGetsWholeNumbersAndItsPredictionsAreDerivedFrom(t *testing.T) {
	t.Parallel()
	needs(t, "python3")
	f := newFolder(t)
	f.write("data.csv", "x,y\n1,1.1\n2,1.9\n3,3.2\n4,3.9\n5,\n")
	f.write("model.py", "def line(a, n, data):\n    assert type(n) is int\n    return [a * x for x in data['x']]\n\n"+
		"def backward(a, n, data):\n    return line(a, n, data)[::-1]\n")
	problem := "parameters:\n  a: normal(0, 100)\n  n: discrete_uniform(1, 3)\nmodel:\n  python: model.py:line\ndata: data.csv\n" +
		"observations:\n  y: normal(prediction, 0.2)\nderived:\n  next: prediction[5]\nsettings: {ess: 800}\n"
	f.write("problem.yaml", problem)
	expectText(t, f.run(0, "run", "problem.yaml").stderr, "Every check passed")
	want := map[string]quantity{"next": {Mean: 5 * 30.1 / 30, SD: 1 / math.Sqrt(30)}, "n": {Mean: 2, SD: math.Sqrt(2.0 / 3)}}
	expectMoments(t, f.summary("results").Parameters, want)
	expectMoments(t, parseCSV(t, f.read("results/draws.csv"), "a", "n", "next").moments(), want)
	f.write("problem.yaml", strings.Replace(problem, ":line", ":backward", 1))
	expectText(t, f.run(0, "run", "problem.yaml").stderr, "does not fit the data", "in the order of the rows")
}

func TestTheSheetThatIsReadIsNamedAndCanBeChosen(t *testing.T) {
	t.Parallel()
	f, book := newFolder(t), excelize.NewFile()
	for sheet, values := range map[string][]float64{"Sheet1": {5, 50}, "Corrected": {5, 5}} {
		_, err := book.NewSheet(sheet)
		must(t, err)
		must(t, book.SetCellStr(sheet, "A1", "y"))
		must(t, book.SetSheetCol(sheet, "A2", &values))
	}
	must(t, book.SaveAs(f.path("data.xlsx")))
	write := func(data string) {
		f.write("problem.yaml", fmt.Sprintf("parameters:\n  a: uniform(-90, 90)\ndata: %s\nobservations:\n  y: normal(a, 1)\nsettings: {ess: 800}\n", data))
	}
	write("data.xlsx")
	expectText(t, f.run(0, "run", "problem.yaml").stderr, "has several sheets", `Of the workbook's sheets, "Sheet1" was read`)
	write("{file: data.xlsx, sheet: Corrected}")
	expectText(t, f.run(0, "run", "problem.yaml").stderr, "Every check passed")
	expectMoments(t, f.summary("results").Parameters, map[string]quantity{"a": {Mean: 5, SD: math.Sqrt(0.5)}})
	write("{file: data.xlsx, sheet: Final}")
	expectText(t, f.run(2, "check", "problem.yaml").stderr, `no sheet "Final"`, `"Corrected"`)
}
