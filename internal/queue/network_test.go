package queue

import (
	"context"
	"io"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// throttle returns a way to the server whose uplink carries so many bytes a
// second, and counts them.
func throttle(t *testing.T, c *cluster, rate int) (Access, *atomic.Int64) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	carried := new(atomic.Int64)
	forward := func(client net.Conn) {
		defer client.Close()
		upstream, err := net.Dial("tcp", strings.TrimPrefix(c.access.URL, "nats://"))
		if err != nil {
			return
		}
		defer upstream.Close()
		go func() { _, _ = io.Copy(client, upstream) }()
		for buffer := make([]byte, rate/50); ; {
			n, err := client.Read(buffer)
			time.Sleep(time.Duration(n) * time.Second / time.Duration(rate))
			carried.Add(int64(n))
			if _, unsent := upstream.Write(buffer[:n]); err != nil || unsent != nil {
				return
			}
		}
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go forward(client)
		}
	}()
	return Access{URL: "nats://" + listener.Addr().String()}, carried
}

// predicting adds so many predictions to the gate's evaluations.
func predicting(g *gate, count int) evaluatorFunc {
	return func(ctx context.Context, x []float64) (artifact.Evaluation, error) {
		e, err := g.evaluate(ctx, x)
		e.Predictions = slices.Repeat(x[:1], count)
		return e, err
	}
}

// The replies take longer than a request's time limit, and than the patience.
func TestLargeRepliesCrossASlowUplinkOnce(t *testing.T) {
	t.Parallel()
	const replies, predictions, rate = 2, 40_000, 50_000
	c, g := startCluster(t), newGate()
	access, carried := throttle(t, c, rate)
	serveModel(t, access, modelOf(t, replies, predicting(g, predictions)))
	ctx, cancel := context.WithTimeout(t.Context(), deadline)
	defer cancel()
	got, err := gathered(ctx, start(t, c.config(5*brief)), points(0, replies))
	must(t, err)
	if !slices.Equal(got[3].Predictions, slices.Repeat([]float64{1}, predictions)) {
		t.Errorf("the second point has %d predictions, or the wrong ones", len(got[3].Predictions))
	}
	if needed := int64(8 * replies * predictions); carried.Load() > needed+needed/10 {
		t.Errorf("replies of %d bytes took %d", needed, carried.Load())
	}
	g.checkRepeats(t, 0)
}

func TestReplyThatIsWithdrawnHalfwayLeavesNoFragments(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	access, carried := throttle(t, c, 50_000)
	serveModel(t, access, modelOf(t, 1, predicting(newGate(), 1_000_000)))
	run := start(t, c.config(endless))
	evaluateInBackground(t, run, points(0, 1))
	await(t, "some fragments", func() bool { return carried.Load() > 3*firstWindow })
	run.link.announce(withdrawalSubject, []byte(run.dispatchers[RoleLikelihood].route.taskPrefix()))
	await(t, "the fragments to go", func() bool {
		replies, err := run.streams.createOwn(t.Context())
		return err == nil && replies.CachedInfo().State.Msgs == 0
	})
}

func TestServerThatLimitsRequests(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t, func(o *server.Options) { o.JetStreamLimits.MaxRequestBatch = 2 }), newGate(0, 1, 2, 3, 4)
	serveModel(t, c.access, modelOf(t, len(g.held), g.evaluate))
	done := evaluateInBackground(t, start(t, c.config(endless)), points(0, 500))
	for range g.held {
		receive(t, g.reached)
	}
	g.open()
	must(t, receive(t, done))
	g.checkRepeats(t, 0)
}

func startSizedCluster(t *testing.T, account, stream int64) *cluster {
	c := startCluster(t)
	must(t, c.server.GlobalAccount().UpdateJetStreamLimits(map[string]server.JetStreamAccountLimits{"": {
		MaxBytesRequired: true, MaxStore: account, StoreMaxStreamBytes: stream, MaxMemory: -1, MaxStreams: -1, MaxConsumers: -1, MaxAckPending: -1,
	}}))
	return c
}

func TestAccountThatRequiresSizes(t *testing.T) {
	t.Parallel()
	for name, limits := range map[string][2]int64{"alone": {-1, 0}, "with a small total": {8 << 20, 0}, "with small streams": {-1, 1 << 20}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c, g := startSizedCluster(t, limits[0], limits[1]), newGate()
			serveModel(t, c.access, modelOf(t, 2, predicting(g, 100)))
			run := start(t, c.config(endless))
			must(t, evaluate(t.Context(), t, run, points(0, 3000))) // whose replies take 2.4 MB
			g.checkRepeats(t, 0)
			must(t, run.Close(true))
			c.checkEmpty()
		})
	}
}

func TestReplyLargerThanTheAccountAllowsGivesAnError(t *testing.T) {
	t.Parallel()
	c := startSizedCluster(t, -1, 1<<20)
	serveModel(t, c.access, modelOf(t, 1, predicting(newGate(), 200_000)))
	wantError(t, evaluate(t.Context(), t, start(t, c.config(endless)), points(0, 1)), "do not fit", "1048576 bytes")
}
