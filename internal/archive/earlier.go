package archive

import (
	"cmp"
	"context"
	"log/slog"
	"strings"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// chooseEarlier finds the run that a new one starts from: for its values if the simulator is the same, and else for its map.
func (r *Run) chooseEarlier(ctx context.Context) error {
	m := &r.manifest
	earlier := r.catalogue.where(func(then manifest) bool {
		return then.Method == posterior && (then.Names == m.Names || m.hasSimulatorOf(then)) && r.allowsSeedsOf(then) && !r.catalogue.isSetAside(then)
	})
	m.sortByUse(earlier, r.neighbours)
	var best manifest
	for _, then := range earlier {
		if isUsable, err := r.isUsable(ctx, then); err != nil {
			return err
		} else if !isUsable {
			continue
		}
		if best.Folder == "" && then.Names == m.Names {
			best = then
		}
		if r.change = cmp.Or(r.change, m.simulatorChange(then)); !m.hasSimulatorOf(then) {
			break
		}
		if isSame, err := r.confirm(ctx, then, false); err != nil {
			return err
		} else if isSame {
			return r.reuse(ctx, then)
		}
	}
	if best.Folder != "" {
		m.From, m.IsStale, m.HasOtherSeeds = best.Folder, true, best.HasOtherSeeds || best.Seed != m.Seed
		r.request.Say("No stored run is reused, since %s. The map of %s is the first guess.", r.change, best.Folder)
	}
	return nil
}

// isUsable is false of a run that was deleted, or whose prior is lost.
func (r *Run) isUsable(ctx context.Context, then manifest) (bool, error) {
	if then.Priors != r.manifest.Priors && then.parameters == nil {
		if _, err := r.catalogue.prior(ctx, then.Prior); isLost(err) {
			slog.WarnContext(ctx, "an earlier run cannot be reused without its prior", "cause", err)
			return false, nil
		}
	}
	return r.catalogue.hasRounds(ctx, then.Folder)
}

func (r *Run) reuse(ctx context.Context, then manifest) error {
	m := &r.manifest
	m.From, m.Lineage = then.Folder, then.Lineage
	m.HasImports, m.HasOtherSeeds = m.HasImports || then.HasImports, then.HasOtherSeeds || then.Seed != m.Seed
	edits := cmp.Or(strings.Join(m.edits(then), ", "), "nothing that bears on the posterior")
	r.request.Say("Changed since %s: %s. The model is the same, so its runs are reused.", then.Folder, edits)
	if m.Observations == then.Observations && m.Observed == then.Observed || r.Options.RetryFailed {
		return nil
	}
	rounds, err := r.catalogue.rounds(ctx, then, r.request.Problem)
	if err != nil {
		return err
	}
	isInDoubt, err := hasScoringFailures(rounds)
	if isInDoubt {
		r.Options.RetryFailed = true
		r.request.Say("Its failures are run again, since the old observations caused some.")
	}
	return err
}

// explainNoReuse keeps silent unless the store has a run that the user might expect to be reused.
func (r *Run) explainNoReuse() {
	m := r.manifest
	related := r.catalogue.where(func(then manifest) bool {
		return then.Method.infers() && (then.Input == m.Input || m.hasSimulatorOf(then))
	})
	if len(related) == 0 || !m.Method.infers() && r.change == "" {
		return
	}
	then := related[0]
	switch reason := cmp.Or(r.change, m.simulatorChange(then), whyNoReuse[m.Method], whyNoReuse[then.Method]); {
	case r.request.IsFresh:
		r.request.Say("No stored run is reused, as --fresh asks.")
	case reason != "":
		r.request.Say("No stored run is reused, since %s.", reason)
	case !r.allowsSeedsOf(then):
		r.request.Say("No stored run is reused, since another seed is an independent check; --other-seeds would reuse them.")
	}
}

// presumedLineage is that of the latest run whose simulator shows no sign of being another.
func (r *Run) presumedLineage() string {
	for _, then := range r.catalogue.manifests {
		hasSameData := !r.request.Problem.IsExternal() || then.Observed == r.manifest.Observed && then.Columns == r.manifest.Columns
		if r.manifest.hasSimulatorOf(then) && hasSameData && r.refuted[then.Lineage] == "" && len(editedInputs(then, r.neighbours)) == 0 {
			return then.Lineage
		}
	}
	return ""
}

func (r *Run) offerEarlier(ctx context.Context) error {
	earlier := &r.Options.Earlier
	if imported := r.request.Imported; imported != nil {
		earlier.Runs = imported.Runs
	}
	then, isKnown := r.catalogue.find(r.manifest.From)
	if !isKnown {
		return nil
	}
	if then.parameters != nil {
		earlier.Prior = then.parameters
	} else if then.Priors != r.manifest.Priors || then.Names != r.manifest.Names {
		prior, err := r.catalogue.prior(ctx, then.Prior)
		if isLost(err) {
			return nil // The run is being resumed, and has taken what it needs.
		} else if err != nil {
			return err
		}
		earlier.Prior = prior
	}
	earlier.Store, earlier.IsStale = artifact.WithPrefix(r.catalogue.store, then.Folder), r.manifest.IsStale
	return nil
}
