//go:build unix

package main

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/knothe-maps/knothe/bench/pool/uneven"
)

// usual is the model of the measurement of a slow host.
var usual = uneven.Model{Median: 200 * time.Millisecond, Sigma: 1}

var bothWays = []string{"--eager=false", "--eager=true"}

func (b bench) problem(m uneven.Model, settings string) string {
	return fmt.Sprintf("%smodel:\n  command: [%q, -median=%v, -sigma=%v, -two-modes=%v]\nsettings: %s\n",
		priors, b.program("sleeper"), m.Median, m.Sigma, m.TwoModes, settings)
}

// pool is a number of slots, and the run that they get.
type pool struct {
	slots    int
	model    uneven.Model
	settings string
}

func measureBusy(ctx context.Context, b bench) error {
	p := pool{32, uneven.Model{Median: 4 * time.Second, Sigma: 1}, "{}"}
	return b.measurePool(ctx, p, b.problem(p.model, p.settings))
}

func measureLarge(ctx context.Context, b bench) error {
	p := pool{256, uneven.Model{Median: 5 * time.Second, Sigma: 1}, "{batch: 1024, ess: 20000}"}
	return b.measurePool(ctx, p, b.problem(p.model, p.settings))
}

func (b bench) measurePool(ctx context.Context, p pool, problem string) error {
	fmt.Printf("Whole runs with lognormal run times\n%6s %7s  %-26s %-14s %12s %8s %10s %6s\n", "slots", "median", "settings", "", "evaluations", "seconds", "processor", "busy")
	// The runs mostly sleep, so they can share the host.
	var runs errgroup.Group
	for _, way := range bothWays {
		runs.Go(func() error {
			r, err := b.coordinate(ctx, problem, "--slots", strconv.Itoa(p.slots), way)
			if err != nil {
				return err
			}
			busy, err := r.busy(p.model, p.slots)
			if err == nil {
				fmt.Printf("%6d %7v  %-26s %-14s %12d %8.1f %10.1f %5.1f%%\n",
					p.slots, p.model.Median, p.settings, way, r.evaluations, r.elapsed.Seconds(), processorTime(r.state).Seconds(), 100*busy)
			}
			return err
		})
	}
	return runs.Wait()
}

// busy counts a slot as busy only while its simulator sleeps at a point that the result has.
func (r wholeRun) busy(m uneven.Model, slots int) (float64, error) {
	slept, _, err := r.sum("evaluations.csv", func(a, b float64) float64 { return m.Time(a, b).Seconds() })
	return slept / (float64(slots) * r.elapsed.Seconds()), err
}

func measureSlowHost(ctx context.Context, b bench) error {
	const slots = 8
	fmt.Printf("Seconds on three workers of %d slots, and with a fourth that is 50 times slower\n%-14s %8s %8s %6s\n", slots, "", "three", "four", "ratio")
	for _, way := range bothWays {
		three, err := b.coordinateWorkers(ctx, b.problem(usual, "{}"), slots, []int{1, 1, 1}, way)
		if err != nil {
			return err
		}
		four, err := b.coordinateWorkers(ctx, b.problem(usual, "{}"), slots, []int{1, 1, 1, 50}, way)
		if err != nil {
			return err
		}
		fmt.Printf("%-14s %8.1f %8.1f %6.2f\n", way, three.elapsed.Seconds(), four.elapsed.Seconds(), four.elapsed.Seconds()/three.elapsed.Seconds())
	}
	return nil
}

func measureModes(ctx context.Context, b bench) error {
	const slots = 32
	model := uneven.Model{Median: 20 * time.Millisecond, Sigma: 1, TwoModes: true}
	fmt.Printf("--eager on %d slots, where a mode of weight %v is ten times slower\n%4s %12s %8s %6s %7s\n", slots, uneven.SlowWeight, "seed", "evaluations", "seconds", "busy", "weight")
	for seed := 1; seed <= 3; seed++ {
		r, err := b.coordinate(ctx, b.problem(model, "{}"), "--slots", strconv.Itoa(slots), "--eager", "--seed", strconv.Itoa(seed))
		if err != nil {
			return err
		}
		busy, err := r.busy(model, slots)
		if err != nil {
			return err
		}
		slow, draws, err := r.sum("draws.csv", func(a, _ float64) float64 {
			if a > 0 {
				return 1
			}
			return 0
		})
		if err != nil {
			return err
		}
		fmt.Printf("%4d %12d %8.1f %5.1f%% %7.3f\n", seed, r.evaluations, r.elapsed.Seconds(), 100*busy, slow/float64(draws))
	}
	return nil
}
