// This is a cooling cup of coffee, as a Knothe simulator: one JSON line in, one out.
package main

import (
	"encoding/json"
	"errors"
	"io"
	"log"
	"math"
	"os"
)

// minutes are the times of the rows of data.csv.
var minutes = []float64{0, 2, 4, 7, 10, 15, 20, 30, 45, 60}

type request struct {
	ID         int
	Parameters struct{ Room, Start, Rate float64 }
}

type reply struct {
	ID          int       `json:"id"`
	Predictions []float64 `json:"predictions"`
}

func main() {
	// os.Stdout has no buffer, so there is nothing to flush.
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for {
		var r request
		if err := in.Decode(&r); errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			log.Fatal(err)
		}
		p, answer := r.Parameters, reply{ID: r.ID}
		for _, t := range minutes {
			answer.Predictions = append(answer.Predictions, p.Room+(p.Start-p.Room)*math.Exp(-p.Rate*t))
		}
		if err := out.Encode(answer); err != nil {
			log.Fatal(err)
		}
	}
}
