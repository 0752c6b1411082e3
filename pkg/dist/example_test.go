package dist_test

import (
	"fmt"
	"math"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func ExampleNewPrior() {
	prior, err := dist.NewPrior(
		dist.Vector("rate", 2, dist.Uniform(0, 2)),
		dist.Scalar("tau", dist.Truncated(dist.Cauchy(0, 5), 0, math.Inf(1))),
		dist.Conditional("effect", func(earlier []float64) dist.Distribution { return dist.Normal(0, earlier[2]) }),
	)
	if err != nil {
		fmt.Println(err)
		return
	}
	problem := infer.Problem{Prior: prior}

	x := make([]float64, 4)
	problem.Prior.FromNormal(x, []float64{0, 1, 0, 2})
	fmt.Printf("%v %.3f\n", prior.Names(), x)
	// Output: [rate[1] rate[2] tau effect] [1.000 1.683 5.000 10.000]
}
