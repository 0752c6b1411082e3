// Package results lays out what a run found: summary.json, the tables, and the
// closing words on the terminal. docs/results.md describes every field.
package results

import (
	"encoding/json"
	"fmt"
	"io"
	"math"

	"github.com/knothe-maps/knothe/internal/zarr"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// The names of the result files.
const (
	SummaryFile     = "summary.json"
	DrawsFile       = "draws.csv"
	EvaluationsFile = "evaluations.csv"
	MapFile         = "map.json"
	PredictionsFile = "predictions.csv"
	PESTFolder      = "pest"
)

// FileNames returns the names above, and those of the folders of results with a slash at their end. The summary comes first.
func FileNames() []string {
	return []string{SummaryFile, DrawsFile, EvaluationsFile, MapFile, PredictionsFile, ArviZFolder + "/" + zarr.Index, ArviZFolder + "/", PESTFolder + "/"}
}

// The kinds of run.
const (
	KindPosterior  = string(artifact.PosteriorMap)
	KindEvent      = string(artifact.EventMap)
	KindLearned    = string(artifact.LearnedMap)
	KindSimulation = "simulation"
	KindPrediction = "prediction"
)

// Summary is summary.json. The parts that do not belong to its kind are nil.
type Summary struct {
	Kind     string       `json:"kind"`
	Status   infer.Status `json:"status"`
	Warnings []string     `json:"warnings"`
	*Sampling
	*Evidence
	*Event
	*Learning
	Layers     int        `json:"layers"`
	Parameters Quantities `json:"parameters"`
	BestFit    *BestFit   `json:"best_fit,omitempty"`
	Modes      []Mode     `json:"modes,omitempty"`
	// From is the folder that a prediction's draws came from.
	From       string      `json:"from,omitempty"`
	Validation *Validation `json:"validation,omitempty"`
	Origin
}

// Validation scores a prediction against the observed rows.
type Validation struct {
	Rows     int    `json:"rows"`
	Coverage Number `json:"coverage"`
	RMSE     Number `json:"rmse"`
	LogScore Number `json:"log_score"`
	// HeldOut scores the rows that the draws were not fitted to, where there are others too.
	HeldOut *Validation `json:"held_out,omitempty"`
}

// Origin says what produced a result.
type Origin struct {
	// Input is the problem file or table, as the user named it.
	Input string `json:"input"`
	Seed  uint64 `json:"seed"`
	// Run is the id under which the store holds the run.
	Run     string `json:"run"`
	Release string `json:"release"`
}

// Sampling describes a run's evaluations and, unless it is a simulation, their weights.
type Sampling struct {
	Evaluations       int          `json:"evaluations"`
	FailedEvaluations int          `json:"failed_evaluations"`
	ReusedEvaluations int          `json:"reused_evaluations"`
	ESS               Number       `json:"ess"`
	ParetoK           Number       `json:"pareto_k"`
	MapEfficiency     Number       `json:"map_efficiency"`
	Accuracy          Number       `json:"accuracy"`
	DrawsFrom         infer.Source `json:"draws_from,omitempty"`
	DistinctDraws     int          `json:"distinct_draws,omitempty"`
	RHat              *Number      `json:"r_hat,omitempty"`
	// Rounds counts the times that the run had to wait for the model.
	Rounds int     `json:"rounds,omitempty"`
	Route  []Stage `json:"route,omitempty"`
	// FiguresFrom is the source of the parameters' figures. It is DrawsFrom, unless a derived quantity needed the model's own runs for the draws.
	FiguresFrom infer.Source `json:"-"`
}

// Stage is a part of a run, with a clause that says why it ended.
type Stage struct {
	Name        string `json:"stage"`
	Evaluations int    `json:"evaluations"`
	Reason      string `json:"reason"`
}

// Evidence is a posterior's marginal likelihood.
type Evidence struct {
	LogEvidence   Number `json:"log_evidence"`
	LogEvidenceSE Number `json:"log_evidence_se"`
}

// Event is the probability of an event under the prior.
type Event struct {
	// Condition is the event as the problem file states it.
	Condition     string `json:"event"`
	Probability   Number `json:"probability"`
	ProbabilitySE Number `json:"probability_se"`
}

// Learning describes a density learned from a table.
type Learning struct {
	Rows  int      `json:"rows"`
	Given []string `json:"given"`
	// HeldOut and GaussianHeldOut are mean log-densities of the validation
	// rows, in the table's units, under the map and under a Gaussian.
	HeldOut         Number `json:"held_out_log_likelihood"`
	GaussianHeldOut Number `json:"gaussian_log_likelihood"`
	// SoSWeight is the share of the density that comes from SoS layers.
	SoSWeight Number `json:"sos_weight"`
}

// Quantity describes one parameter, derived value or learned column.
type Quantity struct {
	Name string `json:"-"`
	Mean Number `json:"mean"`
	SD   Number `json:"sd"`
	Q05  Number `json:"q05"`
	Q50  Number `json:"q50"`
	Q95  Number `json:"q95"`
}

func newQuantity(name string, s infer.Summary) Quantity {
	return Quantity{Name: name, Mean: Number(s.Mean), SD: Number(s.SD), Q05: Number(s.Q05), Q50: Number(s.Q50), Q95: Number(s.Q95)}
}

// Quantities is a JSON object that keeps the order of the problem file.
type Quantities []Quantity

// MarshalJSON writes each quantity under its name.
func (qs Quantities) MarshalJSON() ([]byte, error) {
	return marshalInOrder(qs, func(q Quantity) (string, Quantity) { return q.Name, q })
}

func marshalInOrder[Item, Member any](items []Item, member func(Item) (string, Member)) ([]byte, error) {
	object := []byte{'{'}
	for i, item := range items {
		key, content := member(item)
		name, err := json.Marshal(key)
		if err != nil {
			return nil, err
		}
		value, err := json.Marshal(content)
		if err != nil {
			return nil, err
		}
		if i > 0 {
			object = append(object, ',')
		}
		object = fmt.Appendf(object, "%s:%s", name, value)
	}
	return append(object, '}'), nil
}

// Number is a figure that may be NaN or infinite, which JSON holds as null.
type Number float64

// MarshalJSON writes the number, or null.
func (n Number) MarshalJSON() ([]byte, error) {
	if !n.finite() {
		return []byte("null"), nil
	}
	return json.Marshal(float64(n))
}

func (n Number) finite() bool { return !math.IsNaN(float64(n)) && !math.IsInf(float64(n), 0) }

// WriteJSON writes summary.json.
func (s Summary) WriteJSON(w io.Writer) error {
	if s.Warnings == nil {
		s.Warnings = []string{}
	}
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(s)
}
