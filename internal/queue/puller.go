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
	asked int
	// most is the server's limit on the tasks of one request, once it has named one.
	most int
	// heard is when the inbox was opened, or last got a task.
	heard time.Time
	// working means that it has got one, and called that a coordinator has called since.
	working, called bool
}

func newPuller(l *link, slots int) *puller {
	return &puller{link: l, most: slots, messages: make(chan *nats.Msg, 4*slots+64)}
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
	p.inbox, p.asked, p.heard, p.working, p.called = nil, 0, time.Now(), false, false
}

// heedCall looks for a queue that a coordinator has just made. Requests that
// work are left alone, since a task that misses its inbox counts as redelivered.
func (p *puller) heedCall(queue string) {
	if p.inbox != nil && queue == p.queue && (p.working || len(p.messages) > 0) {
		p.called = true
		return
	}
	p.restart(queue)
}

// watch tries again after a refusal or a long silence.
func (p *puller) watch(now time.Time) {
	if p.inbox == nil || now.Sub(p.heard) > renewEvery {
		p.restart(p.queue)
	}
}

func (p *puller) ask(free int) {
	if p.inbox == nil || free <= p.asked {
		return
	}
	subject := "$JS.API.CONSUMER.MSG.NEXT." + queueStreamPrefix + p.queue + "." + workersConsumer
	for p.asked < free {
		count := min(free-p.asked, p.most)
		if p.link.conn.PublishRequest(subject, p.inbox.Subject, fmt.Appendf(nil, `{"batch":%d}`, count)) != nil {
			p.stop()
			return
		}
		p.asked += count
	}
}

// received accounts for a message, and reports whether it is a task. Any other
// says that the queue is not there, has moved, or takes only smaller requests.
func (p *puller) received(m *nats.Msg) bool {
	isTask := m.Reply != ""
	switch {
	case m.Sub != p.inbox:
	case isTask:
		p.asked, p.heard, p.working = p.asked-1, time.Now(), true
	case p.learnLimit(m.Header.Get("Description")):
		p.restart(p.queue)
	case p.called: // the remark may be about the queue's predecessor
		p.restart(p.queue)
	default:
		p.stop()
	}
	return isTask
}

// learnLimit reports whether the server's remark names a lower limit on requests.
func (p *puller) learnLimit(remark string) bool {
	var most int
	if _, err := fmt.Sscanf(remark, "Exceeded MaxRequestBatch of %d", &most); err != nil || most < 1 || most >= p.most {
		return false
	}
	p.most = most
	return true
}
