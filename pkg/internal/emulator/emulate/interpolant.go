package emulate

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/rbf"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/finite"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/run/job"
	"github.com/knothe-maps/knothe/pkg/task"
)

var (
	trainJob = job.Job[rbf.Data, struct{}, rbf.Trained]{Kind: "infer/surrogate", Do: func(_ context.Context, data rbf.Data, _ struct{}) (rbf.Trained, string, error) {
		trained, err := rbf.Train(data)
		return trained, "", err
	}}
	// Handlers do the trainings.
	Handlers = []job.Handler{trainJob.Handler()}
)

// interpolant is the Trainer of radial basis functions. It poses their task in
// several forms, since the easiest depends on the model, and keeps the best.
type interpolant struct {
	isUsable func(h *history.History) func(history.Point) bool
	scales   []scale
	// bowl adds a quadratic trend, which suits a log-density.
	bowl bool
}

// scale returns the outputs to learn for a set, and the way from outputs back to log-likelihoods.
type scale func(context.Context, Set) (outputs kernel.Matrix, decode decoder, err error)

type decoder func(parameters [][]float64, outputs kernel.Matrix) (logLikelihoods []float64)

// form is one way to pose the task.
type form struct {
	// Parameters takes the parameters as inputs, and not their normal coordinates.
	Parameters bool `json:"parameters,omitempty"`
	Scale      int  `json:"scale,omitempty"`
}

func (f form) inputs(normal, parameters [][]float64) [][]float64 {
	if f.Parameters {
		return parameters
	}
	return normal
}

type memory struct {
	form
	Curvature kernel.Matrix `json:"curvature"`
	Trainings int           `json:"trainings"`
}

// Usable leaves out chosen points, whose tight clusters would flatter the held-out error. So
// would an earlier run's final draws, until this one has come as far.
func (t interpolant) Usable(h *history.History) []history.Point {
	rounds := list.Filter(h.Rounds, func(r *history.Round) bool {
		return r.Origin != history.Chosen && (r.Phase != history.Earlier || h.Base().Aim == h.Goal())
	})
	return list.Filter(history.PointsOf(rounds), t.isUsable(h))
}

func (t interpolant) Train(ctx context.Context, fitter task.Fitter, set Set, stored json.RawMessage) (*Emulator, error) {
	if len(set.Points) < set.Dim+8 {
		return nil, nil
	}
	var last memory
	if stored != nil {
		if err := json.Unmarshal(stored, &last); err != nil {
			return nil, err
		}
	}
	forms, normal, parameters := t.formsToTry(last, set.IsSettled), history.Normals(set.Points), history.Parameters(set.Points)
	tasks, decoders := make([]rbf.Data, len(forms)), make([]decoder, len(forms))
	for k, f := range forms {
		tasks[k] = rbf.Data{Inputs: kernel.FromRows(f.inputs(normal, parameters)), Focus: set.Focus(1, 0.05), Bowl: t.bowl, IsThorough: set.IsScarce}
		if f.Parameters == last.Parameters {
			tasks[k].Curvature = last.Curvature
		}
		var err error
		if same := slices.IndexFunc(forms, func(other form) bool { return other.Scale == f.Scale }); same < k {
			tasks[k].Outputs, decoders[k] = tasks[same].Outputs, decoders[same]
		} else if tasks[k].Outputs, decoders[k], err = t.scales[f.Scale](ctx, set); err != nil {
			return nil, err
		}
	}
	trained, err := trainJob.Run(ctx, fitter, tasks, struct{}{})
	var best *Emulator
	for k, fit := range trained {
		if fit.Model == nil {
			continue
		}
		if heldOutError := set.Error(decoders[k](parameters, fit.LeftOut)); best == nil || heldOutError < best.Error {
			best = &Emulator{Error: heldOutError, Horizon: set.Horizon(), Predict: func(normal [][]float64) []float64 {
				parameters := set.Parameters(normal)
				return decoders[k](parameters, fit.Model.Predict(forms[k].inputs(normal, parameters)))
			}}
			if best.Memory, err = finite.Marshal(&memory{form: forms[k], Curvature: fit.Curvature, Trainings: last.Trainings + 1}); err != nil {
				return nil, err
			}
		}
	}
	return best, err
}

// formsToTry starts with all, and then lets one at a time challenge the best.
func (t interpolant) formsToTry(last memory, isSettled bool) []form {
	var forms []form
	for _, parameters := range []bool{false, true} {
		for k := range t.scales {
			forms = append(forms, form{Parameters: parameters, Scale: k})
		}
	}
	held := slices.Index(forms, last.form)
	switch {
	case last.Trainings == 0 || held < 0:
		return forms
	case isSettled:
		return []form{last.form}
	}
	return []form{last.form, forms[(held+1+(last.Trainings+1)%(len(forms)-1))%len(forms)]}
}
