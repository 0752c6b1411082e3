package mapfit

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/combin"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/job"
	"github.com/knothe-maps/knothe/pkg/layer"
	"github.com/knothe-maps/knothe/pkg/task"
)

type mixtureSpec struct {
	Recipe Recipe `json:"strategy"`
	Seed   uint64 `json:"seed"`
}

var (
	mixtureJob = newJob("infer/mixture", func(s Sample, spec mixtureSpec) (Fitted, error) {
		return Fit(s, spec.Recipe, rand.New(rand.NewPCG(spec.Seed, 0)))
	})
	polishJob = newJob("infer/layers", Polish)
	appendJob = newJob("infer/layer", Append)

	// Handlers do a Client's fits.
	Handlers = []job.Handler{mixtureJob.Handler(), polishJob.Handler(), appendJob.Handler(), lazyJob.Handler()}
)

func newJob[Spec any](kind string, fit func(Sample, Spec) (Fitted, error)) job.Job[Sample, Spec, Fitted] {
	return job.Job[Sample, Spec, Fitted]{Kind: kind, Do: func(_ context.Context, s Sample, spec Spec) (Fitted, string, error) {
		fitted, err := fit(s, spec)
		return fitted, fitted.Status, err
	}}
}

// Client has candidate maps fitted as tasks, and picks the best. Where a sample
// is too poor to fit, it returns the sample's Start.
type Client struct {
	Fitter task.Fitter
	// Alpha chooses the divergence of SoS layers, and Degree, if positive, their degree.
	Alpha  float64
	Degree int
}

// Fit returns the best mixture of triangular maps that the recipes find.
func (c Client) Fit(ctx context.Context, s Sample, rng *rand.Rand, recipes ...Recipe) (*layer.Mixture, error) {
	specs := list.Map(recipes, func(r Recipe) mixtureSpec { return mixtureSpec{Recipe: r, Seed: rng.Uint64()} })
	candidates, err := mixtureJob.Run(ctx, c.Fitter, []Sample{s}, specs...)
	return bestOf(candidates, s.Start), err
}

// Polish adds to the sample's Start the family of SoS layers that helps most.
func (c Client) Polish(ctx context.Context, s Sample) (*layer.Mixture, error) {
	if !ablation.Uses(ctx, ablation.SoSLayers) {
		return s.Start, nil
	}
	families := familiesFor(s)
	for i := range families {
		families[i].Alpha, families[i].Degree = c.Alpha, cmp.Or(c.Degree, families[i].Degree)
		// A degree of the user's must not make the basis too large.
		for c.Degree > 0 && families[i].Rank > 2 && combin.Binomial(families[i].Rank+c.Degree, c.Degree) > 200 {
			families[i].Rank--
		}
	}
	candidates, err := polishJob.Run(ctx, c.Fitter, []Sample{s}, families...)
	return bestOf(candidates, s.Start), err
}

// familiesFor offers layers on more directions where the sample is worth enough to fit them.
func familiesFor(s Sample) []Family {
	const ampleESS = 5000
	dim := s.Points.Cols
	most := min(1+dim/2, 8)
	switch {
	case dim <= 2:
		return []Family{{Rank: dim, Degree: 4, Most: most}, {Rank: dim, Degree: 6, Most: most}}
	case dim <= 4:
		return []Family{{Rank: dim, Degree: 3, Most: most}, {Rank: 2, Degree: 4, Most: most}}
	case s.Worth*weights.PlainESS(s.Weights()) > ampleESS:
		return []Family{{Rank: 5, Degree: 3, Most: min(dim, 16)}}
	}
	return []Family{{Rank: 3, Degree: 3, Most: most}, {Rank: 2, Degree: 4, Most: most}}
}

// Append adds one full SoS layer to the sample's Start.
func (c Client) Append(ctx context.Context, s Sample) (*layer.Mixture, error) {
	family := Family{Rank: s.Points.Cols, Degree: cmp.Or(c.Degree, fullDegree(s.Points.Cols)), Alpha: c.Alpha}
	extended, err := appendJob.Run(ctx, c.Fitter, []Sample{s}, family)
	return bestOf(extended, s.Start), err
}

// fullDegree is the highest that keeps a full layer's basis to about a hundred functions.
func fullDegree(dim int) int {
	switch {
	case dim <= 3:
		return 6
	case dim == 4:
		return 4
	case dim <= 7:
		return 3
	case dim <= 14:
		return 2
	}
	return 1
}

func bestOf(candidates []Fitted, fallback *layer.Mixture) *layer.Mixture {
	best := Fitted{Mixture: fallback, Score: math.Inf(-1)}
	for _, c := range candidates {
		if c.Mixture != nil && c.Score > best.Score {
			best = c
		}
	}
	return best.Mixture
}
