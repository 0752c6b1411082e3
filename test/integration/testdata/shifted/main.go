// Shifted is a simulator that predicts its parameter a plus its arguments.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"os"
	"strconv"
)

func main() {
	var shift float64
	for _, argument := range os.Args[1:] {
		value, err := strconv.ParseFloat(argument, 64)
		if err != nil {
			log.Fatal(err)
		}
		shift += value
	}
	var request struct {
		ID         int64
		Parameters struct{ A float64 }
	}
	for requests := json.NewDecoder(os.Stdin); requests.Decode(&request) == nil; {
		fmt.Printf(`{"id": %d, "predictions": [%v]}`+"\n", request.ID, request.Parameters.A+shift)
	}
}
