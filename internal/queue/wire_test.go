package queue

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

var sampleEntries = []entry{
	{key: key{index: 7, digest: 1 << 63}, data: appendFloats(nil, 0.5, -2)},
	{key: key{index: 8, digest: 3}, data: encodeEvaluation(artifact.Evaluation{Failure: "no", Predictions: []float64{1}})},
}

// Whatever decodes must encode to the same bytes, so no field is lost or invented.
func FuzzTask(f *testing.F) {
	f.Add(taskMessage{id: 1, ackWait: time.Second, inputs: sampleEntries}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		task, err := decodeTask(data)
		if err != nil {
			return
		}
		if !bytes.Equal(task.encode(), data) {
			t.Errorf("%x decodes to %+v", data, task)
		}
		b := listOf(sampleEntries)
		b.adopt(task)
		checkBooks(t, b)
	})
}

func FuzzReply(f *testing.F) {
	f.Add(replyMessage{task: 1, verdict: holding, held: sampleEntries[0].key, elapsed: 5, outcomes: sampleEntries[1:]}.encode())
	f.Add(replyMessage{task: 1, verdict: troubled, worker: "host:1", trouble: "no"}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		reply, err := decodeReply(data)
		if err != nil {
			return
		}
		if !bytes.Equal(reply.encode(), data) {
			t.Errorf("%x decodes to %+v", data, reply)
		}
		b, p := listOf(sampleEntries), new(pace)
		b.adopt(taskMessage{id: 1, inputs: sampleEntries})
		fresh, _ := b.settle(reply)
		checkBooks(t, b)
		if p.observe(reply.outcomes, reply.elapsed); p.chunk(100, 1, 0) < 1 {
			t.Errorf("chunks are empty after %+v", reply)
		}
		for _, o := range fresh {
			if e, err := decodeEvaluation(o.data); err == nil && e.LogLikelihood != e.LogLikelihood {
				t.Error("a NaN got through")
			}
		}
	})
}

func fragment(reply []byte, limit int) (pieces [][]byte) {
	for f := (fragmenter{id: rand.Uint64(), rest: reply}); len(f.rest) > 0; {
		pieces = append(pieces, f.next(limit-fragmentOverhead))
	}
	return pieces
}

func FuzzFragments(f *testing.F) {
	pieces := fragment([]byte("a reply"), fragmentOverhead+4)
	f.Add(pieces[0], pieces[1])
	f.Fuzz(func(t *testing.T, first, second []byte) {
		a, accounted := assembler[int]{}, 0
		for i, piece := range [][]byte{first, second} {
			_, messages, _ := a.add(piece, i)
			accounted += len(messages)
		}
		for _, parts := range a {
			accounted += len(parts.messages)
		}
		if accounted != 2 {
			t.Errorf("%d of 2 messages would be acknowledged", accounted)
		}
	})
}

func FuzzPresence(f *testing.F) {
	f.Add(toJSON(Worker{ID: "a", Role: RoleFit, Queue: "q", Slots: 3}))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := newRoster(RoleFit, "q")
		r.hear(data)
		once := r.slots()
		if r.hear(data); once < 0 || once > maxSlots || r.slots() != once {
			t.Errorf("%q counts as %d slots, and then %d", data, once, r.slots())
		}
		if r.forgetSilent(time.Now().Add(2 * forgetAfter)); r.slots() != 0 {
			t.Error("a silent worker is still counted")
		}
	})
}

func TestCutMessagesAreRefused(t *testing.T) {
	task := taskMessage{id: 1, ackWait: time.Second, inputs: sampleEntries[:1]}
	reply := replyMessage{task: 1, outcomes: sampleEntries[:1]}
	// A message cut just before an entry is a whole one with fewer entries.
	for n := range len(task.encode()) {
		if got, err := decodeTask(task.encode()[:n]); !errors.Is(err, errMalformed) && len(got.inputs) > 0 {
			t.Errorf("%d bytes of a task decode to %+v", n, got)
		}
	}
	for n := range len(reply.encode()) {
		if got, err := decodeReply(reply.encode()[:n]); !errors.Is(err, errMalformed) && len(got.outcomes) > 0 {
			t.Errorf("%d bytes of a reply decode to %+v", n, got)
		}
	}
}

func TestInterleavedFragmentsAreJoined(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		replies := rapid.SliceOfN(rapid.SliceOfN(rapid.Byte(), 1, 40), 1, 4).Draw(t, "replies")
		limit := fragmentOverhead + rapid.IntRange(1, 50).Draw(t, "room")
		var pending [][][]byte
		for _, reply := range replies {
			pending = append(pending, fragment(reply, limit))
		}
		for a := (assembler[int]{}); len(pending) > 0; {
			i := rapid.IntRange(0, len(pending)-1).Draw(t, "sender")
			joined, _, err := a.add(pending[i][0], i)
			if err != nil || len(pending[i][0]) > limit {
				t.Fatalf("a fragment of %d bytes gives %v", len(pending[i][0]), err)
			}
			var want []byte
			if pending[i] = pending[i][1:]; len(pending[i]) == 0 {
				want = replies[i]
				pending, replies = slices.Delete(pending, i, i+1), slices.Delete(replies, i, i+1)
			}
			if !bytes.Equal(joined, want) {
				t.Fatalf("got %x, want %x", joined, want)
			}
		}
	})
}
