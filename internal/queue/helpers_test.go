package queue

import (
	"context"
	"log/slog"
	"math"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
	"github.com/knothe-maps/knothe/test/logtest"
)

const (
	// deadline bounds every wait. It is met only by a test that fails.
	deadline = 2 * time.Minute
	// endless is a patience that no test outlasts, so that one which relied on a
	// redelivery or an audit would fail.
	endless = time.Hour
	brief   = time.Second
)

// logged holds the log of all tests. Each looks for names of its own there.
var logged logtest.Log

// wasLogged reports whether one line of the log has all the texts.
func wasLogged(texts ...string) bool {
	for line := range strings.Lines(logged.String()) {
		if hasAll(line, texts...) {
			return true
		}
	}
	return false
}

func hasAll(text string, parts ...string) bool {
	for _, part := range parts {
		if !strings.Contains(text, part) {
			return false
		}
	}
	return true
}

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.NewTextHandler(&logged, nil)))
	if m.Run() != 0 {
		os.Stderr.WriteString(logged.String())
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, texts ...string) {
	t.Helper()
	if err == nil || !hasAll(err.Error(), texts...) {
		t.Fatalf("got the error %v, want one with %q", err, texts)
	}
}

func await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > deadline {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func receive[T any](t testing.TB, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(deadline):
		t.Fatal("nothing came")
	}
	return value
}

func inBackground(do func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- do() }()
	return done
}

// cluster is a NATS server on loopback that keeps its streams on disk.
type cluster struct {
	t       testing.TB
	options *server.Options
	server  *server.Server
	access  Access
}

func startCluster(t testing.TB, configure ...func(*server.Options)) *cluster {
	c := &cluster{t: t, options: &server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, NoSigs: true, JetStream: true, StoreDir: t.TempDir(),
		AuthTimeout: deadline.Seconds(), TLSTimeout: deadline.Seconds(),
	}}
	for _, change := range configure {
		change(c.options)
	}
	c.start()
	c.options.Port, c.access.URL = c.server.Addr().(*net.TCPAddr).Port, "nats://"+c.server.Addr().String()
	t.Cleanup(c.stop)
	return c
}

func (c *cluster) start() {
	var err error
	c.server, err = server.NewServer(c.options.Clone())
	must(c.t, err)
	c.server.Start()
	if !c.server.ReadyForConnections(deadline) {
		c.t.Fatal("NATS did not start")
	}
}

func (c *cluster) stop() {
	c.server.Shutdown()
	c.server.WaitForShutdown()
}

func (c *cluster) streams() int { return c.server.GlobalAccount().JetStreamUsage().Streams }

func (c *cluster) checkEmpty() {
	c.t.Helper()
	if n := c.streams(); n != 0 {
		c.t.Errorf("%d streams are left behind", n)
	}
}

// config describes a run of a model named after the test, with a new store.
func (c *cluster) config(patience time.Duration) Config {
	return Config{Access: c.access, Title: c.t.Name(), Store: newStore(c.t), Prefix: "run", Model: modelOf(c.t, 0, nil), Patience: patience}
}

// served is a worker that a test has started.
type served struct {
	done  <-chan error
	drain func()
	abort func()
}

func startWorker(t testing.TB, access Access, serve func(context.Context, Service) error) served {
	ctx, abort := context.WithCancel(context.Background())
	drain, ended := make(chan struct{}), make(chan struct{})
	done := inBackground(func() error {
		defer close(ended)
		return serve(ctx, Service{Access: access, Drain: drain})
	})
	t.Cleanup(func() {
		abort()
		<-ended
	})
	return served{done: done, drain: func() { close(drain) }, abort: abort}
}

func serveModel(t testing.TB, access Access, model Model) served {
	return startWorker(t, access, func(ctx context.Context, s Service) error { return ServeModel(ctx, s, model) })
}

func newStore(t testing.TB) artifact.Store {
	store, err := artifact.NewDirStore(t.TempDir())
	must(t, err)
	return store
}

func start(t testing.TB, config Config) *Run {
	t.Helper()
	run, err := Start(t.Context(), config)
	must(t, err)
	t.Cleanup(run.disconnect)
	return run
}

type evaluatorFunc func(ctx context.Context, x []float64) (artifact.Evaluation, error)

func (f evaluatorFunc) Evaluate(ctx context.Context, x []float64) (artifact.Evaluation, error) {
	return f(ctx, x)
}

func (evaluatorFunc) Close() error { return nil }

func modelOf(t testing.TB, slots int, evaluate evaluatorFunc) Model {
	return Model{Fingerprint: t.Name(), Name: t.Name() + ".yaml", Slots: slots, Open: func() (Evaluator, error) { return evaluate, nil }}
}

func truth(x []float64) artifact.Evaluation {
	return artifact.Evaluation{LogLikelihood: -math.Hypot(x[0], x[1])}
}

func exact(_ context.Context, x []float64) (artifact.Evaluation, error) { return truth(x), nil }

// points returns a batch whose point i is (i, round), with indices that have gaps.
func points(round, n int) task.Batch {
	batch := task.Batch{Round: round}
	for i := range n {
		batch.Indices, batch.Points = append(batch.Indices, 3*i), append(batch.Points, []float64{float64(i), float64(round)})
	}
	return batch
}

func gathered(ctx context.Context, run *Run, batch task.Batch) (map[int]artifact.Evaluation, error) {
	got := map[int]artifact.Evaluation{}
	return got, run.Evaluate(ctx, batch, func(results []artifact.Result) error {
		for _, r := range results {
			got[r.Index] = r.Evaluation
		}
		return nil
	})
}

// evaluate also checks that every point gets its true value.
func evaluate(ctx context.Context, t testing.TB, run *Run, batch task.Batch) error {
	ctx, cancel := context.WithTimeout(ctx, deadline)
	defer cancel()
	got, err := gathered(ctx, run, batch)
	if err != nil {
		return err
	}
	for i, x := range batch.Points {
		if e, ok := got[batch.Indices[i]]; !ok || e.LogLikelihood != truth(x).LogLikelihood || e.Failure != "" {
			t.Errorf("the point %v got %+v (answered: %v), want %+v", x, e, ok, truth(x))
			break
		}
	}
	return nil
}

func evaluateInBackground(t testing.TB, run *Run, batch task.Batch) <-chan error {
	return inBackground(func() error { return evaluate(t.Context(), t, run, batch) })
}

// gate is a model that counts its calls, and holds the points whose first
// coordinate is listed until it is opened.
type gate struct {
	held                 map[float64]bool
	reached, interrupted chan float64
	opened               chan struct{}

	mu    sync.Mutex
	calls map[[2]float64]int
}

func newGate(held ...float64) *gate {
	g := &gate{held: map[float64]bool{}, reached: make(chan float64, 64), interrupted: make(chan float64, 64), opened: make(chan struct{}), calls: map[[2]float64]int{}}
	for _, x := range held {
		g.held[x] = true
	}
	return g
}

func (g *gate) open() { close(g.opened) }

func (g *gate) evaluate(ctx context.Context, x []float64) (artifact.Evaluation, error) {
	g.mu.Lock()
	g.calls[[2]float64(x)]++
	g.mu.Unlock()
	if g.held[x[0]] {
		g.reached <- x[0]
		select {
		case <-g.opened:
		case <-ctx.Done():
			g.interrupted <- x[0]
			return failure("killed"), nil
		}
	}
	return truth(x), nil
}

// totals returns the number of different points that were started, and of repeats.
func (g *gate) totals() (distinct, repeats int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, n := range g.calls {
		repeats += n - 1
	}
	return len(g.calls), repeats
}

func (g *gate) checkRepeats(t *testing.T, want int) {
	t.Helper()
	if _, repeats := g.totals(); repeats != want {
		t.Errorf("%d evaluations were repeated, want %d", repeats, want)
	}
}
