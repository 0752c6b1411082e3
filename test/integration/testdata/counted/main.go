// Counted is a simulator that asks the test's leave before each evaluation, so
// that the test can count calls and hold one in flight.
package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"log"
	"net"
	"os"
)

func main() {
	test, err := net.Dial("tcp", os.Getenv("TALLY_ADDRESS"))
	if err != nil {
		log.Fatal(err)
	}
	leave, requests := bufio.NewScanner(test), json.NewDecoder(os.Stdin)
	for {
		var request struct {
			ID         int64
			Parameters struct{ A, B float64 }
		}
		if requests.Decode(&request) != nil {
			return
		}
		a, b := request.Parameters.A, request.Parameters.B
		fmt.Fprintf(test, "%s %v,%v\n", os.Getenv("TALLY_CALLER"), a, b)
		if !leave.Scan() {
			return
		}
		// A curved ridge, which takes a few rounds and layers.
		u, v := (a-0.5)/0.4, (b-a*a)/0.3
		fmt.Printf(`{"id": %d, "log_likelihood": %v}`+"\n", request.ID, -(u*u+v*v)/2)
	}
}
