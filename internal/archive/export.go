package archive

import (
	"context"
	"fmt"
	"hash/maphash"
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Export visits each point at which the problem's model has been run, under any prior, data or seed:
// first the successes in their order, and then the failures. It runs nothing. The remark, if there
// is one, says why runs are missing or may be stale. A parameter that a run lacked is NaN.
func Export(ctx context.Context, store artifact.Store, p *problem.Problem, visit func(infer.StoredRun)) (remark string, err error) {
	c, err := readCatalogue(ctx, store, p)
	if err != nil {
		return "", err
	}
	folders, remark := c.foldersOf(p)
	seen := newPointSet()
	var failures []infer.StoredRun
	// A run that was reused under other values of the parameters that the model does not get is still one run.
	inputs := p.ModelInputs()
	isNew := func(x []float64) bool { return seen.add(x, inputs) }
	for _, folder := range folders {
		rounds, err := infer.Stored(ctx, artifact.WithPrefix(store, folder))
		if err != nil {
			return "", err
		}
		m, _ := c.find(folder)
		translate := m.translator(p)
		for _, runs := range rounds {
			for run, err := range runs {
				if err != nil {
					return "", err
				} else if slices.ContainsFunc(run.X, math.IsNaN) {
					continue
				}
				switch run.X = translate(run.X); {
				case run.Failure != "":
					failures = append(failures, run)
				case isNew(run.X) || p.IsStochastic:
					visit(run)
				}
			}
		}
	}
	for _, run := range failures {
		if isNew(run.X) {
			visit(run)
		}
	}
	return remark, nil
}

// foldersOf returns those of the lineage that the problem's model belongs to, the oldest first.
func (c *catalogue) foldersOf(p *problem.Problem) (folders []string, remark string) {
	now, neighbours := describe(p, p.Options), p.Neighbours()
	if released := "runs/" + p.RunHash(p.Options); c.revisions[released] == 0 {
		folders = append(folders, released)
	}
	hasSameData := func(m manifest) bool {
		return !p.IsExternal() || m.Observed == now.Observed && m.Columns == now.Columns
	}
	alike := c.where(now.hasSimulatorOf)
	if len(alike) == 0 {
		if related := c.where(func(m manifest) bool { return m.Input == now.Input }); len(related) > 0 {
			remark = fmt.Sprintf("The runs of %s are left out, since %s.", related[0].Folder, now.simulatorChange(related[0]))
		}
		return folders, remark
	}
	slices.SortStableFunc(alike, func(a, b manifest) int { return oneIf(hasSameData(b)) - oneIf(hasSameData(a)) })
	sortByInputs(alike, neighbours)
	switch edited := editedInputs(alike[0], neighbours); {
	case len(edited) > 0 && alike[0].HasEnded:
		return folders, fmt.Sprintf("The runs of %s are left out, since %s.", alike[0].Folder, haveChanged(edited))
	case len(edited) > 0:
		remark = fmt.Sprintf("Since these runs, %s. They are stale if the simulator reads that.", haveChanged(edited))
	case !hasSameData(alike[0]):
		remark = "Since these runs, the data have changed. They are stale if the simulator uses those cells."
	}
	var setAside []string
	for _, m := range slices.Backward(c.manifests) {
		switch {
		case m.Lineage != alike[0].Lineage || m.layoutChange != "":
		case c.isSetAside(m):
			setAside = append(setAside, m.Folder)
		default:
			folders = append(folders, m.Folder)
		}
	}
	if len(setAside) > 0 {
		remark = strings.TrimSpace(remark + " The last rows may be from before --fresh. They are stale if the simulator had changed by then.")
	}
	return append(folders, setAside...), remark
}

// A pointSet takes 16 bytes for a point of any size.
type pointSet struct {
	seeds  [2]maphash.Seed
	hashes map[[2]uint64]struct{}
}

func newPointSet() pointSet {
	return pointSet{seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}, hashes: map[[2]uint64]struct{}{}}
}

// add reports whether x is new, as far as its values at some places go.
func (s pointSet) add(x []float64, places []int) bool {
	var key [2]uint64
	for k, seed := range s.seeds {
		var hash maphash.Hash
		hash.SetSeed(seed)
		for _, place := range places {
			maphash.WriteComparable(&hash, x[place])
		}
		key[k] = hash.Sum64()
	}
	before := len(s.hashes)
	s.hashes[key] = struct{}{}
	return len(s.hashes) > before
}
