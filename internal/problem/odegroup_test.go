package problem

import (
	"strings"
	"testing"
)

var patients = study("model:\n  ode:\n    group: name\n    initial: {x: 0}\n    equations: {x: -a*x}\n    doses: {x: doses.csv}\nobservations:\n  y: normal(x, 1)\n",
	"name,t,y\nAnna,1,3\nAnna,2,2\nBen,1,4\n", "doses.csv", "name,t,amount\nAnna,0,5\nBen,0,7\n")

func TestGroupsThatDoNotLineUpGetANote(t *testing.T) {
	if notes := patients.load(t).Notes; len(notes) > 0 {
		t.Errorf("tables that line up got the notes %q", notes)
	}
	for want, f := range map[string]files{
		`has rows of "ANNA" (line 3), to which no dose is given`: patients.with(t, "data.csv", "Anna,2", "ANNA,2"),
		`has rows of "Ben" (line 4), to which no dose is given`:  patients.with(t, "doses.csv", "0,7", "0,"),
		`and "Anna" on line 2 are solved as two groups`:          patients.with(t, "data.csv", "Anna,2", "an na,2").with(t, "problem.yaml", "    doses: {x: doses.csv}\n", ""),
		`and "07" on line 2 are solved as two groups`:            patients.with(t, "data.csv", "Anna,1,3\nAnna", "07,1,3\n7"),
		`if its column "patient" names the groups`:               patients.with(t, "doses.csv", "name", "patient"),
		`has a time but no amount`:                               patients.with(t, "doses.csv", "Ben", "Anna,1,NA\nBen"),
		`has rows for Bem, which is no group`:                    patients.with(t, "doses.csv", "Ben", "Bem"),
	} {
		if notes := strings.Join(f.load(t).Notes, "\n"); !strings.Contains(notes, want) {
			t.Errorf("the notes %q lack %q", notes, want)
		}
	}
	if notes := patients.with(t, "doses.csv", "0,7", "0,0").load(t).Notes; len(notes) > 0 {
		t.Errorf("a control with a dose of 0 got the notes %q", notes)
	}
	_, err := Load(patients.with(t, "problem.yaml", "doses: {x:", "inputs: {amount:").with(t, "data.csv", "Anna,2", "ANNA,2").write(t))
	if err == nil || !strings.Contains(err.Error(), `no value of "amount" in the group "ANNA", which line 3 of`) {
		t.Errorf("a group without inputs gave %v", err)
	}
}
