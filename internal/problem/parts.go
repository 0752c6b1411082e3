package problem

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
)

// Parts has a hash for each part of a problem, by which to tell what an edit has changed.
type Parts struct {
	// Simulator covers the model but for its files, and Layout the order of what it takes and returns.
	Simulator string `json:"simulator"`
	Layout    string `json:"layout"`
	// Sources has a hash for each file that surely belongs to the simulator. Python's comments are left out.
	Sources map[string]string `json:"sources,omitempty"`
	// FurtherSources are those behind a link to a folder, and those of a function's package.
	FurtherSources map[string]string `json:"further_sources,omitempty"`
	// Listed has the names under the model's key "parameters".
	Listed []string `json:"listed_parameters,omitempty"`
	// GivenData has the columns that reach the simulator, by their names.
	GivenData map[string]GivenColumn `json:"given_data,omitempty"`

	// Constraints is empty if there are none. A point outside them is stored as impossible, without a run.
	Constraints string `json:"constraints,omitempty"`

	Priors       string `json:"priors"`
	Observations string `json:"observations"`
	Observed     string `json:"observed_values"`
	Columns      string `json:"other_columns"`
}

// IsExternal reports whether another program evaluates the model, which may then change unseen.
func (p *Problem) IsExternal() bool { return p.open != nil && p.Kind != "ode" }

// Predicts reports whether the model returns predictions rather than the log-likelihood.
func (p *Problem) Predicts() bool { return p.predicts }

func (l *loader) divide(version string, further []string) {
	p, n, s := l.problem, l.names, &l.problem.surroundings
	model, layout, observations := newDigest("simulator"), newDigest("layout"), newDigest("observations")
	model.text("model", p.Kind, version, fmt.Sprint(p.IsStochastic))
	reached := map[string]bool{}
	model.reached, layout.reached, layout.transcript = reached, reached, &bytes.Buffer{}
	observations.formulasAndConstants(n, "observation", slices.Concat(l.observed, l.logLikelihood, l.event)...)
	l.hashCovariances(observations)
	if l.hashSeries(observations); !p.predicts {
		l.hashConstraints(model)
	}
	switch {
	case p.open == nil:
		model.text("expression", p.bareFingerprint)
	case l.ode != nil:
		l.describeODEModel(model, layout)
	default:
		l.describeExternal(model, layout)
	}
	if s.outputs = layout.transcript.Bytes(); p.Kind == "ode" || p.Kind == "run" {
		s.inputs.named = reached
	}
	p.Parts = Parts{
		Simulator: model.sum(), Layout: layoutHash(p.Parameters, p.predicts, s.outputs), Priors: p.priorHash, Observations: observations.sum(),
		Sources: p.hashesOf(s.sources), Listed: s.inputs.listed, Constraints: l.constraintsHash(),
	}
	if s.sources = append(s.sources, further...); len(further) > 0 {
		p.Parts.FurtherSources = p.hashesOf(further)
	}
	p.Parts.Observed, p.Parts.Columns = l.describeData()
	p.Parts.GivenData = l.describeGivenData()
}

// hashesOf returns those of some watched files by their names.
func (p *Problem) hashesOf(paths []string) map[string]string {
	hashes, isWanted := map[string]string{}, map[string]bool{}
	for _, path := range paths {
		isWanted[path] = true
	}
	for _, f := range p.files.files {
		if !isWanted[f.path] {
			continue
		}
		name, hash := p.surroundings.nameOf(f.path), f.hash
		if text := readSmall(f.path, largestText); len(text) > 0 && isPython(f.path, text) {
			code := sha256.Sum256(pythonCode(text))
			hash = hex.EncodeToString(code[:])
		}
		if other := hashes[name]; other != hash {
			hashes[name] = other + hash // Files from outside the folder may share a name.
		}
	}
	return hashes
}

func (l *loader) describeExternal(model, layout digest) {
	p, e := l.problem, l.simulator
	model.text("arguments", p.surroundings.args...)
	model.text("umbridge", e.server.Name, string(e.server.Config))
	if p.includesPrior {
		model.text("prior", p.priorHash)
	}
	if e.python != nil {
		model.text("python", e.python.Source, e.python.Function)
	}
	if e.files != nil {
		model.formulasAndConstants(l.names, "slot", l.slots...)
		e.files.describe(model)
		layout.text("order", fmt.Sprint(e.files.outputs.order))
	}
	if p.predicts && l.data != nil {
		layout.numbers("rows", float64(l.data.Len()))
	}
	if all := p.observations; all != nil && all.size > all.rows {
		for _, o := range all.columns {
			if len(o.predictedInputs()) > 0 {
				layout.text("column", o.key)
			}
		}
	}
}

func (l *loader) describeData() (observed, others string) {
	values, cells := newDigest("observed"), newDigest("columns")
	if l.data == nil {
		return values.sum(), cells.sum()
	}
	isObserved := map[int]bool{}
	if all := l.problem.observations; all != nil {
		for _, o := range all.columns {
			isObserved[o.column.index] = true
			values.numbers("values", o.column.values...)
			values.text("limits", fmt.Sprint(o.column.limits))
		}
	}
	for index, name := range l.data.Names() {
		isUsed := func(c *column) bool { return c.index == index }
		if !isObserved[index] && (l.simulator != nil || slices.ContainsFunc(slices.Concat(l.data.used, l.data.tests), isUsed)) {
			cells.text(name, l.data.texts(index)...)
		}
	}
	return values.sum(), cells.sum()
}
