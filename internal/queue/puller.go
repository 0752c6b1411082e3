package queue

import (
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
)

// renewEvery bounds the harm of a request for tasks that was lost without a word.
const renewEvery = 30 * time.Second

// puller keeps one request for a task open for each free slot, and no more. It
// speaks to the server itself: the client's consumers either fetch ahead, which
// starves other workers, or drop the task that is on its way when they stop.
type puller struct {
	link *link
	// messages gets tasks, and the server's remarks on requests.
	messages chan *nats.Msg
	queue    string
	// inbox is where the open requests are answered. It is nil while there is no
	// queue to ask.
	inbox *nats.Subscription
	since time.Time
	asked int
}

func newPuller(l *link, slots int) *puller {
	return &puller{link: l, messages: make(chan *nats.Msg, 4*slots+64)}
}

// restart gives up the open requests, and turns to a queue, or to none if it is "".
func (p *puller) restart(queue string) {
	p.stop()
	if p.queue = queue; queue != "" && p.link.conn.IsConnected() {
		p.inbox, _ = p.link.conn.ChanSubscribe(p.link.conn.NewInbox(), p.messages) // watch tries again
	}
}

// stop gives up the open requests. Tasks that are on their way still arrive.
func (p *puller) stop() {
	if p.inbox != nil {
		_ = p.inbox.Drain() // fails only if the connection is closed
	}
	p.inbox, p.asked, p.since = nil, 0, time.Now()
}

// watch tries again after a refusal, and renews old requests.
func (p *puller) watch(now time.Time) {
	if p.inbox == nil || now.Sub(p.since) > renewEvery {
		p.restart(p.queue)
	}
}

func (p *puller) ask(free int) {
	if p.inbox == nil || free <= p.asked {
		return
	}
	subject := "$JS.API.CONSUMER.MSG.NEXT." + queueStreamPrefix + p.queue + "." + workersConsumer
	if p.link.conn.PublishRequest(subject, p.inbox.Subject, fmt.Appendf(nil, `{"batch":%d}`, free-p.asked)) != nil {
		p.stop()
		return
	}
	p.asked = free
}

// received accounts for a message, and reports whether it is a task. Any other
// says that the queue is not there, or has moved.
func (p *puller) received(m *nats.Msg) bool {
	isTask := m.Reply != ""
	switch {
	case m.Sub != p.inbox:
	case isTask:
		p.asked--
	default:
		p.stop()
	}
	return isTask
}
