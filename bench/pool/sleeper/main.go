// Sleeper is a simulator of the model in package uneven. SLEEPER_SLOWDOWN, a whole
// number, stands for a slow host.
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/knothe-maps/knothe/bench/pool/uneven"
)

func main() {
	var model uneven.Model
	flag.DurationVar(&model.Median, "median", 0, "the median run time")
	flag.Float64Var(&model.Sigma, "sigma", 0, "the standard deviation of its logarithm")
	flag.BoolVar(&model.TwoModes, "two-modes", false, "have two modes, of which one is ten times slower")
	isField := flag.Bool("field", false, "take a vector m, and predict readings of it")
	flag.Parse()
	slowdown, _ := strconv.Atoi(os.Getenv("SLEEPER_SLOWDOWN")) // 0 if it is not set
	for requests := json.NewDecoder(os.Stdin); ; {
		var request struct {
			ID         int64
			Parameters struct {
				A, B float64
				M    []float64
			}
		}
		if requests.Decode(&request) != nil {
			return
		}
		a, b := request.Parameters.A, request.Parameters.B
		if *isField {
			a, b = request.Parameters.M[0], request.Parameters.M[1]
		}
		time.Sleep(model.Time(a, b) * time.Duration(max(slowdown, 1)))
		if *isField {
			predictions, _ := json.Marshal(uneven.Heads(request.Parameters.M)) // they are finite
			fmt.Printf(`{"id": %d, "predictions": %s}`+"\n", request.ID, predictions)
			continue
		}
		fmt.Printf(`{"id": %d, "log_likelihood": %v}`+"\n", request.ID, model.LogLikelihood(a, b))
	}
}
