// Package queue carries a run's evaluations and fits to workers over NATS
// JetStream. A laptop runs the same code against a server in its own process.
//
// The coordinator cuts a batch of items into tasks. A worker publishes its reply
// durably and only then acknowledges the task, so a task is always in its queue
// or answered, unless NATS has lost it, which the coordinator's audit finds out.
// An item's key holds a digest of its input, so late, repeated and stale replies
// do no harm. docs/architecture.md has the whole picture.
package queue

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"strings"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/trace"
)

// The two roles of a worker.
const (
	RoleLikelihood = "likelihood"
	RoleFit        = "fit"
)

// protocol changes with the form of tasks or replies. It is a part of every
// queue's name, so that programs that cannot work together never meet.
const protocol = "1"

// Subjects of messages that are not stored.
const (
	// callSubject carries a coordinator's call, which workers answer on presenceSubject.
	callSubject     = "knothe.call"
	presenceSubject = "knothe.presence"
	// withdrawalSubject carries the start of the subjects of tasks that nobody needs now.
	withdrawalSubject = "knothe.withdrawal"
	// Workers and coordinators answer requests for their state on these two.
	workerStateSubject = "knothe.state.workers"
	runStateSubject    = "knothe.state.runs"
)

const (
	queueStreamPrefix = "knothe-queue-"
	runStreamPrefix   = "knothe-run-"
	leaseBucketPrefix = "knothe-lease-"
	// workersConsumer is the one consumer of a queue, from which all its workers pull.
	workersConsumer = "workers"
)

// queueName names the queue of the workers that have one model, or one store.
func queueName(role, identity string) string { return role + "-" + shortDigest(protocol, identity) }

func shortDigest(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return hex.EncodeToString(sum[:8])
}

// route is the way between one run and one queue.
type route struct{ queue, run string }

func (r route) taskPrefix() string           { return "knothe.task." + r.queue + "." + r.run + "." }
func (r route) allTasks() string             { return r.taskPrefix() + "*" }
func (r route) taskSubject(id uint64) string { return fmt.Sprintf("%s%016x", r.taskPrefix(), id) }
func (r route) replySubject() string         { return "knothe.reply." + r.run + "." + r.queue }
func (r route) noteSubject() string          { return "knothe.note." + r.run + "." + r.queue }

func (r route) copySubject(worker string) string {
	return "knothe.copy." + r.queue + "." + r.run + "." + worker
}

// routeOf undoes taskSubject and copySubject.
func routeOf(subject string) (route, bool) {
	tokens := strings.Split(subject, ".")
	if len(tokens) != 5 {
		return route{}, false
	}
	return route{queue: tokens[2], run: tokens[3]}, true
}

// processName tells a user where to look for this process.
func processName() string {
	host, _ := os.Hostname() // the process number alone still helps
	return fmt.Sprintf("%s:%d", host, os.Getpid())
}

func tracer() trace.Tracer { return otel.Tracer("github.com/knothe-maps/knothe/internal/queue") }
