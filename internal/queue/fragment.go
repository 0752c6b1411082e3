package queue

import (
	"bytes"
	"errors"
)

// fragmentOverhead is the size of a fragment's head: the number of its reply,
// its own place there, and the least count of fragments, which is exact in the last.
const fragmentOverhead = 8 + 4 + 4

// fragmenter cuts a reply into messages. It takes more than one if a model returns
// more predictions than NATS or the network carries at once.
type fragmenter struct {
	id    uint64
	place uint32
	rest  []byte
}

// next returns a fragment with up to size bytes of the reply.
func (f *fragmenter) next(size int) []byte {
	piece, count := f.rest[:min(size, len(f.rest))], f.place+1
	if f.rest = f.rest[len(piece):]; len(f.rest) > 0 {
		count++
	}
	b := order.AppendUint64(make([]byte, 0, fragmentOverhead+len(piece)), f.id)
	b = order.AppendUint32(order.AppendUint32(b, f.place), count)
	f.place++
	return append(b, piece...)
}

// abandon returns a fragment that gives up the reply, so that the others do not stay in NATS.
func (f *fragmenter) abandon() []byte {
	return order.AppendUint32(order.AppendUint32(order.AppendUint64(nil, f.id), f.place), 0)
}

var errAbandoned = errors.New("the worker has given up the reply")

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
	case r.err == nil && count == 0:
		return nil, parts.messages, errAbandoned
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
