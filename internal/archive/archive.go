// Package archive knows what each run in a store was a run of. It finds the one that a command resumes,
// or else the best one to start from, and makes sure that the simulator has not changed since.
// docs/edits.md gives the rules.
package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Request is a command's wish to run a problem.
type Request struct {
	Problem *problem.Problem
	Options infer.Options
	// Folder is that of the run's first generation. Later ones lie inside it.
	Folder                     string
	IsSimulation, IsPrediction bool
	// Evaluator makes the rechecks. It is not called, and nothing is stored, if Options.Interim is set.
	Evaluator task.Evaluator
	// IsFresh takes nothing from any run but an unfinished fresh one, and MayMixSeeds takes from those of other seeds too.
	IsFresh, MayMixSeeds, SkipsRecheck bool
	Imported                           *Imported
	// Say tells the user a sentence.
	Say func(format string, args ...any)
}

// Run is a command's place in the archive.
type Run struct {
	Folder string
	// Options are the request's, with what the run may start from, and a cap that allows for the rechecks.
	Options infer.Options

	request   Request
	catalogue *catalogue
	// manifest is the request's, and in the end that of Folder.
	manifest   manifest
	neighbours problem.Neighbours
	recheck    rechecker
	// refuted says of each lineage that failed a recheck how it did, and change is the first change that was found.
	refuted map[string]string
	change  string
	// retries counts the failures that the recheck has found to need another run.
	retries int
	// adopted is the folder of a release that wrote no manifests.
	adopted string
}

// Open chooses the folder for a request, and records what it will hold.
func Open(ctx context.Context, store artifact.Store, request Request) (*Run, error) {
	for {
		// A rival that takes the same folder first may well be running something else.
		if r, err := open(ctx, store, request); !errors.Is(err, artifact.ErrExists) {
			return r, err
		}
	}
}

func open(ctx context.Context, store artifact.Store, request Request) (r *Run, err error) {
	p := request.Problem
	r = &Run{
		Options: request.Options, request: request, manifest: describe(p, request.Options), neighbours: p.Neighbours(),
		recheck: rechecker{problem: p, evaluator: request.Evaluator}, refuted: map[string]string{},
	}
	if request.IsSimulation {
		r.manifest.Method = simulation
	} else if request.IsPrediction {
		r.manifest.Method = prediction
	}
	if request.Imported != nil {
		if reason := whyNoReuse[r.manifest.Method]; reason != "" {
			return nil, input.Errorf(p.Path, 0, "--runs cannot help here: %s", reason)
		}
		r.manifest.RunsFile, r.manifest.HasImports = request.Imported.hash(), true
	}
	if r.catalogue, err = readCatalogue(ctx, store, p); err != nil {
		return nil, err
	}
	if err := r.adopt(ctx); err != nil {
		return nil, err
	}
	isResumed, err := r.resume(ctx)
	if err == nil && !isResumed {
		err = r.begin(ctx)
	}
	if err != nil {
		return nil, err
	}
	if r.Folder = r.manifest.Folder; r.Options.MaxEvaluations > 0 {
		r.manifest.Rechecks += r.recheck.calls + r.retries
		r.Options.MaxEvaluations = max(1, r.Options.MaxEvaluations-r.manifest.Rechecks)
	}
	if err := r.offerEarlier(ctx); err != nil {
		return nil, err
	}
	return r, r.save(ctx)
}

// adopt describes a run that has no manifest, as far as its folder's name vouches for it.
func (r *Run) adopt(ctx context.Context) error {
	folder := r.request.Folder
	if _, isKnown := r.catalogue.find(folder); isKnown {
		return nil
	}
	if exists, err := r.catalogue.hasRounds(ctx, folder); err != nil || !exists {
		return err
	}
	if r.catalogue.revisions[folder] == 0 {
		r.adopted = folder
	}
	m := r.manifest
	m.Folder, m.Lineage, m.Inputs, m.RunsFile, m.HasImports = folder, folder, r.neighbours.Records(), "", false
	return r.write(ctx, &m)
}

// resume finds the generation that this request has begun before, if its simulator is still the same.
func (r *Run) resume(ctx context.Context) (bool, error) {
	wanted := r.manifest
	generations := r.catalogue.where(func(m manifest) bool {
		return m.Hash == wanted.Hash && m.Method == wanted.Method && wanted.hasSimulatorOf(m) && r.allowsSeedsOf(m) && !r.catalogue.isSetAside(m) &&
			(m.RunsFile == wanted.RunsFile || wanted.RunsFile == "" && !r.request.IsFresh) && (!r.request.IsFresh || r.Options.Interim || r.isUnfinishedFresh(m))
	})
	sortByInputs(generations, r.neighbours)
	for _, m := range generations {
		if isSame, err := r.confirm(ctx, m, true); err != nil || isSame {
			r.manifest = m
			r.manifest.version = manifestVersion
			return isSame, err
		}
	}
	return false, nil
}

// isUnfinishedFresh takes any run of version 1 for fresh that began from no other, as that version does not tell.
func (r *Run) isUnfinishedFresh(m manifest) bool {
	return !m.HasEnded && m.Folder != r.adopted && (m.IsFresh || m.version == 1 && m.From == "")
}

func (r *Run) allowsSeedsOf(m manifest) bool {
	return r.request.MayMixSeeds || m.Seed == r.manifest.Seed && !m.HasOtherSeeds
}

// begin makes the manifest of a new generation.
func (r *Run) begin(ctx context.Context) error {
	m := &r.manifest
	m.Folder = r.request.Folder
	for generation := 2; r.catalogue.revisions[m.Folder] > 0 || m.Folder == r.adopted; generation++ {
		m.Folder = fmt.Sprintf("%s/generation-%d", r.request.Folder, generation)
	}
	if r.Options.Interim {
		return nil
	}
	if err := r.checkImported(ctx); err != nil {
		return err
	}
	if !r.request.IsFresh && m.Method == posterior {
		if err := r.chooseEarlier(ctx); err != nil {
			return err
		}
	}
	if m.IsFresh = r.request.IsFresh; m.IsFresh {
		for _, then := range r.catalogue.where(m.hasSimulatorOf) {
			if then.Seed == m.Seed && then.Method == m.Method && (m.Method == posterior || then.Hash == m.Hash) && !r.catalogue.isSetAside(then) {
				m.SetsAside = append(m.SetsAside, then.Folder)
			}
		}
	}
	if m.From == "" {
		r.explainNoReuse()
	}
	m.Inputs, m.Lineage = r.neighbours.Records(), cmp.Or(m.Lineage, r.presumedLineage(), m.Folder)
	return nil
}

// Close records how the command ended, and which files turned out to be the simulator's outputs.
func (r *Run) Close(ctx context.Context, hasEnded, isConverged bool) error {
	r.manifest.HasEnded, r.manifest.IsConverged = r.manifest.HasEnded || hasEnded, r.manifest.IsConverged || isConverged
	if err := r.save(ctx); !errors.Is(err, artifact.ErrExists) {
		return err
	}
	return nil
}

// save writes the manifest if it has news, or if an undone edit has made its lineage the present one again.
func (r *Run) save(ctx context.Context) error {
	r.manifest.Inputs = maps.Clone(r.manifest.Inputs)
	maps.DeleteFunc(r.manifest.Inputs, func(name string, _ problem.FileRecord) bool { return r.neighbours.IsWritten(name) })
	stored, isKnown := r.catalogue.find(r.manifest.Folder)
	if r.manifest.Order = stored.Order; isKnown && reflect.DeepEqual(stored, r.manifest) &&
		r.catalogue.where(r.manifest.hasSimulatorOf)[0].Lineage == r.manifest.Lineage {
		return nil
	}
	return r.write(ctx, &r.manifest)
}

func (r *Run) write(ctx context.Context, m *manifest) (err error) {
	if r.Options.Interim {
		r.catalogue.list(*m)
		return nil
	}
	if m.Prior == "" {
		if m.Prior, err = r.catalogue.keepPrior(ctx, r.request.Problem.Parameters); err != nil {
			return err
		}
	}
	return r.catalogue.write(ctx, *m)
}
