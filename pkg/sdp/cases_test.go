package sdp

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/knothe-maps/knothe/pkg/sos"
)

// solverCase is an optimum found by CVXOPT's interior-point method.
type solverCase struct {
	File    string  `json:"file"`
	Degree  int     `json:"degree"`
	Alpha   float64 `json:"alpha"`
	Optimum float64 `json:"optimum"`
	Seconds float64 `json:"cvxopt_cpu_seconds"`
	points  [][]float64
	values  []float64
}

func (c solverCase) String() string { return fmt.Sprintf("%s/alpha=%g", c.File, c.Alpha) }

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func readCases(tb testing.TB) []solverCase {
	data, err := os.ReadFile("testdata/cases.json")
	check(tb, err)
	var cases []solverCase
	check(tb, json.Unmarshal(data, &cases))
	for i := range cases {
		c := &cases[i]
		data, err := os.ReadFile(filepath.Join("testdata", c.File))
		check(tb, err)
		records, err := csv.NewReader(bytes.NewReader(data)).ReadAll()
		check(tb, err)
		for _, record := range records[1:] {
			row := make([]float64, len(record))
			for j, cell := range record {
				row[j], err = strconv.ParseFloat(cell, 64)
				check(tb, err)
			}
			c.points, c.values = append(c.points, row[:len(row)-1]), append(c.values, row[len(row)-1])
		}
	}
	return cases
}

func (c solverCase) problem(tb testing.TB) Problem {
	set, err := sos.TotalDegree(len(c.points[0]), c.Degree)
	check(tb, err)
	features, err := sos.Features(sos.Legendre, set, c.points)
	check(tb, err)
	return Problem{Features: features, Values: c.values, Alpha: c.Alpha}
}

func TestOptimaMatchAnInteriorPointSolver(t *testing.T) {
	for _, c := range readCases(t) {
		t.Run(c.String(), func(t *testing.T) {
			s, err := Solve(c.problem(t), Options{})
			check(t, err)
			if s.Status != Solved || s.Gap > 1e-6 || math.Abs(s.Objective-c.Optimum) > 1e-6 {
				t.Errorf("got %+v, want the optimum %v", s.Report, c.Optimum)
			}
		})
	}
}

// BenchmarkCases times each case from its points, features included.
func BenchmarkCases(b *testing.B) {
	for _, c := range readCases(b) {
		b.Run(c.String(), func(b *testing.B) {
			var s *Solution
			for b.Loop() {
				var err error
				s, err = Solve(c.problem(b), Options{})
				check(b, err)
			}
			b.ReportMetric(c.Seconds*float64(b.N)/b.Elapsed().Seconds(), "×cvxopt")
			b.ReportMetric(1e9*math.Abs(s.Objective-c.Optimum), "error×1e9")
			b.ReportMetric(float64(s.Iterations), "iterations")
		})
	}
}
