package queue

import (
	"encoding/binary"
	"errors"
	"math"
	"time"
)

var errMalformed = errors.New("malformed message")

// key names an item: its index in its batch, and a digest of its round and input.
type key struct {
	index  uint32
	digest uint64
}

// entry is an item's input in a task, or its outcome in a reply.
type entry struct {
	key  key
	data []byte
}

// entryOverhead is the size of an entry without its data.
const entryOverhead = 4 + 8 + 4

// taskMessage is a chunk of work for one slot.
type taskMessage struct {
	id uint64
	// ackWait is how long the queue bears a worker's silence.
	ackWait time.Duration
	inputs  []entry
}

// verdict says what became of the items of a task that have no outcome in a reply.
type verdict uint8

const (
	// returned: the worker is done with the task, and has not started them.
	returned verdict = iota
	// holding: the worker is still at the first of them, and returns the others.
	holding
	// orphaned: the task came round again, so the worker that had it is gone.
	orphaned
	// troubled: the worker cannot work, and stops.
	troubled
)

// replyMessage answers a task. Its outcomes are for consecutive items.
type replyMessage struct {
	task    uint64
	verdict verdict
	// held is the item under way if the verdict is holding.
	held key
	// elapsed is the time that the outcomes took.
	elapsed  time.Duration
	outcomes []entry
	// worker and trouble are set if the verdict is troubled.
	worker, trouble string
}

// elapsedEach is the mean time of an outcome.
func (m replyMessage) elapsedEach() time.Duration {
	return m.elapsed / time.Duration(max(len(m.outcomes), 1))
}

var order = binary.LittleEndian

func (t taskMessage) encode() []byte {
	b := make([]byte, 0, 16+entriesSize(t.inputs))
	b = order.AppendUint64(b, t.id)
	b = order.AppendUint64(b, uint64(t.ackWait))
	return appendEntries(b, t.inputs)
}

func decodeTask(data []byte) (taskMessage, error) {
	r := reader{rest: data}
	t := taskMessage{id: r.uint64(), ackWait: time.Duration(r.uint64()), inputs: r.entries()}
	if t.ackWait < minPatience {
		return t, errMalformed
	}
	return t, r.err
}

func (m replyMessage) encode() []byte {
	b := make([]byte, 0, 64+len(m.trouble)+entriesSize(m.outcomes))
	b = append(order.AppendUint64(b, m.task), byte(m.verdict))
	b = appendKey(b, m.held)
	b = order.AppendUint64(b, uint64(m.elapsed))
	b = appendBytes(appendBytes(b, []byte(m.worker)), []byte(m.trouble))
	return appendEntries(b, m.outcomes)
}

func decodeReply(data []byte) (replyMessage, error) {
	r := reader{rest: data}
	m := replyMessage{
		task: r.uint64(), verdict: verdict(r.fixed(1)[0]), held: r.key(), elapsed: time.Duration(r.uint64()),
		worker: string(r.bytes()), trouble: string(r.bytes()), outcomes: r.entries(),
	}
	if m.verdict > troubled || m.elapsed < 0 {
		return m, errMalformed
	}
	return m, r.err
}

func entriesSize(entries []entry) int {
	size := entryOverhead * len(entries)
	for _, e := range entries {
		size += len(e.data)
	}
	return size
}

func appendKey(b []byte, k key) []byte {
	return order.AppendUint64(order.AppendUint32(b, k.index), k.digest)
}

func appendBytes(b, data []byte) []byte {
	return append(order.AppendUint32(b, uint32(len(data))), data...)
}

func appendEntries(b []byte, entries []entry) []byte {
	for _, e := range entries {
		b = appendBytes(appendKey(b, e.key), e.data)
	}
	return b
}

func appendFloats(b []byte, values ...float64) []byte {
	for _, v := range values {
		b = order.AppendUint64(b, math.Float64bits(v))
	}
	return b
}

// reader takes a message apart. Past the end it sets err and returns zeros.
type reader struct {
	rest []byte
	err  error
}

// fixed returns the next n bytes, where n is small.
func (r *reader) fixed(n int) []byte {
	if len(r.rest) < n {
		r.rest, r.err = nil, errMalformed
		return make([]byte, n)
	}
	taken := r.rest[:n:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *reader) uint32() uint32   { return order.Uint32(r.fixed(4)) }
func (r *reader) uint64() uint64   { return order.Uint64(r.fixed(8)) }
func (r *reader) float64() float64 { return math.Float64frombits(r.uint64()) }
func (r *reader) key() key         { return key{index: r.uint32(), digest: r.uint64()} }

func (r *reader) bytes() []byte {
	n := r.uint32()
	if uint64(n) > uint64(len(r.rest)) {
		r.rest, r.err = nil, errMalformed
		return nil
	}
	return r.fixed(int(n))
}

// entries reads up to the end.
func (r *reader) entries() []entry {
	var entries []entry
	for len(r.rest) > 0 {
		entries = append(entries, entry{key: r.key(), data: r.bytes()})
	}
	return entries
}

// floats reads up to the end.
func (r *reader) floats() []float64 {
	if len(r.rest) == 0 {
		return nil
	}
	values := make([]float64, (len(r.rest)+7)/8)
	for i := range values {
		values[i] = r.float64()
	}
	return values
}
