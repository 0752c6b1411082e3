package archive

import (
	"context"
	"fmt"
	"hash/maphash"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Export visits each point at which the problem's model has been run, under any prior, data or seed:
// first the successes in their order, and then the failures. It runs nothing. The remark, if there
// is one, says why runs are missing or may be stale.
func Export(ctx context.Context, store artifact.Store, p *problem.Problem, visit func(infer.StoredRun)) (remark string, err error) {
	c, err := readCatalogue(ctx, store)
	if err != nil {
		return "", err
	}
	folders, remark := c.foldersOf(p)
	seen := newPointSet()
	var failures []infer.StoredRun
	for _, folder := range folders {
		rounds, err := infer.Stored(ctx, artifact.WithPrefix(store, folder))
		if err != nil {
			return "", err
		}
		for _, runs := range rounds {
			for run, err := range runs {
				switch {
				case err != nil:
					return "", err
				case slices.ContainsFunc(run.X, math.IsNaN):
				case run.Failure != "":
					failures = append(failures, run)
				case seen.add(run.X) || p.IsStochastic:
					visit(run)
				}
			}
		}
	}
	for _, run := range failures {
		if seen.add(run.X) {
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
	for _, m := range slices.Backward(c.manifests) {
		if m.Lineage == alike[0].Lineage {
			folders = append(folders, m.Folder)
		}
	}
	return folders, remark
}

// A pointSet takes 16 bytes for a point of any size.
type pointSet struct {
	seeds  [2]maphash.Seed
	hashes map[[2]uint64]struct{}
}

func newPointSet() pointSet {
	return pointSet{seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}, hashes: map[[2]uint64]struct{}{}}
}

// add reports whether x is new.
func (s pointSet) add(x []float64) bool {
	var key [2]uint64
	for k, seed := range s.seeds {
		var hash maphash.Hash
		hash.SetSeed(seed)
		for _, value := range x {
			maphash.WriteComparable(&hash, value)
		}
		key[k] = hash.Sum64()
	}
	before := len(s.hashes)
	s.hashes[key] = struct{}{}
	return len(s.hashes) > before
}
