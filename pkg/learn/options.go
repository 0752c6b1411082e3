package learn

import (
	"cmp"
	"fmt"
	"math"

	"github.com/knothe-maps/knothe/pkg/sos"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Options steer Density. The zero value learns the joint density of every
// usable column, and needs no tuning.
type Options struct {
	// Backend says where fits run and are stored. Its Evaluator is not used.
	Backend task.Backend
	// Columns names the columns to model. The default is all that are not
	// given, except those that look like row numbers.
	Columns []string
	// Given names the columns to condition on. They may be listed in Columns too.
	Given []string
	// Seed decides every random choice.
	Seed uint64
	// Preconditioner is Affine by default.
	Preconditioner Preconditioner
	Diffusion      Diffusion
	// SoSOnly leaves out the networks, so that the density is Algorithm 1's alone.
	SoSOnly bool
	// Progress, if set, is called after each group of fits.
	Progress func(Progress)
}

// Paper returns the settings of the paper's tables: standardised columns, and
// lazy layers of degree 3 on random subspaces of 8 dimensions, with 4 paths a row.
// The scheduler's L₀, B and ρ are those of its two-mode example.
func Paper() Options {
	return Options{
		Preconditioner: Standardize, SoSOnly: true,
		Diffusion: Diffusion{Layers: 20, B: 0.939, Rank: 8, Degree: 3, Paths: 4, RandomSubspaces: true, Patience: 1, Stacks: 1},
	}
}

// Preconditioner says what comes between the data and the sum-of-squares layers.
type Preconditioner string

const (
	// Affine transforms each column toward normality, and then fits a Gaussian.
	Affine Preconditioner = "affine"
	// Standardize only shifts and scales each column, as in the paper.
	Standardize Preconditioner = "standardize"
)

// Scheduler gives the diffusion time of layer ℓ from u = ℓ/L₀.
type Scheduler string

const (
	// OpenEnded is the paper's t_data(u) = -ln(1 - (1-B)ᵘ)/ρ, which only nears
	// zero. Layers go on beyond L₀ until the validation rows say stop, or to 3·L₀.
	OpenEnded Scheduler = "open"
	// Finite is the paper's t(u) = t_data(u) + ln(B)/ρ, which ends at zero after L₀ layers.
	Finite Scheduler = "finite"
)

// Diffusion holds the settings of the paper's Algorithm 1. Zero values take the defaults.
type Diffusion struct {
	// Scheduler is OpenEnded by default.
	Scheduler Scheduler
	// Layers is L₀, the number of layers that are fitted whatever the validation
	// rows say. The default is 10.
	Layers int
	// B, between 0 and 1, and Rho, which is positive, shape the scheduler. The defaults are 0.9 and 2.
	B, Rho float64
	// Paths is K, the number of noisy copies of each row. The default makes
	// about 8,000 points, from 16 copies at most.
	Paths int
	// Rank is the dimension of a lazy layer's subspace, 3 by default. Layers are
	// full if there are no more columns than that.
	Rank int
	// Degree is the total degree of each layer's basis: by default 8 up to
	// rank 2, then 4 at rank 3, 3 up to rank 8, and 2 above.
	Degree int
	// RandomSubspaces draws the subspaces uniformly, as in the paper. By default
	// they are chosen where the points are least normal.
	RandomSubspaces bool
	// Patience is the number of layers in a row that may fail to improve on the
	// best before fitting stops. The default is 3; the paper's rule is 1.
	Patience int
	// Stacks is the number of times that the algorithm runs, each with its own
	// fifth of the rows for validation. Their densities are averaged. The
	// default is 5, which is the most; the paper has 1.
	Stacks int
}

// Progress reports on a run.
type Progress struct {
	// Stage is "networks" or "layers".
	Stage string
	// Done counts the stage's fits so far, out of Total, which is 0 if it is not known.
	Done, Total int
	// LogLikelihood is the best held-out log-likelihood so far, or NaN.
	LogLikelihood float64
}

// InputError is a fault in the table or the options. Its text says what to do.
type InputError struct{ message string }

func (e *InputError) Error() string { return e.message }

func inputErrorf(format string, args ...any) error { return &InputError{fmt.Sprintf(format, args...)} }

const (
	maxLayers = 300
	maxPaths  = 1024
)

// complete checks the options and fills in the defaults, for a table of that shape.
func (o *Options) complete(rows, columns, given int) error {
	if o.Preconditioner = cmp.Or(o.Preconditioner, Affine); o.Preconditioner != Affine && o.Preconditioner != Standardize {
		return inputErrorf("the preconditioner is %q, but must be %s or %s", o.Preconditioner, Affine, Standardize)
	}
	d := &o.Diffusion
	d.Scheduler, d.Layers, d.Patience = cmp.Or(d.Scheduler, OpenEnded), cmp.Or(d.Layers, 10), cmp.Or(d.Patience, 3)
	d.B, d.Rho, d.Stacks = cmp.Or(d.B, 0.9), cmp.Or(d.Rho, 2), cmp.Or(d.Stacks, folds)
	d.Rank = min(cmp.Or(d.Rank, 3), columns)
	if d.Degree == 0 {
		d.Degree = defaultDegree(d.Rank)
	}
	d.Paths = cmp.Or(d.Paths, min(16, max(1, 8000/rows)))
	return d.check(rows, given)
}

// defaultDegree keeps a layer to a few dozen basis functions, as far as the rank allows.
func defaultDegree(rank int) int {
	switch {
	case rank <= 2:
		return 8
	case rank == 3:
		return 4
	case rank <= 8:
		return 3
	default:
		return 2
	}
}

func (d *Diffusion) check(rows, given int) error {
	switch {
	case d.Scheduler != OpenEnded && d.Scheduler != Finite:
		return inputErrorf("the scheduler is %q, but must be %s or %s", d.Scheduler, OpenEnded, Finite)
	case d.Layers < 1 || d.Layers > maxLayers || d.Patience < 1:
		return inputErrorf("the layer count is %d and the patience %d, but they must be positive, with %d layers at most", d.Layers, d.Patience, maxLayers)
	case !(d.B > 0 && d.B < 1 && d.Rho > 0) || math.IsInf(d.Rho, 1):
		return inputErrorf("B is %g and rho is %g, but B must lie between 0 and 1, and rho must be positive", d.B, d.Rho)
	case d.Paths < 1 || d.Paths > maxPaths:
		return inputErrorf("the number of paths is %d, but must lie from 1 to %d", d.Paths, maxPaths)
	case d.Stacks < 1 || d.Stacks > folds:
		return inputErrorf("the number of stacks is %d, but must lie from 1 to %d", d.Stacks, folds)
	case d.Degree < 1:
		return inputErrorf("the degree is %d, but must be positive", d.Degree)
	case given > 0 && d.Rank < 2:
		return inputErrorf("the rank is %d, but a conditional layer needs 2 or more", d.Rank)
	}
	set, err := sos.TotalDegree(d.Rank, d.Degree)
	if err != nil {
		return inputErrorf("rank %d and degree %d do not suit a layer: %v", d.Rank, d.Degree, err)
	}
	if min(rows, layerRows)*d.Paths*set.Len() > maxFeatureCells {
		return inputErrorf("%d rows with %d paths and %d basis functions need too much memory: lower the paths, the rank or the degree", rows, d.Paths, set.Len())
	}
	return nil
}

// maxFeatureCells keeps one layer's feature matrix to a gigabyte.
const maxFeatureCells = 1 << 27

// time returns the diffusion time of layer ℓ, counted from 1.
func (d *Diffusion) time(layer int) float64 {
	t := -math.Log1p(-math.Pow(1-d.B, float64(layer)/float64(d.Layers)))
	if d.Scheduler == Finite {
		t = max(0, t+math.Log(d.B))
	}
	return t / d.Rho
}
