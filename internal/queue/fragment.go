package queue

import (
	"bytes"
	"math/rand/v2"
	"slices"
)

// fragmentOverhead is the size of a fragment's head: the number of its reply,
// its own place there, and the count of fragments.
const fragmentOverhead = 8 + 4 + 4

// fragment cuts a reply into messages of at most limit bytes. It takes more than
// one if a model returns more predictions than NATS carries at once.
func fragment(reply []byte, limit int) [][]byte {
	id := rand.Uint64()
	pieces := slices.Collect(slices.Chunk(reply, limit-fragmentOverhead))
	for i, piece := range pieces {
		b := order.AppendUint64(make([]byte, 0, fragmentOverhead+len(piece)), id)
		b = order.AppendUint32(order.AppendUint32(b, uint32(i)), uint32(len(pieces)))
		pieces[i] = append(b, piece...)
	}
	return pieces
}

// assembler joins fragments. Those of one reply arrive in order, though perhaps
// among others, and a worker that retries starts afresh under a new number.
type assembler[M any] map[uint64]*assembly[M]

type assembly[M any] struct {
	pieces   [][]byte
	messages []M
}

// add takes in the fragment that came in message. If that completes a reply, it
// returns the reply and all its messages.
func (a assembler[M]) add(fragment []byte, message M) (reply []byte, messages []M, err error) {
	r := reader{rest: fragment}
	id, place, count := r.uint64(), r.uint32(), r.uint32()
	parts := a[id]
	if parts == nil {
		parts = new(assembly[M])
	}
	delete(a, id)
	parts.pieces, parts.messages = append(parts.pieces, r.rest), append(parts.messages, message)
	switch {
	case r.err != nil || place >= count || int64(place) != int64(len(parts.pieces)-1):
		return nil, parts.messages, errMalformed
	case count == 1:
		return r.rest, parts.messages, nil
	case place == count-1:
		return bytes.Join(parts.pieces, nil), parts.messages, nil
	}
	a[id] = parts
	return nil, nil, nil
}
