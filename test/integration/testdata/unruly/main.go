// Unruly is a simulator that predicts a+b, a-b and a, and has the vices that its
// arguments name.
package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"os/exec"
	"slices"
	"time"
)

type request struct {
	ID         int
	Parameters struct{ A, B float64 }
}

type reply struct {
	ID          int       `json:"id"`
	Predictions []float64 `json:"predictions"`
}

func has(vice string) bool { return slices.Contains(os.Args[1:], vice) }

// firstTime is true once among all the processes of a test.
func firstTime() bool { return os.Mkdir("done-once", 0o700) == nil }

func main() {
	if has("no-start") {
		log.Fatal("libsolver.so.3: cannot open shared object file")
	}
	in, out := bufio.NewScanner(os.Stdin), bufio.NewWriter(os.Stdout)
	defer out.Flush()
	for call := 1; in.Scan(); call++ {
		var r request
		if err := json.Unmarshal(in.Bytes(), &r); err != nil {
			log.Fatal(err)
		}
		if has("chatter") {
			fmt.Fprintf(out, "solving <mesh> \xff\n%s\n{\"step\": %d}\n[1, 2]\n\n", in.Text(), call)
			log.Print("residual is small")
		}
		a, b := r.Parameters.A, r.Parameters.B
		breakDown(call, a)
		answer := reply{ID: r.ID, Predictions: []float64{a + b, a - b, a}}
		if has("wrong-id") || has("wrong-id-sometimes") && call == 100 {
			answer.ID = -1
		}
		if has("too-few") {
			answer.Predictions = answer.Predictions[:2]
		}
		if err := json.NewEncoder(out).Encode(answer); err != nil {
			log.Fatal(err)
		}
		if !has("no-flush") {
			out.Flush()
		}
	}
}

func breakDown(call int, a float64) {
	switch {
	case has("crash-sometimes") && call == 60, has("crash-far") && a < -1, has("crash-near") && a > 1, has("crash-always"):
		panic("the mesh is inverted")
	case has("hang-once") && call == 30 && firstTime():
		time.Sleep(time.Hour)
	case has("hang-with-child"):
		child := exec.Command("sh", "-c", "echo $PPID $$ > pids; exec sleep 3600")
		log.Fatal(child.Run())
	}
}
