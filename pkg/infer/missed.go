package infer

import (
	"cmp"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

// missedMass looks among the other rounds' points for those where the result is
// so much denser than the final proposals that their draws could not show it.
func (r *run) missedMass(f *finalDraws) (mass float64, strays []int) {
	logEvidence := weights.LogMean(f.logWeights)
	logPosterior := func(i int) float64 { return r.logTarget(r.bridge.goal(), r.points[i]) - logEvidence }
	var suspects []int
	for i, p := range r.points[:f.members[0].from] {
		// A point that stands for a trifle even in its own round cannot matter.
		owner := r.rounds[p.round]
		if logRatio(logPosterior(i), p.logDensity) > math.Log(float64(owner.size())*noticeableMass/20) {
			suspects = append(suspects, i)
		}
	}
	for k, logReach := range f.logReach(normalsOf(r.at(suspects))) {
		// One final draw here would outweigh dozens of the others.
		if logPosterior(suspects[k])-logReach > math.Log(0.03) {
			strays = append(strays, suspects[k])
		}
	}
	shares := make(map[int]float64)
	for k, logCover := range r.logCover(r.at(strays)) {
		shares[strays[k]] = math.Exp(logPosterior(strays[k]) - logCover)
		mass += shares[strays[k]]
	}
	slices.SortStableFunc(strays, func(a, b int) int { return cmp.Compare(shares[b], shares[a]) })
	// One point alone is a noisy witness.
	if len(strays) == 0 || mass-shares[strays[0]]/2 <= noticeableMass {
		return 0, nil
	}
	return mass, strays[:min(len(strays), mostScouts/3)]
}

// logReach is the log of the number of draws per volume that the final rounds looked at.
func (f *finalDraws) logReach(normal [][]float64) []float64 {
	reach := slices.Repeat([]float64{math.Inf(-1)}, len(normal))
	for _, member := range f.members[max(0, len(f.members)-pooledRounds):] {
		proposal := member.Proposal
		if len(member.Scouts) > 0 {
			// A scout covers its own point, but not the mode that it stands on.
			proposal = defensive(member.Map)
		}
		for k, v := range proposal.LogProb(normal) {
			reach[k] = flow.LogAdd(reach[k], v+math.Log(float64(member.tries())))
		}
	}
	return reach
}
