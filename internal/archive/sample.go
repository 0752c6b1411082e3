package archive

import (
	"cmp"
	"context"
	"iter"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

const (
	sampleSize = 3
	// mostScanned is how much of a round is read to choose from.
	mostScanned = 500
)

type round = iter.Seq2[infer.StoredRun, error]

// rounds returns a run's, with its points laid out as the problem does. A parameter that the run lacked has its prior's median.
func (c *catalogue) rounds(ctx context.Context, m manifest, p *problem.Problem) ([]round, error) {
	rounds, err := infer.Stored(ctx, artifact.WithPrefix(c.store, m.Folder))
	if m.parameters == nil {
		return rounds, err
	}
	translate, median := m.translator(p), make([]float64, len(p.Parameters.Names()))
	for i, runs := range rounds {
		rounds[i] = func(yield func(infer.StoredRun, error) bool) {
			for run, err := range runs {
				if run.X = p.Parameters.Complete(translate(run.X), median); !yield(run, err) {
					return
				}
			}
		}
	}
	return rounds, err
}

// sampleOf chooses the stored runs to repeat: two likely ones of the last, where a change matters most, and one
// of the first, which lies elsewhere and predates an edit made during the run. It prefers the run's own to reused ones.
func sampleOf(rounds []round, p *problem.Problem) (sample []infer.Point, isReused bool, err error) {
	backward := slices.Clone(rounds)
	slices.Reverse(backward)
	for _, isReused := range []bool{false, true} {
		late, err := likeliest(backward, p, isReused)
		if err != nil {
			return nil, false, err
		} else if len(late) == 0 {
			continue
		}
		early, err := likeliest(rounds, p, isReused)
		return distinct(slices.Concat(late[:1], late[len(late)/2:][:1], early, late)), isReused, err
	}
	return nil, false, nil
}

// likeliest sorts the successes of the first of the rounds that has any.
func likeliest(rounds []round, p *problem.Problem, isReused bool) (found []infer.Point, err error) {
	for _, runs := range rounds {
		for run, err := range runs {
			if err != nil {
				return nil, err
			} else if run.IsReused != isReused || len(found) == mostScanned {
				break
			}
			// Under today's observations, an impossible run might come back as a failure.
			if run.LogLikelihood = p.Score(run.X, run.Evaluation); run.Failure == "" && run.LogLikelihood > math.Inf(-1) {
				found = append(found, infer.Point{X: run.X, Evaluation: run.Evaluation})
			}
		}
		if len(found) > 0 {
			break
		}
	}
	// A prior may have been narrowed to keep the simulator away from trouble.
	slices.SortStableFunc(found, func(a, b infer.Point) int {
		return cmp.Or(oneIf(!p.Parameters.Allows(a.X))-oneIf(!p.Parameters.Allows(b.X)), cmp.Compare(b.LogLikelihood, a.LogLikelihood))
	})
	return found, nil
}

// distinct returns the first few points that differ.
func distinct(points []infer.Point) (sample []infer.Point) {
	for _, point := range points {
		if len(sample) < sampleSize && !slices.ContainsFunc(sample, func(other infer.Point) bool { return slices.Equal(other.X, point.X) }) {
			sample = append(sample, point)
		}
	}
	return sample
}

// countOwn counts the stored evaluations that a run has paid for.
func countOwn(ctx context.Context, store artifact.Store) (count int, err error) {
	rounds, err := infer.Stored(ctx, store)
	for _, runs := range rounds {
		for run, err := range runs {
			if err != nil {
				return 0, err
			} else if run.IsReused {
				break
			}
			count++
		}
	}
	return count, err
}

// hasScoringFailures looks at the first round, which is the widest, and at the last.
func hasScoringFailures(rounds []round) (bool, error) {
	if len(rounds) == 0 {
		return false, nil
	}
	for _, runs := range []round{rounds[0], rounds[len(rounds)-1]} {
		for run, err := range runs {
			if err != nil || problem.IsScoringFailure(run.Failure) {
				return err == nil, err
			}
		}
	}
	return false, nil
}
