// Package stage names the parts of a run, each of which one strategy plans, and the changes between them.
package stage

// Name is that of a stage. It is stored, and users see it.
type Name string

// The stages. Package route/table says which follows which.
const (
	Exploring     Name = "explore"
	Covering      Name = "cover"
	Restarting    Name = "restart"
	Guessing      Name = "guess"
	Interpolating Name = "surrogate"
	// InterpolatingLikelihood is for a model without predictions.
	InterpolatingLikelihood Name = "likelihood surrogate"
	Tempering               Name = "temper"
	Particles               Name = "particles"
	Probing                 Name = "trial fits"
	Optimising              Name = "optimise"
	Chains                  Name = "chains"
	Searching               Name = "search"
	SearchingEarly          Name = "early search"
	FollowingStrays         Name = "follow-up search"
	Linearising             Name = "linearise"
	NormalDraws             Name = "normal"
	Ensemble                Name = "ensemble"
	WeightedEnsemble        Name = "weighted ensemble"
	Network                 Name = "network"
	Scheduled               Name = "schedule"
	Levels                  Name = "levels"
	Simulating              Name = "simulate"
)

// Cause says why a stage ended. It is one of the three endings that a strategy
// can report, or the name of the rule that interrupted it.
type Cause string

// The endings.
const (
	Done   Cause = "done"
	GaveUp Cause = "gave up"
	// OutOfRuns means that the cap leaves no room to go on. A higher one would.
	OutOfRuns Cause = "out of runs"
)

// Change is the end of one stage and the beginning of another.
type Change struct {
	From  Name  `json:"from,omitempty"`
	To    Name  `json:"to"`
	Cause Cause `json:"cause"`
	// Reason is a clause for people to read.
	Reason string `json:"reason,omitempty"`
}
