package problem

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"

	"go.yaml.in/yaml/v3"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// constraints cut the prior. The engine works on the prior as it was before the cut: a point outside is
// impossible, and is answered without the model. The evidence is then divided by the mass that is left.
type constraints struct {
	formulas []formula
	// program has so many outputs, each of which is 1 where its comparison holds.
	program *expr.Program
	tests   int
	// logMass is the log of their probability under the uncut prior, with its standard error.
	logMass func() (estimate, se float64)
}

// leastMass is the least share of the prior that constraints may leave: a run looks at some thousands of draws.
const leastMass = 1e-3

func (l *loader) readConstraints() error {
	f, p := l.keys["constraints"], l.problem.Parameters
	formulas, err := f.expressions()
	if err != nil || len(formulas) == 0 {
		return err
	}
	if err := p.constrain(l.names, formulas); err != nil {
		return err
	}
	const enough = 40
	hits, tries := p.countSatisfying(enough, int(enough/leastMass))
	if hits < enough {
		return f.errorf("the constraints hold at %s of %s draws from the priors, and they must hold at 1 in %s or more; "+
			"check that they do not contradict each other, or build them into the priors, as with a parameter for each difference",
			human.Int(hits), human.Int(tries), human.Int(1/leastMass))
	} else if tries > 20*hits {
		l.notef(`the constraints hold at only about 1 in %s draws from the priors; the other points cost no run of the model, but count against "max_evaluations"`,
			human.Int(tries/hits))
	}
	return nil
}

// expressions parses each item of a list. YAML cuts those of a list in brackets at every comma, also in min(a, b).
func (f field) expressions() (formulas []formula, err error) {
	var begun string
	for i, item := range f.items() {
		text, err := item.text("a list of comparisons, such as [k1 > k2]")
		if err != nil {
			return nil, err
		}
		if text = begun + text; f.node.Style&yaml.FlowStyle != 0 && strings.Count(text, "(") > strings.Count(text, ")") && i < len(f.node.Content)-1 {
			begun = text + ", "
			continue
		}
		whole := *item.node
		whole.Value, item.node, begun = text, &whole, ""
		parsed, err := item.formula()
		if err != nil {
			return nil, err
		}
		formulas = append(formulas, parsed)
	}
	return formulas, nil
}

func (p *Parameters) constrain(n *names, formulas []formula) error {
	var tests []expr.Value
	for _, f := range formulas {
		if f.tree.Kind != expr.Operator || !slices.Contains([]string{"<", "<=", ">", ">=", "==", "!=", "&&", "||", "!"}, f.tree.Word) {
			return f.locate(f.tree.Errorf("%s is no comparison; write a constraint like k1 > k2", f.tree.Quoted()))
		} else if f.tree.Word == "==" && p.withoutDensity == "" {
			return f.locate(f.tree.Errorf(`%s has no chance to hold exactly; compute one parameter from the others under "derived"`, f.tree.Quoted()))
		}
		term, err := n.graph.Lower(f.tree, n.parameterScope("a constraint"))
		if err != nil {
			return f.locate(err)
		} else if used, _ := n.graph.Inputs(term.Values...); len(used) == 0 {
			return f.locate(f.tree.Errorf("%s uses no parameter", f.tree.Quoted()))
		}
		tests, p.record.Constraints = append(tests, term.Values...), append(p.record.Constraints, f.source)
	}
	p.constraints = &constraints{formulas: formulas, program: n.graph.Compile(0, tests...), tests: len(tests)}
	p.constraints.logMass = sync.OnceValues(func() (estimate, se float64) {
		const enoughHits, mostNumbers, leastTries = 250_000, 30_000_000, 10_000
		hits, tries := p.countSatisfying(enoughHits, max(mostNumbers/len(p.priors), leastTries))
		share := float64(max(hits, 1)) / float64(tries)
		return math.Log(share), math.Sqrt((1 - share) / float64(max(hits, 1)))
	})
	return nil
}

// countSatisfying draws from the uncut prior until it has so many hits, or tries.
func (p *Parameters) countSatisfying(mostHits, mostTries int) (hits, tries int) {
	x, z, rng := make([]float64, len(p.priors)), make([]float64, len(p.priors)), rand.New(rand.NewPCG(1, 2))
	for ; hits < mostHits && tries < mostTries; tries++ {
		if p.drawUncut(x, z, rng); p.Satisfies(x) {
			hits++
		}
	}
	return hits, tries
}

func (p *Parameters) drawUncut(x, z []float64, rng *rand.Rand) {
	for i := range z {
		z[i] = rng.NormFloat64()
	}
	p.FromNormal(x, z)
}

// Constraints returns them as they were written.
func (p *Parameters) Constraints() []string { return slices.Clone(p.record.Constraints) }

// Satisfies reports whether all constraints hold at x. One that is NaN does not.
func (p *Parameters) Satisfies(x []float64) bool {
	if p.constraints == nil {
		return true
	}
	m := p.constraints.program.Machine()
	defer m.Release()
	m.Bind(x)
	for k := range p.constraints.tests {
		if m.Output(k) != 1 {
			return false
		}
	}
	return true
}

// Draw returns a random point of the prior, which satisfies the constraints.
func (p *Parameters) Draw(rng *rand.Rand) []float64 {
	x, z := make([]float64, len(p.priors)), make([]float64, len(p.priors))
	for p.drawUncut(x, z, rng); !p.Satisfies(x); {
		p.drawUncut(x, z, rng)
	}
	return x
}

// DrawFrom returns n draws of a map in the prior's normal coordinates, without those that break a constraint.
func (p *Parameters) DrawFrom(m *layer.Mixture, n int, rng *rand.Rand) (points [][]float64, err error) {
	z := make([]float64, m.Dim())
	for tried := 0; len(points) < n; {
		if tried > int(float64(len(points)+10)/leastMass) {
			return nil, errors.New("hardly any draw of the map satisfies its constraints")
		}
		for _, point := range m.Sample(n-len(points), rng) {
			copy(z, point)
			if p.FromNormal(point, z); p.Satisfies(point) {
				points = append(points, point)
			}
			tried++
		}
	}
	return points, nil
}

// Renormalise turns the evidence of a result, or its event's probability, into that under the cut prior.
func (p *Problem) Renormalise(result *infer.Result) {
	if c := p.Parameters.constraints; c != nil {
		logMass, se := c.logMass()
		result.LogEvidence, result.LogEvidenceSE = result.LogEvidence-logMass, math.Hypot(result.LogEvidenceSE, se)
	}
}

// Simulation is Infer for independent draws from the prior, none of which may be lost to a constraint.
func (p *Problem) Simulation() infer.Problem {
	problem := p.Infer()
	if p.Parameters.constraints != nil {
		problem.Prior = redrawing{p.Parameters}
	}
	return problem
}

// redrawing puts another draw in the place of one that breaks a constraint. It is exact, but not continuous.
type redrawing struct{ parameters *Parameters }

func (r redrawing) Names() []string { return r.parameters.Names() }

func (r redrawing) FromNormal(x, z []float64) {
	if r.parameters.FromNormal(x, z); !r.parameters.Satisfies(x) {
		copy(x, r.parameters.Draw(rand.New(rand.NewPCG(math.Float64bits(z[0]), math.Float64bits(z[len(z)-1])))))
	}
}

// hashConstraints adds nothing if there are none.
func (l *loader) hashConstraints(d digest) {
	if c := l.problem.Parameters.constraints; c != nil {
		d.formulasAndConstants(l.names, "constraint", c.formulas...)
	}
}

// constraintsHash is empty if there are none.
func (l *loader) constraintsHash() string {
	if l.problem.Parameters.constraints == nil {
		return ""
	}
	d := newDigest("constraints")
	l.hashConstraints(d)
	return d.sum()
}
