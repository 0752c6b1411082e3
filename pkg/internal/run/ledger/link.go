package ledger

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/run/storekey"
)

// A link stands for a round or a group of results that is made mostly of bytes of other runs' objects. It has the
// frame of every binary object. docs/formats.md gives its body.
const (
	linkStart   = "KNTHLINK"
	linkVersion = 1
	// These are the sizes of the frame's two ends, and of a piece.
	headerSize, checksumSize, pieceSize = 20, 4, 20
)

// A piece is a range of bytes of a stored object.
type piece struct {
	// key leads from the run's folder to the object. It is empty for the link itself.
	key            string
	offset, length int
}

// relativeStore is a part of a store that can read the rest.
type relativeStore interface {
	// GetRelative takes a key that may start with "../".
	GetRelative(ctx context.Context, key string) ([]byte, error)
}

// encodeLink takes the offsets of the pieces without a key for places in own.
func encodeLink(pieces []piece, own []byte) []byte {
	var keys, table []byte
	numbers := map[string]uint32{"": 0}
	for _, p := range pieces {
		if _, isListed := numbers[p.key]; !isListed {
			numbers[p.key] = uint32(len(numbers))
			keys = append(binary.LittleEndian.AppendUint32(keys, uint32(len(p.key))), p.key...)
		}
		if p.key == "" {
			p.offset += headerSize + 8
		}
		table = binary.LittleEndian.AppendUint32(table, numbers[p.key])
		table = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(table, uint64(p.offset)), uint64(p.length))
	}
	body := slices.Concat(binary.LittleEndian.AppendUint64(nil, uint64(len(own))), own, binary.LittleEndian.AppendUint32(nil, uint32(len(numbers)-1)), keys, table)
	data := binary.LittleEndian.AppendUint32([]byte(linkStart), linkVersion)
	data = append(binary.LittleEndian.AppendUint64(data, uint64(len(body))), body...)
	return binary.LittleEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

func isLink(data []byte) bool {
	return len(data) >= len(linkStart) && string(data[:len(linkStart)]) == linkStart
}

var errBadLink = fmt.Errorf("%w: its list of pieces is not sound", artifact.ErrDamaged)

// cursor reads numbers and bytes. Once it has run past the end, it returns zeros.
type cursor struct {
	rest  []byte
	isCut bool
}

func (c *cursor) take(n uint64) []byte {
	if c.isCut = c.isCut || n > uint64(len(c.rest)); c.isCut {
		return make([]byte, min(n, 8))
	}
	taken := c.rest[:n]
	c.rest = c.rest[n:]
	return taken
}

func (c *cursor) u32() uint64 { return uint64(binary.LittleEndian.Uint32(c.take(4))) }

func (c *cursor) u64() uint64 { return binary.LittleEndian.Uint64(c.take(8)) }

func decodeLink(data []byte) ([]piece, error) {
	const mostBytes = 1 << 40
	end := len(data) - checksumSize
	if end < headerSize || crc32.ChecksumIEEE(data[:end]) != binary.LittleEndian.Uint32(data[end:]) {
		return nil, fmt.Errorf("%w: its checksum does not match", artifact.ErrDamaged)
	}
	c := cursor{rest: data[len(linkStart):end]}
	if version := c.u32(); version > linkVersion {
		return nil, fmt.Errorf("%w (version %d; this release reads up to %d): install a newer release", artifact.ErrVersion, version, linkVersion)
	}
	c.u64()
	c.take(c.u64())
	keys := []string{""}
	for n := c.u32(); n > 0 && !c.isCut; n-- {
		key := string(c.take(c.u32()))
		if keys = append(keys, key); !isLinkable(key) {
			return nil, errBadLink
		}
	}
	var pieces []piece
	for len(c.rest) > 0 && !c.isCut {
		number, offset, length := c.u32(), c.u64(), c.u64()
		if number >= uint64(len(keys)) || offset > mostBytes || length > mostBytes {
			return nil, errBadLink
		}
		pieces = append(pieces, piece{key: keys[number], offset: int(offset), length: int(length)})
	}
	if c.isCut {
		return nil, errBadLink
	}
	return pieces, nil
}

// isLinkable is true of the keys of rounds and results alone.
func isLinkable(key string) bool {
	for strings.HasPrefix(key, "../") {
		key = key[len("../"):]
	}
	return storekey.Check(key) == nil && (strings.HasSuffix(key, ".round") || strings.HasSuffix(key, ".results"))
}

// load returns an object as if it were no link, and the pieces that it is made of.
func load(ctx context.Context, store artifact.Store, key string) ([]byte, []piece, error) {
	data, err := store.Get(ctx, key)
	if err != nil || !isLink(data) {
		return data, []piece{{length: len(data)}}, err
	}
	pieces, err := decodeLink(data)
	if err == nil {
		data, err = join(ctx, store, data, pieces)
	}
	if err != nil {
		err = fmt.Errorf("stored object %s: %w", key, err)
	}
	return data, pieces, err
}

// join reads each object once, and keeps only what it needs of it.
func join(ctx context.Context, store artifact.Store, link []byte, pieces []piece) ([]byte, error) {
	relative, canReach := store.(relativeStore)
	if !canReach {
		return nil, errors.New("it refers to another run's folder, which this kind of store cannot reach")
	}
	places, parts := map[string][]int{}, make([][]byte, len(pieces))
	for i, p := range pieces {
		places[p.key] = append(places[p.key], i)
	}
	readers, ctx := errgroup.WithContext(ctx)
	readers.SetLimit(parallelReads / 2)
	for key, own := range places {
		readers.Go(func() (err error) {
			source := link
			if key != "" {
				source, err = relative.GetRelative(ctx, key)
			}
			if errors.Is(err, artifact.ErrNotFound) {
				return fmt.Errorf("%w: it refers to %s, which is gone", artifact.ErrDamaged, key)
			} else if err != nil {
				return err
			}
			for _, i := range own {
				p := pieces[i]
				if p.offset+p.length > len(source) {
					return fmt.Errorf("%w: it refers to more of %s than there is", artifact.ErrDamaged, cmp.Or(key, "itself"))
				}
				parts[i] = slices.Clone(source[p.offset:][:p.length])
			}
			return nil
		})
	}
	if err := readers.Wait(); err != nil {
		return nil, err
	}
	return slices.Concat(parts...), nil
}
