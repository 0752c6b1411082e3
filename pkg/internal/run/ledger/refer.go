package ledger

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"sort"

	"golang.org/x/sync/errgroup"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

const (
	// A shorter row takes less room than the two pieces that it would cost.
	leastPredictionBytes = 4 * pieceSize
	// A round is lost with the objects that it refers to, and the later rounds with it.
	// So only one of many parameters refers to any.
	leastPointBytes, leastStateBytes = 256, 1 << 16
)

// A span is a part of an object that a later run may store again: a point, a run's predictions, or a field of a state.
type span struct{ offset, length int }

type spanDigest [16]byte

func (s span) digest(data []byte) spanDigest {
	sum := sha256.Sum256(data[s.offset:][:s.length])
	return spanDigest(sum[:16])
}

// references say where the store already has some bytes. The nil value knows of none.
type references map[spanDigest]piece

// prefixedStore is what artifact.WithPrefix returns.
type prefixedStore interface {
	Whole() (store artifact.Store, prefix string)
}

// ReferTo makes what is appended refer to an earlier run's points and predictions, rather than copy them, until
// stop is called. It does nothing unless both ledgers lie in one store.
func (l *Ledger) ReferTo(ctx context.Context, earlier *Ledger) (stop func(), err error) {
	stop = func() { l.references = nil }
	folder, isReachable := pathBetween(l.store, earlier.store)
	if !isReachable {
		return stop, nil
	}
	l.references = references{}
	for _, e := range earlier.entries {
		keys := []string{e.key}
		if e.journal != "" {
			groups, err := earlier.store.List(ctx, e.journal)
			if err != nil {
				return stop, err
			}
			keys = append(keys, groups...)
		}
		for some := range slices.Chunk(keys, parallelReads/2) {
			if err := l.references.addAll(ctx, earlier.store, folder, some); err != nil {
				return stop, err
			}
		}
	}
	return stop, nil
}

func pathBetween(from, to artifact.Store) (folder string, isReachable bool) {
	a, isPart := from.(prefixedStore)
	b, isPartToo := to.(prefixedStore)
	if !isPart || !isPartToo {
		return "", false
	}
	whole, start := a.Whole()
	other, end := b.Whole()
	if !reflect.ValueOf(whole).Comparable() || whole != other {
		return "", false
	}
	folder, err := filepath.Rel(start, end)
	return filepath.ToSlash(folder), err == nil
}

// addAll reads some objects at once, and adds them in order, so that the same references always result.
func (r references) addAll(ctx context.Context, store artifact.Store, folder string, keys []string) error {
	found := make([]references, len(keys))
	var readers errgroup.Group
	for i, key := range keys {
		readers.Go(func() (err error) {
			found[i], err = referencesIn(ctx, store, folder, key)
			return err
		})
	}
	err := readers.Wait()
	for _, some := range found {
		for digest, p := range some {
			if _, isKnown := r[digest]; !isKnown {
				r[digest] = p
			}
		}
	}
	return err
}

// referencesIn points past a link to the object that holds the bytes, so that links never form chains.
func referencesIn(ctx context.Context, store artifact.Store, folder, key string) (references, error) {
	if !isLinkable(key) {
		return nil, nil
	}
	data, pieces, err := load(ctx, store, key)
	if errors.Is(err, artifact.ErrDamaged) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	starts := make([]int, len(pieces))
	for i, p := range pieces[:max(len(pieces)-1, 0)] {
		starts[i+1] = starts[i] + p.length
	}
	found := references{}
	for _, s := range spansOf(data) {
		i := sort.SearchInts(starts, s.offset+1) - 1
		if p, within := pieces[i], s.offset-starts[i]; within+s.length <= p.length {
			if p.key == "" {
				p.key = key
			}
			found[s.digest(data)] = piece{key: path.Join(folder, p.key), offset: p.offset + within, length: s.length}
		}
	}
	return found, nil
}

// spansOf returns them in order, and none for an object that is not sound. It finds them in the bytes, and so
// knows no more of a format than that it stores a row's numbers one after another.
func spansOf(data []byte) (spans []span) {
	from := 0
	find := func(part []byte, least int) {
		if len(part) < least {
			return
		}
		if at := bytes.Index(data[from:], part); at >= 0 {
			spans, from = append(spans, span{from + at, len(part)}), from+at+len(part)
		}
	}
	if results, err := artifact.DecodeResults(data); err == nil {
		for _, r := range results {
			find(appendFloats(nil, r.Predictions), leastPredictionBytes)
		}
	}
	round, err := artifact.DecodeRound(data)
	if err != nil {
		return spans
	}
	for _, row := range slices.Concat(round.Points, round.Normal) {
		find(appendFloats(nil, row), leastPointBytes)
	}
	fields := json.NewDecoder(bytes.NewReader(round.State))
	for _, err := fields.Token(); err == nil && fields.More(); {
		var value json.RawMessage
		if _, err = fields.Token(); err == nil {
			err = fields.Decode(&value)
		}
		find(value, leastStateBytes)
	}
	return spans
}

// shorten returns a link in place of an object, if that saves a quarter of its size or more.
func (r references) shorten(data []byte) []byte {
	if len(r) == 0 {
		return data
	}
	var pieces []piece
	var own []byte
	add := func(p piece) {
		if last := len(pieces) - 1; last >= 0 && pieces[last].key == p.key && pieces[last].offset+pieces[last].length == p.offset {
			pieces[last].length += p.length
		} else if p.length > 0 {
			pieces = append(pieces, p)
		}
	}
	done := 0
	keepUpTo := func(end int) {
		add(piece{offset: len(own), length: end - done})
		own = append(own, data[done:end]...)
	}
	for _, s := range spansOf(data) {
		if p, isKnown := r[s.digest(data)]; isKnown {
			keepUpTo(s.offset)
			add(p)
			done = s.offset + s.length
		}
	}
	keepUpTo(len(data))
	if link := encodeLink(pieces, own); 4*len(link) <= 3*len(data) {
		return link
	}
	return data
}
