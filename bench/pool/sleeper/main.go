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
	flag.Parse()
	slowdown, _ := strconv.Atoi(os.Getenv("SLEEPER_SLOWDOWN")) // 0 if it is not set
	for requests := json.NewDecoder(os.Stdin); ; {
		var request struct {
			ID         int64
			Parameters struct{ A, B float64 }
		}
		if requests.Decode(&request) != nil {
			return
		}
		a, b := request.Parameters.A, request.Parameters.B
		time.Sleep(model.Time(a, b) * time.Duration(max(slowdown, 1)))
		fmt.Printf(`{"id": %d, "log_likelihood": %v}`+"\n", request.ID, model.LogLikelihood(a, b))
	}
}
