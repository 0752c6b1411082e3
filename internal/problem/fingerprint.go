package problem

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"slices"
	"strconv"

	"github.com/knothe-maps/knothe/pkg/infer"
)

// A digest hashes labelled items so that no two sequences of them run together.
// Stored runs are found by these hashes: a change to what goes in orphans them.
type digest struct {
	hash hash.Hash
	// bare, if set, gets all but the files.
	bare hash.Hash
	// transcript, if set, gets the bytes that are hashed, and reached the names that the formulas use.
	transcript *bytes.Buffer
	reached    map[string]bool
}

func newDigest(purpose string) digest {
	d := digest{hash: sha256.New()}
	d.text("knothe", purpose)
	return d
}

func (d digest) text(label string, items ...string) {
	var buffer []byte
	for _, item := range slices.Concat([]string{label, strconv.Itoa(len(items))}, items) {
		buffer = fmt.Appendf(buffer, "%d:%s", len(item), item)
	}
	if d.hash.Write(buffer); d.bare != nil {
		d.bare.Write(buffer)
	}
	if d.transcript != nil {
		d.transcript.Write(buffer)
	}
}

func (d digest) file(label string, items ...string) { digest{hash: d.hash}.text(label, items...) }

func (d digest) numbers(label string, numbers ...float64) {
	items := make([]string, len(numbers))
	for i, number := range numbers {
		items[i] = strconv.FormatFloat(number, 'g', -1, 64)
	}
	d.text(label, items...)
}

// formulas adds expressions, and the derived quantities that they reach.
func (d digest) formulas(n *names, label string, formulas ...formula) {
	d.reach(n, label, formulas, derivedRole, outcomeRole)
}

// formulasAndConstants adds the constants and intermediates that they reach too, and returns every name on the way.
func (d digest) formulasAndConstants(n *names, label string, formulas ...formula) []string {
	return d.reach(n, label, formulas, derivedRole, outcomeRole, constantRole, intermediateRole)
}

func (d digest) reach(n *names, label string, formulas []formula, roles ...role) (reached []string) {
	seen := map[string]bool{}
	for pending := slices.Clone(formulas); len(pending) > 0; pending = pending[1:] {
		d.text(label, pending[0].key, pending[0].tree.Canonical())
		for _, name := range pending[0].mentions() {
			if seen[name] {
				continue
			}
			if seen[name], reached = true, append(reached, name); d.reached != nil {
				d.reached[name] = true
			}
			if s := n.symbols[name]; s != nil && slices.Contains(roles, s.role) {
				pending = append(pending, s.formula)
			}
		}
	}
	return reached
}

func (d digest) sum() string { return hex.EncodeToString(d.hash.Sum(nil)[:16]) }

func formulasOf(symbols []*symbol) []formula {
	formulas := make([]formula, len(symbols))
	for i, s := range symbols {
		formulas[i] = s.formula
	}
	return formulas
}

// identify sets the fingerprint. It hashes expressions and not their values, which
// another processor may round differently.
func (l *loader) identify() error {
	p, n := l.problem, l.names
	if err := l.refuseODEKeys(); err != nil {
		return err
	}
	p.priorHash = l.priorHash()
	d := newDigest("model")
	d.bare = newDigest("model").hash
	d.text("parameters", p.Parameters.Names()...)
	d.formulas(n, "constant", formulasOf(n.byRole[constantRole])...)
	d.formulas(n, "observation", l.observed...)
	d.formulas(n, "score", slices.Concat(l.logLikelihood, l.event)...)
	if p.includesPrior {
		d.text("prior", p.priorHash)
	}
	if l.ode != nil {
		d.formulas(n, "equation", formulasOf(l.ode.states)...)
		d.formulas(n, "initial", l.ode.initial...)
		d.text("time", l.ode.timeColumn)
		d.numbers("solver", l.ode.start, l.ode.end, l.ode.rtol, l.ode.atol)
		d.formulas(n, "let", formulasOf(n.byRole[intermediateRole])...)
		l.hashODEGroups(d)
	}
	l.hashCovariances(d)
	l.hashSeries(d)
	l.hashConstraints(d)
	l.hashData(d)
	version, err := l.modelKeys["version"].text("a text, such as 2 or refined-mesh")
	if err != nil {
		return err
	}
	d.text("version", version)
	if listed := p.surroundings.inputs.listed; listed != nil {
		d.text("listed", listed...)
	}
	if err := l.hashModelFiles(d); err != nil {
		return err
	}
	p.storedFingerprint, p.bareFingerprint = d.sum(), digest{hash: d.bare}.sum()
	if err := l.hashImports(d); err != nil {
		return err
	}
	further, err := l.hashFurtherFiles(d)
	if err != nil {
		return err
	}
	p.Fingerprint = d.sum()
	l.divide(version, further)
	return nil
}

func (l *loader) hashCovariances(d digest) {
	if all := l.problem.observations; all != nil {
		for _, o := range all.columns {
			o.hashNoiseCorrelation(d)
			for _, row := range o.covariance {
				d.numbers("covariance", row...)
			}
		}
	}
}

func (l *loader) priorHash() string {
	d := newDigest("prior")
	d.formulas(l.names, "prior", formulasOf(l.names.byRole[parameterRole])...)
	for _, s := range l.names.byRole[parameterRole] {
		for _, row := range l.problem.Parameters.record.Covariances[s.name] {
			d.numbers("covariance", row...)
		}
		for _, row := range l.problem.Parameters.record.Points[s.name] {
			d.numbers("point", row...)
		}
	}
	l.problem.Parameters.hashCorrelations(d)
	l.hashConstraints(d)
	l.hashLearned(d)
	return d.sum()
}

// hashData covers the numbers in use, however the table was saved. A simulator may
// read the table too, so then every cell counts.
func (l *loader) hashData(d digest) {
	if l.data == nil {
		return
	}
	for _, c := range slices.Concat(l.data.used, l.data.tests) {
		d.numbers("column", c.values...)
		if c.limits != nil {
			d.text("limits", fmt.Sprint(c.limits))
		}
	}
	if l.simulator == nil {
		return
	}
	for index, name := range l.data.Names() {
		d.text("cells of "+name, l.data.texts(index)...)
	}
}

// RunHash names a run of the problem, in 32 hex digits. It covers all that decides
// which points are evaluated, and leaves out what only says when to stop or how to
// judge failures, so that a change to those extends the run.
func (p *Problem) RunHash(o infer.Options) string { return p.runHash(p.storedFingerprint, o) }

// BareRunHash is RunHash without the contents of the simulator's files.
func (p *Problem) BareRunHash(o infer.Options) string { return p.runHash(p.bareFingerprint, o) }

func (p *Problem) runHash(fingerprint string, o infer.Options) string {
	d := newDigest("run")
	d.text("problem", fingerprint, p.priorHash)
	d.text("seed", strconv.FormatUint(o.Seed, 10))
	d.numbers("sizes", float64(o.Batch), float64(o.Degree), float64(o.SamplesPerLayer))
	d.numbers("schedule", o.Schedule...)
	if p.IsStochastic {
		d.text("stochastic")
	}
	if o.Alpha != nil {
		d.numbers("alpha", *o.Alpha)
	}
	return d.sum()
}
