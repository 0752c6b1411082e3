package mdn

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
)

// forkRows draws y = ±(1 + x/2) + N(0, 0.2²), for x uniform on [-1, 1].
func forkRows(n int, rng *rand.Rand) (rows Rows, meanLogProb float64) {
	for range n {
		x := 2*rng.Float64() - 1
		y := math.Copysign(1+x/2, rng.NormFloat64()) + 0.2*rng.NormFloat64()
		rows.Points, rows.Widths = append(rows.Points, []float64{x, y}), append(rows.Widths, []float64{0, 0})
		meanLogProb += (logAdd(normal.LogProb((y-1-x/2)/0.2), normal.LogProb((y+1+x/2)/0.2)) - math.Log(0.4)) / float64(n)
	}
	return rows, meanLogProb
}

func TestTrainLearnsATwoBranchedConditional(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	training, _ := forkRows(1500, rng)
	validation, _ := forkRows(300, rng)
	expert, _, err := Train(t.Context(), training, validation, Effort{Width: 24, MaxSteps: 800}, rng)
	if err := errors.Join(err, expert.Check(1)); err != nil {
		t.Fatal(err)
	}
	fresh, want := forkRows(2000, rng)
	logProb := make([]float64, len(fresh.Points))
	NewConditional(expert).ToNormal(fresh.Points, logProb)
	for i, point := range fresh.Points {
		logProb[i] += normal.LogProb(point[1])
	}
	if got := floats.Sum(logProb) / float64(len(logProb)); !(math.Abs(got-want) < 0.05) {
		t.Errorf("the mean log-density is %v, want %v", got, want)
	}
}

func TestTrainStopsWhenCancelled(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	rows, _ := forkRows(50, rng)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, _, err := Train(ctx, rows, rows, Effort{Width: 24, MaxSteps: 1e9}, rng); !errors.Is(err, context.Canceled) {
		t.Errorf("the error is %v", err)
	}
}

func TestGradientMatchesFiniteDifferences(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 3))
	rows, _ := forkRows(batchRows, rng)
	tr := newTrainer(Expert{Slopes: []float64{0.1}, Scale: 1}, rows, 4, rng)
	outputs := make([]float64, 3*components)
	for k := range outputs {
		outputs[k] = 0.5 * rng.NormFloat64()
	}
	want := fd.Gradient(nil, func(at []float64) float64 {
		return -math.Log(tr.differentiate(slices.Clone(at), 0.7))
	}, outputs, &fd.Settings{Formula: fd.Central})
	if tr.differentiate(outputs, 0.7); !floats.EqualApprox(outputs, want, 1e-7) {
		t.Errorf("the gradient is\n%.5f, want\n%.5f", outputs, want)
	}
}

func BenchmarkTrain(b *testing.B) {
	for _, width := range []int{24, 48} {
		b.Run(fmt.Sprint(width), func(b *testing.B) {
			for b.Loop() {
				rng := rand.New(rand.NewPCG(1, 1))
				rows, _ := forkRows(1500, rng)
				if _, _, err := Train(b.Context(), rows, rows, Effort{Width: width, MaxSteps: 1000}, rng); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestGaussianRecoversARegression(t *testing.T) {
	rng, points := rand.New(rand.NewPCG(1, 4)), make([][]float64, 5000)
	for i := range points {
		x := 3 + rng.NormFloat64()
		points[i] = []float64{x, 1 - 2*x + 0.1*rng.NormFloat64(), 7}
	}
	experts, err := Gaussian(points)
	if err != nil {
		t.Fatal(err)
	}
	if e := experts[1]; !floats.EqualApprox([]float64{e.Intercept, e.Slopes[0], 5 * e.Scale}, []float64{1, -2, 0.5}, 0.015) || experts[2].Scale > 1e-5 {
		t.Errorf("got %+v", experts)
	}
}

func TestMixtureQuantilesInvertAcrossGapsAndTails(t *testing.T) {
	m := mixture{{0.3, -5, 0.01}, {0.699, 4, 0.5}, {0.001, 0, 2}}
	for _, xi := range []float64{-300, -38, -4, -0.524, -0.52, 0, 2, 9, 60} {
		y, forward := m.fromNormal(xi)
		if back, inverse := m.toNormal(y); !(math.Abs(back-xi) < 1e-9 && math.Abs(forward+inverse) < 1e-7) {
			t.Errorf("%v came back as %v, with log-slopes %v and %v", xi, back, forward, inverse)
		}
	}
}
