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
	// replyBytes is where a bundle's replies are sent without waiting for the rest.
	replyBytes = 1 << 20
	// earlyReplyAfter is how long ready replies wait for a slow neighbour, if the sender minds.
	earlyReplyAfter = 25 * time.Millisecond
)

// message is a delivery whose jobs are under way. It is acked when the last has ended.
type message struct {
	session  *session
	delivery *bus.Delivery
	bundle   bool
	// whole means that the body could not be split, and its one job stands for all of it.
	whole bool
	jobs  []*Task

	mu          sync.Mutex
	open        int
	unsentBytes int
	early       *time.Timer
}

// open splits a delivery into jobs. One that is refused whole is settled here, and has none.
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
	jobs := make([]Task, len(bodies))
	m.jobs, m.open = make([]*Task, len(bodies)), len(bodies)
	for at, body := range bodies {
		jobs[at] = Task{Body: body, message: m}
		m.jobs[at] = &jobs[at]
		if id := delivery.MessageID(); id != "" && m.bundle {
			jobs[at].ID = id + ":" + strconv.Itoa(at)
		} else {
			jobs[at].ID = id
		}
	}
	return m.jobs
}

// EnsureID gives the job an id if neither its body nor its message did. Retries then apply it
// once, though a redelivery cannot.
func (j *Task) EnsureID() {
	if j.ID == "" {
		j.ID = ids.New()
	}
}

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

// refuseWhole keeps an unreadable body even when it can answer, since the sender may be broken.
func (m *message) refuseWhole(cause *event.Error, readable bool) {
	job := &Task{Body: m.delivery.Body(), message: m}
	if !m.bundle {
		job.ID = m.delivery.MessageID()
	}
	m.whole, m.jobs, m.open = true, []*Task{job}, 1
	if readable || m.session.pool.queue.IsSide() {
		job.Refuse(cause)
	} else {
		job.finish(dead, cause, &event.Reply{Error: cause})
	}
}

func (m *message) finish(job *Task, o outcome, cause *event.Error, reply []byte) {
	m.mu.Lock()
	job.outcome, job.cause, job.reply = o, cause, reply
	m.open--
	m.unsentBytes += len(reply)
	last, large := m.open == 0, m.unsentBytes > replyBytes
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

// flush sends the ready replies, in their order. A dead letter's is held until it is safely kept.
func (m *message) flush(settled bool) {
	m.mu.Lock()
	var replies [][]byte
	for _, job := range m.jobs {
		if job.reply != nil && (settled || job.outcome != dead) {
			replies, job.reply = append(replies, job.reply), nil
		}
	}
	m.unsentBytes, m.early = 0, nil
	m.mu.Unlock()
	for group := range within(event.MaxMessageBytes, replies) {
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

// within yields runs of values that fit an array of limit bytes; a larger value goes alone.
func within(limit int, values [][]byte) iter.Seq[[][]byte] {
	return func(yield func([][]byte) bool) {
		for len(values) > 0 {
			count, size := 1, len(values[0])+len("[]")
			for count < len(values) && size+len(values[count])+1 <= limit {
				count, size = count+1, size+len(values[count])+1
			}
			if !yield(values[:count]) {
				return
			}
			values = values[count:]
		}
	}
}
