package archive

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Imported is a table of runs that were made elsewhere.
type Imported struct {
	Path string
	// Runs has none that failed. Lines has the place of each in the file.
	Runs  []infer.Point
	Lines []int
}

// hash covers the numbers, however the table was saved.
func (t *Imported) hash() string {
	sum := sha256.New()
	for _, run := range t.Runs {
		_ = binary.Write(sum, binary.LittleEndian, slices.Concat(run.X, outputsOf(run.Evaluation))) // A hash takes any bytes.
	}
	return fmt.Sprintf("%x", sum.Sum(nil)[:16])
}

// checkImported repeats the table's likeliest run, and two from further down.
func (r *Run) checkImported(ctx context.Context) error {
	t := r.request.Imported
	if t == nil {
		return nil
	}
	if obstacle, err := r.obstacle(ctx, manifest{}, false, false); err != nil || obstacle != "" {
		r.request.Say("The %s in %s are not rechecked against the simulator, since %s.", human.Count(len(t.Runs), "run"), t.Path, obstacle)
		return err
	}
	ranked := slices.DeleteFunc(slices.Clone(t.Runs), func(run infer.Point) bool { return math.IsInf(run.LogLikelihood, -1) })
	if len(ranked) == 0 {
		return input.Errorf(t.Path, 0, "the data are impossible under every one of these runs, so they teach nothing")
	}
	slices.SortStableFunc(ranked, func(a, b infer.Point) int { return cmp.Compare(b.LogLikelihood, a.LogLikelihood) })
	sample := distinct([]infer.Point{ranked[0], ranked[len(ranked)/10], ranked[len(ranked)/2]})
	first, err := r.recheck.run(ctx, sample)
	if err != nil {
		return err
	}
	found, err := r.recheck.judge(ctx, sample, first, true)
	if err != nil {
		return err
	} else if found.differs {
		row := slices.IndexFunc(t.Runs, func(run infer.Point) bool { return slices.Equal(run.X, sample[found.at].X) })
		return input.Errorf(t.Path, t.Lines[row], "the model does not reproduce this run: %s. The table may be of another model, in other units, or have too few digits", found.detail)
	}
	r.request.Say("Learning from the %s in %s, of which the model has reproduced %d.", human.Count(len(t.Runs), "run"), t.Path, len(sample))
	return nil
}
