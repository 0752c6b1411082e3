//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/knothe-maps/knothe/bench/pool/uneven"
)

// measureField has a model with predictions, whose emulator takes the coordinator real work between rounds.
func measureField(ctx context.Context, b bench) error {
	const cells = 64
	truth, points, data := make([]float64, cells), "x\n", "head\n"
	for i := range truth {
		x := (float64(i) + 0.5) / cells
		truth[i], points = math.Sin(7*x), points+fmt.Sprintln(x)
	}
	for _, head := range uneven.Heads(truth) {
		data += fmt.Sprintln(head)
	}
	pointsPath, dataPath := filepath.Join(b.dir, "points.csv"), filepath.Join(b.dir, "data.csv")
	if err := errors.Join(os.WriteFile(pointsPath, []byte(points), 0o666), os.WriteFile(dataPath, []byte(data), 0o666)); err != nil {
		return err
	}
	p := pool{256, uneven.Model{Median: 10 * time.Second, Sigma: 1}, "a field of 64 cells"}
	return b.measurePool(ctx, p, fmt.Sprintf("parameters:\n  m[%d]: matern(0, 1, 0.3, 1.5, %q)\nmodel:\n  command: [%q, -field, -median=%v, -sigma=%v]\n"+
		"data: %q\nobservations:\n  head: normal(prediction, 0.02)\n", cells, pointsPath, b.program("sleeper"), p.model.Median, p.model.Sigma, dataPath))
}
