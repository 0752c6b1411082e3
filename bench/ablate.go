package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"os"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// ablationCap ends a run that is lost without its device. It then counts as wrong.
const ablationCap = 60000

// ablationKinds leaves out the hard kinds that are slow, or that repeat another's difficulty.
var ablationKinds = []string{
	"narrow-beside-wide-4", "dozen-modes", "bent-chain-10", "thin-ridge", "funnel", "cauchy-priors", "regression-blind",
	"wrapped-phase-blind", "jumps", "change-point", "oscillation", "wrapped-phase", "twins", "eight-roots",
}

// subject is a case with its seed set, and the function that solves it.
type subject struct {
	cases.Case
	solve solver
}

// pair is a run with every device, and the same run without one.
type pair struct{ with, without trial }

// ablate turns off each device in turn, in the runs where it comes into play.
func (b bench) ablate(ctx context.Context) error {
	var mu sync.Mutex
	pairs := map[ablation.Device][]pair{}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for k := range cmp.Or(b.seeds, 2) {
		subjects, err := b.subjects(ctx, uint64(b.firstSeed+k))
		if err != nil {
			return err
		}
		for _, s := range subjects {
			group.Go(func() error {
				return b.ablateOne(ctx, s, func(device ablation.Device, p pair) {
					mu.Lock()
					defer mu.Unlock()
					pairs[device] = append(pairs[device], p)
				})
			})
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	printHeader("device", "runs", "wrong with it", "wrong without", "evaluations without", "at worst", "map efficiency with it", "without")
	for _, device := range slices.Sorted(maps.Keys(pairs)) {
		printAblation(device, pairs[device])
	}
	return nil
}

func (b bench) subjects(ctx context.Context, seed uint64) (all []subject, err error) {
	posteriors := slices.DeleteFunc(slices.Concat(cases.Shapes(), cases.Models()), func(c cases.Case) bool { return !slices.Contains(ablationKinds, c.Name) })
	for _, name := range []string{"banana-6", "lynx-hare", "sir-ring-4"} {
		if c, err := b.load(ctx, name, "problem.yaml"); err == nil {
			posteriors = append(posteriors, c)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	for _, c := range append(posteriors, cases.Mixture(4, 4, seed), cases.Mixture(3, 6, seed), cases.Mixture(3, 8, seed), cases.TinyRounds()) {
		c.Options.Accuracy = b.accuracy
		all = append(all, subject{c, infer.Posterior})
	}
	for _, c := range cases.Events()[1:3] {
		all = append(all, subject{c, infer.Event})
	}
	for i := range all {
		all[i].Options.Seed, all[i].Options.MaxEvaluations = seed, ablationCap
	}
	return slices.DeleteFunc(all, func(s subject) bool { return !b.only.MatchString(s.Name) }), nil
}

func (b bench) ablateOne(ctx context.Context, s subject, record func(ablation.Device, pair)) error {
	watched, all := ablation.Without(ctx, "")
	with, err := try(watched, s.Case, s.solve)
	if err != nil {
		return err
	}
	b.log(s.Case, with)
	for _, device := range all.Used() {
		ablated, _ := ablation.Without(ctx, device)
		without, err := try(ablated, s.Case, s.solve)
		if err != nil {
			return fmt.Errorf("without the %s: %w", device, err)
		}
		if record(device, pair{with, without}); b.verbosity > 0 {
			fmt.Fprintf(os.Stderr, "    %s seed %d without %q: matches %t, %.2f times the evaluations, map %+.2f\n",
				s.Name, s.Options.Seed, device, without.matches, evaluations(without)/evaluations(with), without.MapEfficiency-with.MapEfficiency)
		}
	}
	return nil
}

// printAblation gives the geometric mean of the ratio of evaluations, and the median efficiencies.
func printAblation(device ablation.Device, pairs []pair) {
	var with, without trials
	var logRatio, worst float64
	for _, p := range pairs {
		with, without = append(with, p.with), append(without, p.without)
		ratio := evaluations(p.without) / evaluations(p.with)
		logRatio, worst = logRatio+math.Log(ratio), max(worst, ratio)
	}
	isWrong := func(t trial) bool { return !t.matches }
	fmt.Printf("| %s | %d | %d | %d | %.2f | %.1f | %.2f | %.2f |\n", device, len(pairs), with.count(isWrong), without.count(isWrong),
		math.Exp(logRatio/float64(len(pairs))), worst, with.median(mapEfficiency), without.median(mapEfficiency))
}
