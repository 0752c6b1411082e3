// Sleeper is a two-parameter simulator that takes the time given as its argument.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"os"
	"time"
)

func main() {
	cost, err := time.ParseDuration(os.Args[len(os.Args)-1])
	if err != nil {
		log.Fatal(err)
	}
	for requests := json.NewDecoder(os.Stdin); ; {
		var request struct {
			ID         int64
			Parameters struct{ A, B float64 }
		}
		if requests.Decode(&request) != nil {
			return
		}
		time.Sleep(cost)
		// A curved ridge with about a hundredth of the prior's volume.
		a, b := request.Parameters.A, request.Parameters.B
		u, v := (a-0.5)/0.2, (b-a*a)/0.05
		fmt.Printf(`{"id": %d, "log_likelihood": %v}`+"\n", request.ID, -(u*u+v*v)/2)
	}
}
