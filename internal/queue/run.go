package queue

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

const (
	defaultPatience  = 10 * time.Second
	minPatience      = 100 * time.Millisecond
	patienceVariable = "KNOTHE_PATIENCE"
	// ownWorkersWait applies if all workers are in the coordinator's process. They
	// cannot die alone, so their silence means an overloaded or suspended host.
	ownWorkersWait = 5 * time.Minute
)

// Config describes a run.
type Config struct {
	// Access with no URL asks for an embedded server, and workers in this process.
	Access Access
	// Listen, as HOST:PORT, lets outside workers join the embedded server.
	Listen string
	// Title describes the run to Inspect's caller.
	Title string
	// Store is the store as fit workers open it, and Prefix the start of this
	// run's keys there. The two identify the run. One with no fits needs no store.
	Store  artifact.Store
	Prefix string
	// Model is zero for a run with no evaluations.
	Model Model
	// Fit and FitSlots make the fit worker of this process.
	Fit      task.Handler
	FitSlots int
	// NoCopies keeps idle slots from getting second copies of overdue evaluations.
	NoCopies bool
	// Patience is how long a worker or coordinator may be silent before its work
	// goes to another. The default is KNOTHE_PATIENCE, or 10 s.
	Patience time.Duration
}

// Run is a coordinator's hold on the queues. It is a task.Evaluator and a task.Fitter.
type Run struct {
	config   Config
	started  time.Time
	embedded *embedded
	link     *link
	streams  *streams
	lease    *lease
	// queues and dispatchers have an entry for each role that the run needs.
	queues      map[string]string
	dispatchers map[string]*dispatcher
	inputs      fitInputs

	// owning ends when the run is closed or its lease is lost.
	owning     context.Context
	stopOwning context.CancelCauseFunc
	background sync.WaitGroup

	evaluations, fits atomic.Int64
	isSupplied        atomic.Bool
	// mistake is the bad input that has stopped this process's worker, whose reply has only the text.
	mistake atomic.Pointer[input.Error]
}

// Start connects to NATS or embeds it, and takes the run's lease. If another
// coordinator has that, it waits for it to lapse, and returns ErrOwned if that
// one turns out to be alive.
func Start(ctx context.Context, config Config) (*Run, error) {
	r := &Run{config: config, started: time.Now(), dispatchers: map[string]*dispatcher{}}
	r.owning, r.stopOwning = context.WithCancelCause(context.WithoutCancel(ctx))
	if err := r.start(ctx); err != nil {
		r.disconnect()
		return nil, err
	}
	return r, nil
}

func (r *Run) start(ctx context.Context) (err error) {
	if r.config.Patience, err = choosePatience(r.config.Patience); err != nil {
		return err
	}
	if err := r.connect(ctx); err != nil {
		return err
	}
	id, err := r.identify(ctx)
	if err != nil {
		return err
	}
	r.streams = &streams{link: r.link, run: id, title: r.config.Title, queues: slices.Sorted(maps.Values(r.queues)), ackWait: r.config.Patience}
	if r.embedded != nil {
		r.streams.storage = jetstream.MemoryStorage
	}
	if r.worksAlone() {
		r.streams.ackWait = max(r.streams.ackWait, ownWorkersWait)
	}
	r.lease = newLease(r.link, r.streams, r.config.Patience)
	if err := r.lease.acquire(ctx); err != nil {
		return err
	}
	r.background.Go(func() { r.stopOwning(r.lease.hold(r.owning)) })
	if err := r.link.persist(ctx, r.join); err != nil {
		return err
	}
	if r.embedded != nil {
		r.startWorkers(ctx.Done())
	}
	return nil
}

// worksAlone reports whether all workers are in this process.
func (r *Run) worksAlone() bool { return r.embedded != nil && r.config.Listen == "" }

func choosePatience(given time.Duration) (time.Duration, error) {
	text := os.Getenv(patienceVariable)
	if given != 0 || text == "" {
		return cmp.Or(given, defaultPatience), nil
	}
	patience, err := time.ParseDuration(text)
	if err != nil || patience < minPatience {
		return 0, input.Errorf("", 0, "%s must be a time of %v or more, such as 30s, not %q", patienceVariable, minPatience, text)
	}
	return patience, nil
}

func (r *Run) connect(ctx context.Context) (err error) {
	switch access := r.config.Access; {
	case access.URL != "" && r.config.Listen != "":
		return input.Errorf("", 0, "--listen opens the embedded NATS server, so it cannot go with --nats or %s", urlVariable)
	case access.URL != "":
		r.link, err = dial(ctx, access)
	default:
		if err = checkSlots(max(r.config.Model.Slots, r.config.FitSlots, 1)); err != nil {
			return err
		}
		if r.embedded, err = embed(r.config.Listen, access); err == nil {
			r.link, err = r.embedded.connect()
		}
	}
	return err
}

// identify finds the run's queues, and returns its name on the cluster.
func (r *Run) identify(ctx context.Context) (string, error) {
	r.queues = map[string]string{}
	if fingerprint := r.config.Model.Fingerprint; fingerprint != "" {
		r.queues[RoleLikelihood] = queueName(RoleLikelihood, fingerprint)
	}
	if r.config.Store == nil {
		return shortDigest(rand.Text()), nil
	}
	identity, err := ensureIdentity(ctx, r.config.Store)
	r.queues[RoleFit] = queueName(RoleFit, identity)
	return shortDigest(identity, r.config.Prefix), err
}

// join makes the run known on the cluster.
func (r *Run) join(ctx context.Context) (err error) {
	for role, queue := range r.queues {
		if r.dispatchers[role] == nil {
			if r.dispatchers[role], err = newDispatcher(r, role, queue); err != nil {
				return err
			}
		}
	}
	if _, err := r.streams.createOwn(ctx); err != nil {
		return err
	}
	r.callWorkers()
	_, err = r.link.conn.Subscribe(runStateSubject, func(m *nats.Msg) { r.link.announce(m.Reply, toJSON(r.state())) })
	return err
}

func (r *Run) callWorkers() {
	r.link.announce(callSubject, toJSON(call{Title: r.config.Title, Queues: r.queues}))
}

// startWorkers starts those of this process. Their faults reach the run in
// replies, like any worker's.
func (r *Run) startWorkers(interrupt <-chan struct{}) {
	var jobs []job
	if r.config.Model.Slots > 0 {
		j := likelihoodJob(r.config.Model, interrupt)
		j.sendsNotes = !r.worksAlone()
		j.onTrouble = func(err error) {
			if mistake, ok := errors.AsType[*input.Error](err); ok {
				r.mistake.Store(mistake)
			}
		}
		jobs = append(jobs, j)
	}
	if r.config.Store != nil && r.config.FitSlots > 0 {
		j := fitJob(Fitting{Store: r.config.Store, Location: "the run's store", Handle: r.config.Fit, Slots: r.config.FitSlots})
		j.queue = fixedQueue(r.queues[RoleFit])
		jobs = append(jobs, j)
	}
	for _, j := range jobs {
		r.background.Go(func() { _ = newWorker(r.link, j, Service{}).serve(r.owning) })
	}
}

// workerCommand tells the user how to start a worker for this run.
func (r *Run) workerCommand(role string) string {
	url := r.config.Access.String()
	if r.embedded != nil {
		url = r.embedded.url()
	}
	if role == RoleFit {
		return fmt.Sprintf("worker --nats %s --store (this run's store)", url)
	}
	return fmt.Sprintf("likelihood-worker --nats %s --problem %s", url, r.config.Model.Name)
}

func (r *Run) state() RunState {
	return RunState{
		ID: r.streams.run, Title: r.config.Title, Coordinator: processName(), Queues: r.streams.queues,
		Started: r.started, Evaluations: int(r.evaluations.Load()), Fits: int(r.fits.Load()),
	}
}

// Close ends the run's hold. A finished run leaves nothing in NATS. An unfinished
// one takes back the tasks that no worker has started, and leaves the replies to
// the others for the coordinator that resumes it. An error means only that
// something is left behind.
func (r *Run) Close(finished bool) error {
	defer r.disconnect()
	r.stopOwning(errors.New("the run is closed"))
	r.background.Wait()
	for _, d := range r.dispatchers {
		d.turn.Lock()
		d.doubt()
		d.turn.Unlock()
	}
	// An interrupted user is not kept waiting for a server that is away.
	leave, limit := r.link.attempt, requestTimeout
	if finished {
		leave = r.link.persist
	}
	if finished && r.link.replicated.Load() {
		limit = electionTimeout
	}
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	if err := leave(ctx, func(ctx context.Context) error { return r.leave(ctx, finished) }); err != nil {
		return ignore(fmt.Errorf("removing the run's streams from NATS: %w", err), ErrOwned)
	}
	if !finished {
		return nil
	}
	return r.removeInputs(ctx)
}

func (r *Run) leave(ctx context.Context, finished bool) error {
	if err := r.lease.claim(ctx); err != nil {
		return err
	}
	if !finished {
		if remains, err := r.streams.removeUnstarted(ctx); err != nil || remains {
			return cmp.Or(err, r.lease.release(ctx))
		}
	}
	for _, d := range r.dispatchers {
		r.link.announce(withdrawalSubject, []byte(d.route.taskPrefix()))
	}
	if err := r.streams.remove(ctx); err != nil {
		return err
	}
	return r.lease.release(ctx)
}

func (r *Run) disconnect() {
	r.stopOwning(nil)
	r.background.Wait()
	if r.link != nil {
		r.link.close()
	}
	if r.embedded != nil {
		r.embedded.stop()
	}
}

// toJSON encodes the messages of this package, none of which can fail.
func toJSON[T Worker | RunState | call | note | fitRequest | fitReply](message T) []byte {
	data, _ := json.Marshal(message)
	return data
}
