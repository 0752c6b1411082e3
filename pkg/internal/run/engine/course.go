package engine

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/run/ledger"
)

// course is the stored rounds that the cap allows, and their evaluations as far as they are in.
type course struct {
	ledger *ledger.Ledger
	// settled has the rounds that are whole, up to the first of those that are open.
	settled *history.History
	open    []*openRound
	// count, points and room are the rounds begun, their new points, and what they leave of the cap.
	count, points, room int
	// starts has the place of each round's first point.
	starts []int
	latest history.Design
}

type openRound struct {
	design history.Design
	stored artifact.Round
	// sent counts its points within the cap, and fresh those that are no repeats.
	sent, fresh int
	work        *ledger.Work
}

func newCourse(t target.Target, l *ledger.Ledger, room int) *course {
	c := &course{ledger: l, settled: history.New(t), room: room}
	c.settled.Recall = l.Recall
	return c
}

// begin opens the stored rounds that are not yet. New rounds come back from
// the ledger too, so that they cannot differ from resumed ones.
func (c *course) begin(ctx context.Context) (begun []*ledger.Work, err error) {
	for ; c.count < c.ledger.Len() && c.room > 0; c.count++ {
		r := &openRound{}
		if r.stored, err = c.ledger.Round(ctx, c.count); err != nil {
			return nil, err
		}
		if r.design, err = c.settled.Decode(r.stored, c.points); err == nil {
			err = c.settled.CheckPrior(r.stored)
		}
		if err != nil {
			return nil, fmt.Errorf("stored round %d: %w", c.count+1, err)
		}
		if r.design.Filler && c.count+1 == c.ledger.Len() {
			break // The round that it belongs to has yet to be planned.
		}
		r.stored.State = nil
		c.fitToCap(r)
		if r.work, err = c.ledger.Begin(ctx, c.count, r.stored.Points, r.sent); err != nil {
			return nil, err
		}
		c.open, c.starts, c.latest, begun = append(c.open, r), append(c.starts, c.points), r.design, append(begun, r.work)
		if n := len(begun); n > 1 && c.open[len(c.open)-2].design.Filler {
			begun[n-2], begun[n-1] = begun[n-1], begun[n-2]
		}
		c.points, c.room = c.points+r.fresh, c.room-r.design.Calls(r.fresh, r.sent-r.fresh)
	}
	return begun, nil
}

func (c *course) fitToCap(r *openRound) {
	repeats := len(r.design.Repeats)
	r.sent, r.fresh = len(r.stored.Points), len(r.stored.Points)-repeats
	if r.design.Calls(r.fresh, repeats) > c.room {
		r.sent, r.fresh = c.room, min(r.fresh, c.room)
	}
}

// placeOf is a point's index in the history once all before it are in.
func (c *course) placeOf(p history.Point) int { return c.starts[p.Round] + p.Row }

// tally counts the run's own new points that are done, the failures, and the points that are out.
func (c *course) tally() (done, failed, out int) {
	done, failed = len(c.settled.Points)-c.settled.Reused, c.settled.Failed
	for _, r := range c.open {
		d, f, o := r.work.Tally()
		if failed, out = failed+f, out+o; !r.design.Reused {
			done += min(d, r.fresh)
		}
	}
	return done, failed, out
}

// part says of an open round how many of its first points may be seen, and whether enough of them are in.
type part func(r *openRound) (visible int, isIn bool)

func whole(r *openRound) (int, bool) {
	_, _, out := r.work.Tally()
	return r.sent, out == 0
}

func arrived(r *openRound) (int, bool) { return r.sent, true }

// head is all but the tail of the last round, or during a search those of its fillers, even if they are in.
// It is nil if there is no such tail.
func (c *course) head() part {
	from := len(c.open) - 1
	for isAhead := true; from > 0; from-- {
		own, before := c.open[from].design, c.open[from-1].design
		if own.Origin == history.Chosen {
			isAhead = own.Ahead
		}
		// What a round of the search was planned with stays in view.
		isSearch := own.Origin == history.Chosen || own.Filler
		if !isSearch || !before.Filler && (!isAhead || before.Origin != history.Chosen) {
			break
		}
	}
	tailed := list.Filter(c.open[max(from, 0):], func(r *openRound) bool { return 0 < r.design.Tail && r.design.Tail < r.fresh })
	if len(tailed) == 0 {
		return nil
	}
	return func(r *openRound) (int, bool) {
		if !slices.Contains(tailed, r) {
			return whole(r)
		}
		return r.fresh - r.design.Tail, r.work.Has(r.fresh - r.design.Tail)
	}
}

// mostly is what has arrived when little is left to start on so many slots. Only independent draws can
// be done without, and half of them must be in. Slow ones join the history when they come.
func (c *course) mostly(slots int) part {
	return func(r *openRound) (int, bool) {
		if r.design.Origin != history.Drawn && r.design.Origin != history.Emulated {
			return whole(r)
		}
		done, _, _ := r.work.Tally()
		if r.design.Filler {
			return r.sent, done > 0
		}
		_, _, out := c.tally()
		for _, other := range c.open {
			if _, _, filling := other.work.Tally(); other.design.Filler {
				out -= filling
			}
		}
		return r.sent, 2*done > r.sent && 2*out <= 3*slots
	}
}

func (c *course) has(p part) bool {
	return !slices.ContainsFunc(c.open, func(r *openRound) bool {
		_, isIn := p(r)
		return !isIn
	})
}

// view returns the history of a part. It ends before a round of which no new point is in.
func (c *course) view(p part) *history.History {
	var h *history.History
	for _, r := range c.open {
		visible, _ := p(r)
		rows, evaluations := r.work.Answers(visible)
		if h == nil && len(rows) == r.sent {
			c.settled.Add(r.design, r.stored, evaluations)
			c.open = c.open[1:]
			continue
		}
		if len(rows) == 0 || rows[0] >= r.fresh {
			break
		}
		if h == nil {
			h = c.settled.Clone()
		}
		h.AddPart(r.design, r.stored, r.sent, rows, evaluations)
	}
	return cmp.Or(h, c.settled.Clone())
}
