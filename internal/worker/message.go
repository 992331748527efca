package worker

import (
	"bytes"
	"iter"
	"strconv"
	"sync"
	"time"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// replyBytes is the size at which a bundle's ready replies are sent without waiting for the rest.
	replyBytes = 1 << 20
	// earlyReplyAfter is how long ready replies wait for the rest, if the sender asked for early replies.
	earlyReplyAfter = 25 * time.Millisecond
)

// message is a delivery whose tasks are under way. It is acked when the last has ended.
type message struct {
	session  *session
	delivery *bus.Delivery
	bundle   bool
	// whole means that the body could not be split, and its one task stands for all of it.
	whole bool
	tasks []*Task

	mu          sync.Mutex
	unfinished  int // tasks with no outcome yet
	unsentBytes int
	early       *time.Timer
}

// open splits a delivery into tasks. If the whole message is refused or empty, it settles it and returns none.
func (s *session) open(delivery *bus.Delivery) []*Task {
	m := &message{session: s, delivery: delivery}
	bodies, cause, readable := m.split()
	if cause != nil {
		m.refuseWhole(cause, readable)
		return nil
	}
	if len(bodies) == 0 {
		if delivery.WantsReply() {
			m.send(nil)
		}
		delivery.Ack()
		return nil
	}
	tasks := make([]Task, len(bodies))
	m.tasks = make([]*Task, len(bodies))
	m.unfinished = len(bodies)
	for at, body := range bodies {
		tasks[at] = Task{Body: body, message: m}
		m.tasks[at] = &tasks[at]
		if id := delivery.MessageID(); id != "" && m.bundle {
			tasks[at].ID = id + ":" + strconv.Itoa(at)
		} else {
			tasks[at].ID = id
		}
	}
	return m.tasks
}

// EnsureID generates an id if neither the body nor the message gave one. Retries carry that id, so
// they apply the task only once. A redelivery of the original message gets a new id, and may apply it again.
func (t *Task) EnsureID() {
	if t.ID == "" {
		t.ID = ids.New()
	}
}

// split returns the body of each task, or why the whole message is refused. readable is true if the
// message is refused only for its size or its number of requests.
func (m *message) split() (bodies [][]byte, cause *event.Error, readable bool) {
	body := m.delivery.Body()
	m.bundle = bytes.HasPrefix(bytes.TrimLeft(body, "\ufeff \t\r\n"), []byte("["))
	if len(body) > event.MaxMessageBytes {
		return nil, event.Errorf(event.CodeTooLarge, "", "the message is %d bytes; the limit is %d", len(body), event.MaxMessageBytes), true
	}
	text, err := rawjson.Check(body)
	switch kind := rawjson.KindOf(text); {
	case err != nil && rawjson.DeeperThan(body, event.MaxNesting+1):
		return nil, event.Errorf(event.CodeTooLarge, "", "the message nests more than %d levels deep", event.MaxNesting), false
	case err != nil:
		return nil, event.Errorf(event.CodeInvalid, "", "the body is not JSON: %v", err), false
	case kind == rawjson.Object:
		return [][]byte{text}, nil, true
	case kind != rawjson.Array:
		return nil, event.Errorf(event.CodeInvalid, "", "the body must be a JSON object or an array of them, not %s", kind), false
	}
	for element := range rawjson.Elements(text) {
		if len(bodies) == event.MaxBundle {
			return nil, event.Errorf(event.CodeTooLarge, "", "a bundle holds at most %d requests", event.MaxBundle), true
		}
		bodies = append(bodies, element)
	}
	return bodies, nil, true
}

// refuseWhole refuses a message that could not be split into tasks. An unreadable body becomes a dead
// letter even if the sender gets a reply, since the sender may be broken. A side queue drops it instead.
func (m *message) refuseWhole(cause *event.Error, readable bool) {
	task := &Task{Body: m.delivery.Body(), message: m}
	if !m.bundle {
		task.ID = m.delivery.MessageID()
	}
	m.whole = true
	m.tasks = []*Task{task}
	m.unfinished = 1
	if readable || m.session.pool.queue.IsSide() {
		task.Refuse(cause)
	} else {
		task.finish(dead, cause, &event.Reply{Error: cause})
	}
}

// finish records a task's outcome. The last task to finish settles the message.
func (m *message) finish(task *Task, o outcome, cause *event.Error, reply []byte) {
	m.mu.Lock()
	task.outcome = o
	task.cause = cause
	task.reply = reply
	m.unfinished--
	m.unsentBytes += len(reply)
	last := m.unfinished == 0
	large := m.unsentBytes > replyBytes
	switch {
	case last && m.early != nil:
		m.early.Stop()
	case !last && m.early == nil && reply != nil && m.delivery.WantsEarlyReplies():
		m.early = time.AfterFunc(earlyReplyAfter, func() { m.flush(false) })
	}
	m.mu.Unlock()
	if last {
		m.settle()
	} else if large {
		m.flush(false)
	}
}

// flush sends the ready replies, in request order. A dead letter's reply is held back until the
// message is settled, when the dead-letter queue is known to have it.
func (m *message) flush(settled bool) {
	m.mu.Lock()
	var replies [][]byte
	for _, task := range m.tasks {
		if task.reply != nil && (settled || task.outcome != dead) {
			replies = append(replies, task.reply)
			task.reply = nil
		}
	}
	m.unsentBytes = 0
	m.early = nil
	m.mu.Unlock()
	for group := range groupBySize(event.MaxMessageBytes, replies) {
		m.send(group)
	}
}

func (m *message) send(replies [][]byte) {
	var body []byte
	if m.bundle {
		body = rawjson.Join(replies)
	} else {
		body = replies[0]
	}
	if !m.delivery.Reply(body) {
		m.session.pool.metrics.droppedReplies.Add(float64(len(replies)))
	}
}

// groupBySize yields runs of values that fit in a JSON array of limit bytes. A larger value is yielded alone.
func groupBySize(limit int, values [][]byte) iter.Seq[[][]byte] {
	return func(yield func([][]byte) bool) {
		for len(values) > 0 {
			count := 1
			size := len(values[0]) + len("[]")
			for count < len(values) && size+len(values[count])+1 <= limit {
				size += len(values[count]) + 1
				count++
			}
			if !yield(values[:count]) {
				return
			}
			values = values[count:]
		}
	}
}
