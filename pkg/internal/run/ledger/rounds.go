package ledger

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// A round's key holds its index and its generation. Rounds that replace a lost
// one and its successors get a higher generation, because keys are written
// once. A round of a lower generation than its predecessor is out of date.
const (
	roundsPrefix = "rounds/"
	roundKey     = roundsPrefix + "%06d-%d.round"
)

func (l *Ledger) loadRounds(ctx context.Context) error {
	newest, err := newestGenerations(ctx, l.store)
	if err != nil {
		return err
	}
	loss, err := l.followRounds(ctx, newest)
	if err != nil {
		return err
	}
	broken := false
	chain := l.generation
	for index, generation := range newest {
		if index >= l.Len() && generation >= chain {
			broken = true
			l.generation = max(l.generation, generation+1)
		}
	}
	if broken {
		slog.WarnContext(ctx, "a stored round is lost, so the run goes on from the one before; stored evaluations are used again wherever the points come out the same",
			"cause", loss)
	}
	return nil
}

// followRounds reads rounds in order for as long as it can, and says what
// stopped it.
func (l *Ledger) followRounds(ctx context.Context, newest map[int]int) (cause string, err error) {
	for {
		generation, found := newest[l.Len()]
		if !found || generation < l.generation {
			return fmt.Sprintf(roundKey+" is missing", l.Len(), l.generation), nil
		}
		key := fmt.Sprintf(roundKey, l.Len(), generation)
		_, err := read(ctx, l.store, key, artifact.DecodeRound)
		if errors.Is(err, artifact.ErrDamaged) {
			return err.Error(), nil
		}
		if err != nil {
			return "", err
		}
		l.generation = generation
		l.entries = append(l.entries, entry{key: key})
	}
}

// newestGenerations returns the highest stored generation of each round.
func newestGenerations(ctx context.Context, store artifact.Store) (map[int]int, error) {
	keys, err := store.List(ctx, roundsPrefix)
	if err != nil {
		return nil, err
	}
	newest := make(map[int]int)
	for _, key := range keys {
		var index, generation int
		_, err := fmt.Sscanf(key, roundsPrefix+"%d-%d", &index, &generation)
		if err == nil && key == fmt.Sprintf(roundKey, index, generation) {
			newest[index] = max(newest[index], generation)
		}
	}
	return newest, nil
}

func (l *Ledger) storeRound(ctx context.Context, round artifact.Round) error {
	data, err := artifact.EncodeRound(round)
	if err != nil {
		return err
	}
	key := fmt.Sprintf(roundKey, l.Len(), l.generation)
	err = l.store.Put(ctx, key, l.references.shorten(data))
	if errors.Is(err, artifact.ErrExists) {
		return fmt.Errorf("another process is working on this run; let it finish or stop it, then run the same command again: %w", err)
	}
	if err != nil {
		return err
	}
	l.entries = append(l.entries, entry{key: key})
	return nil
}
