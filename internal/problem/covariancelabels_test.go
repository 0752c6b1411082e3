package problem

import "testing"

func TestACovarianceInAnotherOrderIsRefused(t *testing.T) {
	const labelled = ",A,B\nA,1,0.5\nB,0.5,4\n"
	noise := study("observations:\n  y: multi_normal(a, \"c.csv\")\n", "site,t,y\nA,2,1\nB,1,2\n", "c.csv", labelled)
	noise.load(t)
	noise.with(t, "c.csv", labelled, ",1,2\n1,1,0.5\n2,0.5,4\n").load(t)
	checkFaults(t, noise, "c.csv", []fault{
		{labelled, ",B,A\nB,4,0.5\nA,0.5,1\n", at(6), `is labelled "B", but that row`},
		{labelled, "B,A\n4,0.5\n0.5,1\n", at(6), `is labelled "B", but that row`},
	})
	prior := files{"problem.yaml": "parameters:\n  m[2]: multi_normal(0, \"c.csv\")\nlog_likelihood: m[1]\n", "c.csv": "m[1],m[2]\n1,0.5\n0.5,4\n"}
	prior.load(t)
	checkFaults(t, prior, "c.csv", []fault{{"m[1],m[2]", "m[2],m[1]", at(2), "in the order of the elements"}})
}
