package archive

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

const (
	// mostRefuted bounds the search among old simulators for the one that an undone edit has brought back.
	mostRefuted = 4
	// A run is taken to stay clear of a cap that leaves so many evaluations for each effective draw wanted.
	ampleRoom = 3
)

// confirm reports whether the simulator is that of a stored run whose sources are the same as today's.
func (r *Run) confirm(ctx context.Context, then manifest, isResumed bool) (bool, error) {
	if !r.request.Problem.IsExternal() || r.Options.Interim || then.Folder == r.adopted {
		return true, nil
	}
	change := r.refuted[then.Lineage]
	if change == "" && len(r.refuted) >= mostRefuted {
		return false, nil
	} else if change == "" {
		var err error
		if change, err = r.changeSince(ctx, then, isResumed); err != nil {
			return false, err
		}
	}
	if change != "" {
		r.refuted[then.Lineage], r.change = change, cmp.Or(r.change, change)
	}
	return change == "", nil
}

func (r *Run) changeSince(ctx context.Context, then manifest, isResumed bool) (string, error) {
	p, hasDoubts := r.request.Problem, len(editedInputs(then, r.neighbours)) > 0
	if p.IsStochastic && !hasDoubts {
		return "", nil
	}
	rounds, sample, isRounded, err := r.sampleFor(ctx, then)
	if err != nil {
		return "", err
	}
	obstacle, err := r.obstacle(ctx, then, isResumed, hasDoubts)
	if err != nil {
		return "", err
	}
	var failures storedFailures
	if obstacle == "" && !p.IsStochastic && !r.Options.RetryFailed {
		if failures, err = failuresOf(rounds, p); err != nil {
			return "", err
		}
	}
	if obstacle != "" || len(sample)+len(failures.sample) == 0 {
		return r.changeInFiles(then, obstacle), nil
	}
	calls := r.recheck.calls
	first, err := r.recheck.run(ctx, slices.Concat(sample, failures.sample))
	if err != nil {
		return "", err
	}
	if edited := editedInputs(then, r.neighbours); len(edited) > 0 {
		return haveChanged(edited), nil
	} else if p.IsStochastic {
		return "", nil
	}
	switch found, err := r.recheck.judge(ctx, sample, first, isRounded); {
	case err != nil:
		return "", err
	case found.failsEverywhere && !r.request.IsFresh:
		// More likely a licence server is down than the model is another.
		return "", fmt.Errorf("the simulator now fails where it worked before: %s\nMend it, or give --no-recheck to trust the stored runs, or --fresh to set them aside", found.failure)
	case found.differs && (then.Observed != r.manifest.Observed || then.Columns != r.manifest.Columns):
		return "the simulator answers differently with the edited data: " + found.detail, nil
	case found.differs:
		return "the simulator has changed, though none of its files shows it: " + found.detail, nil
	}
	if repeated := first[len(sample):]; slices.ContainsFunc(repeated, hasWorked) {
		return "", r.retry(ctx, then, isResumed, failures.count, failures.sample[slices.IndexFunc(repeated, hasWorked)].Failure)
	}
	r.request.Say("Rechecked the stored runs with %s of the simulator: it answers as before.", human.Count(r.recheck.calls-calls, "call"))
	return "", nil
}

// sampleFor falls back on the run that a generation was about to copy.
func (r *Run) sampleFor(ctx context.Context, m manifest) (rounds []round, sample []infer.Point, isRounded bool, err error) {
	if rounds, err = r.catalogue.rounds(ctx, m, r.request.Problem); err != nil {
		return nil, nil, false, err
	}
	sample, isReused, err := sampleOf(rounds, r.request.Problem)
	if from, isKnown := r.catalogue.find(m.From); err == nil && len(sample) == 0 && isKnown && !m.IsStale && from.layoutChange == "" {
		rounds, sample, _, err = r.sampleFor(ctx, from)
		isReused = true
	}
	return rounds, sample, isReused && m.HasImports, err
}

// obstacle says why there can be no recheck, and is empty if there can. Its calls count against a cap,
// so it would change the end of an interrupted run that reaches one.
func (r *Run) obstacle(ctx context.Context, then manifest, isResumed, hasDoubts bool) (string, error) {
	if r.request.SkipsRecheck {
		return "--no-recheck is given", nil
	}
	room, err := r.room(ctx, then, isResumed)
	if err != nil {
		return "", err
	}
	needed := 2*sampleSize + mostFailuresRepeated
	if isResumed && !then.HasEnded && !hasDoubts {
		needed = max(needed, ampleRoom*r.Options.ESS)
	}
	if room <= needed {
		return "the cap on evaluations leaves no room for that", nil
	}
	return "", nil
}

// room returns the calls that the cap still allows.
func (r *Run) room(ctx context.Context, then manifest, isResumed bool) (int, error) {
	if r.Options.MaxEvaluations == 0 {
		return math.MaxInt, nil
	}
	room := r.Options.MaxEvaluations - r.recheck.calls
	if !isResumed {
		return room, nil
	}
	spent, err := countOwn(ctx, artifact.WithPrefix(r.catalogue.store, then.Folder))
	return room - spent - then.Rechecks, err
}

// changeInFiles judges without calls. Only a run that has ended knows its inputs from its outputs.
func (r *Run) changeInFiles(then manifest, obstacle string) string {
	edited := editedInputs(then, r.neighbours)
	if len(edited) > 0 && (then.HasEnded || obstacle == "") {
		return haveChanged(edited)
	}
	if obstacle != "" {
		r.request.Say("The stored runs are not rechecked against the simulator, since %s.", obstacle)
	}
	if len(edited) > 0 {
		r.request.Say("Warning: %s. If the simulator reads that, rather than writes it, the stored runs are stale.", haveChanged(edited))
	}
	return ""
}
