// Package check judges a run. One list of checks decides when the run stops,
// its status, and its warnings.
package check

import (
	"cmp"
	"context"
	"math"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// Status says how far a result can be trusted, from best to worst.
type Status int

// The statuses are those of infer.Status.
const (
	Converged Status = iota
	Unreliable
	Budget
)

// Run is what the checks see.
type Run struct {
	*history.History
	Wanted Goal
	// Sample is nil while there are no draws for the result.
	Sample *estimate.Sample
	// IsEnding says that the run stops whatever the checks find. Those that are
	// costly, and cannot hold it back, wait for this.
	IsEnding bool
	// IsOutOfRuns says that what the cap leaves is too little for the last stage to use.
	IsOutOfRuns bool
	// IsUnweighted says that the result's draws are not the Sample, so that its weights do not matter.
	IsUnweighted bool
}

// Room is the number of runs of the model that the cap still allows.
func (r Run) Room() int { return max(0, r.Wanted.MaxEvaluations-r.Calls) }

// IsCapped says that the cap has ended the run.
func (r Run) IsCapped() bool { return r.Room() == 0 || r.IsOutOfRuns }

// Needed estimates the final draws that the goal takes beyond those that are sent out. There must be a Sample.
func (r Run) Needed() int {
	needed := r.Sample.Needed(r.Wanted.ESS)
	for _, final := range r.Sample.Finals {
		needed -= final.Pending
	}
	return needed
}

// Check is one way in which a run can fall short.
type Check struct {
	Name string
	// Since is the history.Version with which the check became as strict as it is. It does
	// not hold back a run whose last round is older, which that release may have finished.
	Since int
	// Judge returns nil if the check is passed.
	Judge func(Run) *Finding
}

// Finding is a check that was not passed.
type Finding struct {
	// Status is the best that the result can have, and Warning what its reader is told.
	Status  Status
	Warning string
	// Patience is how many rounds, beyond those that reach the ESS, may try to mend it.
	Patience int
	// Ends says that further rounds are of no use, and Err that there is no result at all.
	Ends bool
	Err  error
	// Because is a clause that tells users why it holds the run back.
	Because string
	// Strays are points at which further rounds should look.
	Strays []history.Point
}

const (
	// usualPatience serves findings that a few more rounds tend to mend.
	usualPatience = 6
	mostStrays    = 8
	// Endless is the patience of a finding that holds the run back for as long as it stands.
	Endless = math.MaxInt
)

// Verdict is the sum of the findings.
type Verdict struct {
	Status   Status
	Warnings []string
	// GoesOn says that the run needs another round.
	GoesOn bool
	// IsFlawed says that a finding calls for a better map, and not just for more draws.
	IsFlawed bool
	Strays   []history.Point
	// Because says why a run that has its ESS goes on.
	Because string
}

// Judge applies the checks to a run that has a round or more.
func Judge(ctx context.Context, checks []Check, r Run) (Verdict, error) {
	var v Verdict
	ends, spare := r.IsEnding || r.Room() == 0, r.spareRounds()
	for _, c := range checks {
		f := c.Judge(r)
		if f == nil {
			continue
		}
		if f.Err != nil {
			return Verdict{}, f.Err
		}
		isFlaw := 0 < f.Patience && f.Patience < Endless
		if isFlaw && !ablation.Uses(ctx, ablation.Device("check: "+c.Name)) {
			continue
		}
		if f.Warning != "" {
			v.Warnings = append(v.Warnings, f.Warning)
		}
		v.Status, v.Strays, v.IsFlawed = max(v.Status, f.Status), append(v.Strays, f.Strays...), v.IsFlawed || isFlaw
		holdsBack := f.Patience > 0 && spare <= f.Patience && r.Last().Version >= c.Since
		if v.GoesOn, ends = v.GoesOn || holdsBack, ends || f.Ends; holdsBack && r.hasEnough() {
			v.Because = cmp.Or(v.Because, f.Because)
		}
	}
	v.GoesOn = v.GoesOn && !ends
	return v, nil
}

// spareRounds counts the final rounds that began when those before them could
// already have reached the ESS.
func (r Run) spareRounds() (n int) {
	if r.Sample == nil {
		return 0
	}
	before := 0
	for _, member := range r.Sample.Members {
		if float64(before)*r.Sample.ESS >= r.enough()*float64(len(r.Sample.Points)) {
			n++
		}
		before += len(member.Points)
	}
	return n
}

// hasWeights says that there are final draws, and that some count.
func (r Run) hasWeights() bool { return r.Sample != nil && r.Sample.ESS > 0 && !r.IsUnweighted }
