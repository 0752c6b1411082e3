// Package problem reads problem files, as docs/problem-file.md describes them, and
// evaluates their models.
package problem

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest"
	"github.com/knothe-maps/knothe/internal/simulator"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Problem is a problem file that has been read and checked. Its methods are safe
// for concurrent use.
type Problem struct {
	Path       string
	Parameters *Parameters
	// Options holds the file's settings, and the defaults of Seed and ESS.
	Options infer.Options
	// Event is the event as written, and empty for a posterior.
	Event string
	// Kind says what is run at each point: "expression", or the key under "model".
	Kind string
	// Fingerprint covers all that decides a likelihood value, in 32 hex digits. Workers are matched by it.
	Fingerprint string
	Parts       Parts
	// Notes are remarks on the file that its author should see.
	Notes        []string
	IsStochastic bool
	// RowNames has those of the data's rows, if instruction files read them.
	RowNames []string

	// scorer is nil if the model returns the log-likelihood itself.
	scorer scorer
	// observations is the scorer, if that is a table's.
	observations *observations
	threshold    *threshold
	outcomes     outcomes
	// start is the ODE's.
	start     float64
	priorHash string
	// storedFingerprint leaves out imported modules, as stores are keyed. bareFingerprint leaves out all files.
	storedFingerprint, bareFingerprint string
	files                              fileWatch
	surroundings                       surroundings
	// firstNeighbours searches for them once.
	firstNeighbours func() []string

	// open is nil if there is no model. The slots of a process share its result.
	open                    func(*slog.Logger) (simulator.Model, error)
	opening                 sync.Once
	shared                  simulator.Model
	openErr                 error
	predicts, includesPrior bool
	concurrency             int
	// try, if set, finds out whether the model can start. It is given on modelLine.
	try         func(context.Context) error
	modelLine   int
	fileModel   *fileModel
	isConverted bool
	// control is nil unless the problem is a PEST control file.
	control *pest.Control
}

// A scorer turns a point and its predictions into a log-likelihood or a margin.
type scorer interface {
	// score is safe for concurrent use and does not allocate.
	score(x, predictions []float64) float64
	// explain says why score is NaN or +Inf, or nothing if that means impossible.
	explain(x, predictions []float64) string
}

// Infer returns the problem as a run needs it whose Evaluator works elsewhere.
func (p *Problem) Infer() infer.Problem {
	if !p.predicts {
		return infer.Problem{Prior: p.Parameters, Stochastic: p.IsStochastic}
	}
	return infer.Problem{Prior: p.Parameters, Observe: p.observe, Used: p.UsedPredictions, Stochastic: p.IsStochastic}
}

// TryModel returns an *input.Error if the model cannot start on this host. It evaluates nothing.
func (p *Problem) TryModel(ctx context.Context) error {
	if p.try == nil {
		return nil
	}
	err := p.try(ctx)
	if err == nil || ctx.Err() != nil {
		return ctx.Err()
	}
	if p.isConverted {
		return &input.Error{File: p.Path, Err: err}
	}
	return &input.Error{File: p.Path, Line: p.modelLine, Err: err}
}

// InputFiles returns those that a program would get at x, or none for another kind of model.
func (p *Problem) InputFiles(x []float64) ([]simulator.File, error) {
	if p.fileModel == nil {
		return nil, nil
	}
	return p.fileModel.fill(x)
}

// observe takes what would be a failure for impossible: it sees approximate
// predictions, which may stray where true ones do not.
func (p *Problem) observe(x, predictions []float64) float64 {
	if !p.Parameters.Satisfies(x) {
		return math.Inf(-1)
	}
	if score := p.scorer.score(x, predictions); score < math.Inf(1) {
		return score
	}
	return math.Inf(-1)
}

// CheckReplicable returns an *input.Error if Replicate does not draw whole new data
// sets, with names of their own.
func (p *Problem) CheckReplicable() error {
	switch {
	case p.Event != "":
		return input.Errorf(p.Path, 0, `data cannot be simulated from a file with an "event"; remove that key`)
	case p.observations == nil:
		return input.Errorf(p.Path, 0, `data can be simulated only from "observations", which say how it is distributed`)
	}
	names := slices.Concat(p.Parameters.Names(), p.Parameters.derivedNames)
	for _, o := range p.observations.columns {
		if slices.Contains(names, o.key+"[1]") {
			return o.errorf("the column %s and a vector of that name would share the names of simulated data; rename one", input.Quote(o.key))
		}
		for _, other := range p.observations.columns {
			if slices.ContainsFunc(o.inputs, func(in rowInput) bool { return in.column == other.column }) {
				return o.errorf("data cannot be simulated from %s, which uses the observed column %s", o.tree.Quoted(), input.Quote(other.key))
			}
		}
	}
	return nil
}

// Replicated is the number of ReplicateNames.
func (p *Problem) Replicated() int {
	if p.observations == nil {
		return 0
	}
	return len(p.observations.columns) * p.observations.data.Len()
}

// ReplicateNames returns name[1], name[2] and so on for each observed column.
func (p *Problem) ReplicateNames() []string {
	if p.observations == nil {
		return nil
	}
	var names []string
	for _, o := range p.observations.columns {
		for row := range o.column.values {
			names = append(names, fmt.Sprintf("%s[%d]", o.key, row+1))
		}
	}
	return names
}

// Replicate sets dst, in the order of ReplicateNames, to new observations at the
// point x, whose evaluation gave those predictions. What cannot be drawn is NaN.
func (p *Problem) Replicate(dst, x, predictions []float64, rng *rand.Rand) {
	if p.observations != nil {
		p.observations.replicate(dst, x, predictions, rng)
	}
}
