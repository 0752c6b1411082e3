package infer

import "fmt"

const (
	// leastFinalDraws is what the checks of the weights need, whatever ESS was asked for.
	leastFinalDraws = 100
	// patienceWithChecks is how many rounds may try to mend a failed check.
	patienceWithChecks = 6
	// noticeableNoise in the log-likelihood makes a result unreliable, and
	// hopelessNoise ends a run that is in difficulty.
	noticeableNoise, hopelessNoise = 0.05, 1.0
)

// ending is why a run stops with a result. It travels as an error, because any
// step of planning may find that there is no way on.
type ending struct {
	status  Status
	warning string
}

func (e *ending) Error() string { return fmt.Sprintf("the run ended as %s", e.status) }

// review returns an *ending if the run should go no further.
func (r *run) review() error {
	if len(r.rounds) == 0 {
		return nil
	}
	r.final = r.gatherFinal()
	f := r.final
	if f != nil && !r.last().Rushed && f.ess >= float64(max(r.ESS, leastFinalDraws)) {
		if f.isSound() && !r.isProbing() || r.roundsWithEnoughDraws() > patience(f) || r.room() == 0 {
			return &ending{status: Converged}
		}
	}
	switch {
	case r.room() == 0:
		return &ending{status: Budget, warning: fmt.Sprintf(
			"The cap of %d evaluations was reached before the ESS of %d, so these results may be far off. "+
				"Run again with a higher max_evaluations (--max-evaluations): the run goes on from here.", r.MaxEvaluations, r.ESS)}
	case f != nil && r.isFutile(f), r.noise > hopelessNoise && r.count(inPhase(moving)) > 0:
		return r.hopeless()
	}
	return nil
}

// patience is greater where giving up would make the result unreliable.
func patience(f *finalDraws) int {
	if f.hasHeavyTail() {
		return 3 * patienceWithChecks
	}
	return patienceWithChecks
}

// roundsWithEnoughDraws counts the final rounds that began when those before
// them could already have reached the ESS.
func (r *run) roundsWithEnoughDraws() int {
	n, f := 0, r.final
	for _, member := range f.members {
		if before := member.from - f.members[0].from; float64(before)*f.ess >= float64(max(r.ESS, leastFinalDraws)*len(f.points)) {
			n++
		}
	}
	return n
}

// isFutile says that final draws have had their chance, and would need
// hundreds of evaluations for each effective one.
func (r *run) isFutile(f *finalDraws) bool {
	spent, effort := float64(f.spent), float64(max(r.ESS, defaultPosteriorESS))
	if r.noise > hopelessNoise {
		return spent > 2*effort && f.ess < 0.05*spent
	}
	mayStillMove := !r.isEvent() && len(r.Schedule) == 0 && r.count(inPhase(moving)) == 0
	return spent > 150*effort || !mayStillMove && spent > 20*defaultPosteriorESS && f.ess < 0.003*spent
}

func (r *run) hopeless() error {
	advice := "Give narrower priors, rescale or decorrelate the parameters, or let the model return its predictions."
	if len(r.Schedule) > 0 {
		advice = "Give the schedule more and lower temperatures, or leave it out for an automatic run."
	}
	return &ending{status: Unreliable, warning: fmt.Sprintf(
		"The run stopped after %d evaluations because it was no longer getting closer to an ESS of %d. %s", len(r.points), r.ESS, advice)}
}
