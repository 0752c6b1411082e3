package archive

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/artifact"
)

// Manifests lie apart from their runs, so that listing them does not list every evaluation.
const (
	manifestsPrefix = "archive/manifests/"
	priorsPrefix    = "archive/priors/"

	manifestFormat, priorFormat = "knothe-manifest", "knothe-prior"
	// Version 2 of a manifest knows more of the simulator, and its run may refer to another's objects.
	manifestVersion, priorVersion = 2, 1
)

var newestVersions = map[string]int{manifestFormat: manifestVersion, priorFormat: priorVersion}

// A manifest says what a run's folder holds. docs/formats.md describes the fields.
type manifest struct {
	Folder string `json:"folder"`
	Order  int    `json:"order"`
	Input  string `json:"input"`
	Method method `json:"method"`
	Seed   uint64 `json:"seed"`
	// Hash is that of the folder's name, without the simulator's files.
	Hash string `json:"hash"`
	// Names is a hash of the parameters', and Prior the name of their stored record.
	Names string `json:"names"`
	Prior string `json:"prior"`
	problem.Parts
	// Inputs has the files that the simulator names, and was not seen to write.
	Inputs map[string]problem.FileRecord `json:"inputs,omitempty"`
	// Lineage is shared by the runs whose simulator is held to be the same.
	Lineage string `json:"lineage"`

	From     string `json:"from,omitempty"`
	IsStale  bool   `json:"stale,omitempty"`
	RunsFile string `json:"runs_file,omitempty"`
	// IsFresh says that --fresh began the run, in place of those in the folders that it SetsAside.
	IsFresh   bool     `json:"fresh,omitempty"`
	SetsAside []string `json:"sets_aside,omitempty"`
	// These two pass to the runs that start from this one.
	HasImports    bool `json:"imports,omitempty"`
	HasOtherSeeds bool `json:"other_seeds,omitempty"`

	// Rechecks counts the calls that went to rechecks while there was a cap.
	Rechecks    int  `json:"rechecks,omitempty"`
	HasEnded    bool `json:"ended,omitempty"`
	IsConverged bool `json:"converged,omitempty"`

	// version is the one in which it was read.
	version int
	// layoutChange says how today's model takes or returns other values, and is empty if it does not.
	layoutChange string
	// parameters is nil if they have today's names.
	parameters *problem.Parameters
}

// envelope is the frame of map.json too.
type envelope struct {
	Format  string          `json:"format"`
	Version int             `json:"version"`
	SHA256  string          `json:"sha256"`
	Content json.RawMessage `json:"content"`
}

func hashOf(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

func seal[T manifest | *problem.Parameters](format string, value T) ([]byte, error) {
	content, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	return json.Marshal(envelope{Format: format, Version: newestVersions[format], SHA256: hashOf(content), Content: content})
}

func unseal(ctx context.Context, store artifact.Store, key, format string) (content []byte, version int, err error) {
	data, err := store.Get(ctx, key)
	if err != nil {
		return nil, 0, err
	}
	var e envelope
	var compact bytes.Buffer
	switch {
	case json.Unmarshal(data, &e) != nil, e.Format != format, json.Compact(&compact, e.Content) != nil, hashOf(compact.Bytes()) != e.SHA256:
		return nil, 0, fmt.Errorf("stored object %s: %w", key, artifact.ErrDamaged)
	case e.Version > newestVersions[format]:
		return nil, 0, fmt.Errorf("stored object %s: %w: install a newer release", key, artifact.ErrVersion)
	}
	return compact.Bytes(), e.Version, nil
}

// A catalogue has the newest manifest of each folder in a store.
type catalogue struct {
	store artifact.Store
	// manifests has the latest first.
	manifests []manifest
	// revisions has the number of each folder's last manifest, even if that is damaged.
	revisions map[string]int
}

func manifestKey(folder string, revision int) string {
	return fmt.Sprintf("%s%s/%06d.json", manifestsPrefix, folder, revision)
}

// readCatalogue returns the manifests as they stand to a problem.
func readCatalogue(ctx context.Context, store artifact.Store, p *problem.Problem) (*catalogue, error) {
	const parallelReads = 16
	keys, err := store.List(ctx, manifestsPrefix)
	if err != nil {
		return nil, err
	}
	c := &catalogue{store: store, revisions: map[string]int{}}
	for _, key := range keys {
		folder := strings.TrimPrefix(path.Dir(key), manifestsPrefix)
		if revision, err := strconv.Atoi(strings.TrimSuffix(path.Base(key), ".json")); err == nil && key == manifestKey(folder, revision) {
			c.revisions[folder] = max(c.revisions[folder], revision)
		}
	}
	c.manifests = make([]manifest, len(c.revisions))
	readers, reading := errgroup.WithContext(ctx)
	readers.SetLimit(parallelReads)
	for i, folder := range slices.Sorted(maps.Keys(c.revisions)) {
		readers.Go(func() (err error) {
			c.manifests[i], err = c.read(reading, folder)
			return err
		})
	}
	if err := readers.Wait(); err != nil {
		return nil, err
	}
	c.manifests = slices.DeleteFunc(c.manifests, func(m manifest) bool { return m.Folder == "" })
	slices.SortStableFunc(c.manifests, func(a, b manifest) int { return cmp.Compare(b.Order, a.Order) })
	c.upgrade(p)
	return c, c.compareLayouts(ctx, p)
}

// read returns a folder's last sound manifest, or an empty one.
func (c *catalogue) read(ctx context.Context, folder string) (manifest, error) {
	for revision := c.revisions[folder]; revision > 0; revision-- {
		var m manifest
		switch content, version, err := unseal(ctx, c.store, manifestKey(folder, revision), manifestFormat); {
		case errors.Is(err, artifact.ErrDamaged):
			slog.WarnContext(ctx, "a run's manifest is lost", "cause", err)
		case errors.Is(err, artifact.ErrNotFound):
			return m, nil
		case err != nil:
			return m, err
		case json.Unmarshal(content, &m) == nil && m.Folder == folder:
			m.version = version
			return m, nil
		}
	}
	return manifest{}, nil
}

// write stores m as the latest. It returns artifact.ErrExists if another process has described that folder meanwhile.
func (c *catalogue) write(ctx context.Context, m manifest) error {
	if m.Order = 1; len(c.manifests) > 0 {
		m.Order += c.manifests[0].Order
	}
	data, err := seal(manifestFormat, m)
	if err != nil {
		return err
	}
	c.revisions[m.Folder]++
	c.list(m)
	return c.store.Put(ctx, manifestKey(m.Folder, c.revisions[m.Folder]), data)
}

func (c *catalogue) list(m manifest) {
	c.manifests = slices.Insert(slices.DeleteFunc(c.manifests, func(other manifest) bool { return other.Folder == m.Folder }), 0, m)
}

func (c *catalogue) where(isWanted func(manifest) bool) []manifest {
	return slices.DeleteFunc(slices.Clone(c.manifests), func(m manifest) bool { return !isWanted(m) })
}

func (c *catalogue) find(folder string) (m manifest, isFound bool) {
	if at := slices.IndexFunc(c.manifests, func(m manifest) bool { return m.Folder == folder }); at >= 0 {
		return c.manifests[at], true
	}
	return m, false
}

func (c *catalogue) hasRounds(ctx context.Context, folder string) (bool, error) {
	keys, err := c.store.List(ctx, folder+"/rounds/")
	return len(keys) > 0, err
}

// keepPrior returns the name of a prior's record. That can be large, so runs share it.
func (c *catalogue) keepPrior(ctx context.Context, prior *problem.Parameters) (string, error) {
	data, err := seal(priorFormat, prior)
	if err != nil {
		return "", err
	}
	name := hashOf(data)[:32]
	if err := c.store.Put(ctx, priorsPrefix+name+".json", data); !errors.Is(err, artifact.ErrExists) {
		return name, err
	}
	return name, nil
}

func (c *catalogue) prior(ctx context.Context, name string) (*problem.Parameters, error) {
	record, _, err := unseal(ctx, c.store, priorsPrefix+name+".json", priorFormat)
	if err != nil {
		return nil, err
	}
	return problem.DecodeParameters(record)
}
