package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/learn"
)

const allFolds = 10

// series holds one figure for each fold.
type series []float64

func (s series) mean() float64 { return stat.Mean(s, nil) }

func (s series) withError() string {
	return fmt.Sprintf("%.2f ± %.2f", s.mean(), stat.StdErr(stat.StdDev(s, nil), float64(len(s))))
}

// scores are mean negative log-likelihoods, and what they cost.
type scores struct {
	// test is on the test rows as recorded. unrounded moves each value at random
	// within its last digit, and unrepeated leaves out copies of training rows:
	// a model that had put spikes on recorded values would do far worse on these.
	test, unrounded, unrepeated series
	// own and gaussian are the run's estimates from its training rows alone.
	own, gaussian        series
	layers, seconds, cpu series
}

func (c config) crossValidate(ctx context.Context, d dataset, opts learn.Options) (*scores, error) {
	t, err := readTable(filepath.Join(c.data, d.name+".csv"), d.conditional)
	if err != nil {
		return nil, err
	}
	opts.Seed, opts.Columns, opts.Given = c.seed, t.Names, t.Names[:t.given]
	rng := rand.New(rand.NewPCG(c.seed, 0))
	rng.Shuffle(len(t.Rows), func(i, j int) { t.Rows[i], t.Rows[j] = t.Rows[j], t.Rows[i] })
	s := &scores{}
	for fold := range c.folds {
		from, to := fold*len(t.Rows)/allFolds, (fold+1)*len(t.Rows)/allFolds
		training, test := slices.Concat(t.Rows[:from], t.Rows[to:]), t.Rows[from:to]
		model, err := s.fit(ctx, learn.Table{Names: t.Names, Rows: training}, opts)
		if err != nil {
			return nil, err
		}
		for figure, rows := range map[*series][][]float64{&s.test: test, &s.unrounded: t.unround(test, rng), &s.unrepeated: without(test, training)} {
			// A model that had left a column out would reject these rows.
			logProb, err := model.LogProb(rows)
			if err != nil {
				return nil, err
			}
			*figure = append(*figure, -stat.Mean(logProb, nil))
		}
	}
	return s, nil
}

func (s *scores) fit(ctx context.Context, training learn.Table, opts learn.Options) (*learn.Model, error) {
	start := time.Now()
	before, _ := usage()
	result, err := learn.Density(ctx, training, opts)
	if err != nil {
		return nil, err
	}
	after, _ := usage()
	s.seconds, s.cpu = append(s.seconds, time.Since(start).Seconds()), append(s.cpu, after-before)
	s.own, s.gaussian = append(s.own, -result.LogLikelihood), append(s.gaussian, -result.GaussianLogLikelihood)
	s.layers = append(s.layers, float64(result.SoSLayers))
	return result.Model, nil
}

func without(rows, others [][]float64) [][]float64 {
	sorted := slices.SortedFunc(slices.Values(others), slices.Compare)
	return slices.DeleteFunc(slices.Clone(rows), func(row []float64) bool {
		_, found := slices.BinarySearchFunc(sorted, row, slices.Compare)
		return found
	})
}
