package table

import (
	"strings"
	"testing"
)

func TestPointsLeaveOutWhatNumbersOrLabelsThem(t *testing.T) {
	const three = "[[0 0.5] [0.25 0.5] [0 1]]"
	for data, want := range map[string]string{
		"x,y\n0,0.5\n0.25,0.5\n0,1\n":                                 three + " [x y] []",
		"id,x,y\n1,0,0.5\n2,0.25,0.5\n3,0,1\n":                        three + " [x y] [id]",
		"X (m);Y (m);Cell No\r\n0;0,5;7\r\n0,25;0,5;19\r\n0;1;12\r\n": three + " [X (m) Y (m)] [Cell No]",
		"x,y,zone,name\n0,0.5,1,a\n0.25,0.5,1,b\n0,1,2,c\n":           three + " [x y] [zone name]",
		"x,y,porosity\n0,0.5,0.31\n0.25,0.5,\n0,1,0.2\n":              three + " [x y] [porosity]",
		",a,b\n0,0,0.5\n1,0.25,0.5\n2,0,1\n":                          three + " [a b] [column 1]",
		"\"u\" \"v\"\n\"1\" 0 0.5\n\"2\" 0.25 0.5\n\"3\" 0 1\n":       three + " [u v] [column 1]",
		",0,1\n0,0,0.5\n1,0.25,0.5\n2,0,1\n":                          three,
		"Knoten,u,v\n12,0,0.5\n10,0.25,0.5\n11,0,1\n":                 three + " [u v] [Knoten]",
		"# x y\n0 0.5\n0.25 0.5\n0 1\n":                               three + " [x y] []",
		"0,0.5\n0.25,0.5\n0,1\n":                                      three + " [column 1 column 2] []",
		"1,0,0.5\n2,0.25,0.5\n3,0,1\n":                                three + " [column 2 column 3] [column 1]",
		"0,0.5,A\n0.25,0.5,B\n0,1,C\n":                                three + " [column 1 column 2] [column 3]",
		"P1,0,0.5\nP2,0.25,0.5\nP3,0,1\n":                             three,
		"Grid\nx,y\nm,m\n0,0.5\n0.25,0.5\n0,1\n":                      three + " [x y] []",
		"x,y\n1,7\n2,7\n3,7\n":                                        "[[1 7] [2 7] [3 7]]",
		"row,col\n1,1\n1,2\n2,1\n":                                    "[[1 1] [1 2] [2 1]]",
		"1\n2\n3\n":                                                   "[[1] [2] [3]]",
		"borehole,depth\n101,1\n205,2\n317,3\n":                       "[[1] [2] [3]] [depth] [borehole]",
		"id,time\n1,2020-01-01\n2,2020-01-03\n":                       "[[0] [2]] [time] [id]",
		"id\n1\n2\n3\n":                                               "no column holds coordinates",
		"x,y,layer\n0,0,1\n1,0,1\n0,0,2\n":                            `:4: "2" in column "layer" is all that tells this point from that of line 2`,
		"x,y\n0,0\n1,\n":                                              `:3: "" in column "y" leaves a point without`,
		"x,y\n0,0\n1,o.5\n":                                           `:3: "o.5" in column "y" is not a number`,
	} {
		p, err := ReadPoints(saved(t, data))
		if got := outcome(t, p, err); !strings.Contains(got, want) {
			t.Errorf("%q:\n got %s\nwant %s", data, got, want)
		}
	}
}

func TestAnExtraColumnOfAMatrixIsNamed(t *testing.T) {
	for _, data := range []string{"a,b,note\n1,0.5,old\n0.5,2,new\n", "1,0.5,old\n0.5,2,new\n"} {
		matrix, err := ReadMatrix(saved(t, data))
		if got := outcome(t, matrix, err); !strings.Contains(got, `"old" in column 3 is text`) {
			t.Errorf("%q: got %s", data, got)
		}
	}
}

func TestColumnsDifferBeyondTheirRounding(t *testing.T) {
	for _, c := range []struct {
		ours, theirs string
		want         int
	}{
		{"0.333333 0.666667 1", "0.333 0.667 1.000", -1},
		{"0 0.1 0.3", "1e-12 0.1 0.30000000000000004", -1},
		{"0.7 2 3.8", "0 2 4", 0},
		{"2020 2021 2022", "2020 2021 2023", 2},
		{"2460000 2460001 2460002", "2460001 2460002 2460003", 0},
		{"0.001 1 1000", "0.001 10 1000", 1},
		{"1 NA 3", "1 2 3 4", -1},
		{"2020-01-31 2020-02-01", "31/01/2020 01/02/2020", -1},
		{"2020-01-31 2020-02-01", "2020-02-01 2020-02-02", 0},
		{"2020-01-31 2020-02-01", "0 1", 0},
		{"A A B", "a a B", -1},
		{"A A B", "A B A", 1},
	} {
		column := func(cells string) *Table {
			table, err := Parse("t.csv", []byte("c,other\n"+strings.ReplaceAll(cells, " ", ",0\n")+",0\n"), "c")
			if err != nil {
				t.Fatal(err)
			}
			return table
		}
		if got := column(c.ours).FirstDifference(0, column(c.theirs), 0); got != c.want {
			t.Errorf("%s against %s: got row %d, want %d", c.ours, c.theirs, got, c.want)
		}
	}
}
