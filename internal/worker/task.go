package worker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/event"
)

// maxHandOvers ends a hand-over loop, which nodes with differing templates could make.
const maxHandOvers = 4

// outcome is what became of a task. It is also the label of its metric.
type outcome string

const (
	succeeded  outcome = "ok"
	replayed   outcome = "replayed"
	refused    outcome = "refused"
	retried    outcome = "retried"
	dead       outcome = "dead_lettered"
	handedOver outcome = "handed_over"
	waiting    outcome = "waiting"
	expired    outcome = "expired"
	skipped    outcome = "skipped"
	// interrupted leaves the whole message in its queue, to be delivered again.
	interrupted outcome = "interrupted"
)

// Task is one request or log event of a message. A handler calls one of its outcome methods, once.
type Task struct {
	// ID starts as the default that the message gives, and the handler replaces it with the
	// body's own. Replies carry it.
	ID string
	// Body is valid JSON.
	Body []byte
	// Request is set by [Requests].
	Request event.Request

	message *message
	ended   bool // used only by the handler's goroutine

	// message.mu guards these.
	outcome outcome
	cause   *event.Error
	reply   []byte // encoded, and not yet sent
	target  target
}

// target is the routing key that a task is handed over to, and the body to send there.
type target struct {
	key  string
	body []byte // nil means the task's own body
}

// WantsReply reports whether anyone will see the task's reply.
func (t *Task) WantsReply() bool { return t.message.delivery.WantsReply() }

// HandedOver reports whether another pool sent the task here.
func (t *Task) HandedOver() bool { return t.message.delivery.HandOvers() > 0 }

// Hops counts the routes that led to the task.
func (t *Task) Hops() int { return t.message.delivery.Hops() }

// Reply ends the task with an answer. If it is a refusal and the message has no reply address, the
// task becomes a dead letter. The exception is a write refused as unavailable, which waits and comes back.
func (t *Task) Reply(reply event.Reply) {
	switch {
	case reply.Error != nil && t.message.session.pool.queue.IsSide():
		t.Drop()
	case reply.Error != nil && reply.Error.Code == event.CodeUnavailable && !t.message.delivery.WantsReply() && !t.isRead():
		t.finish(waiting, reply.Error, nil)
	case reply.Error != nil && !t.message.delivery.WantsReply():
		t.finish(dead, reply.Error, nil)
	case reply.Error != nil:
		t.finish(refused, reply.Error, &reply)
	case reply.Replayed:
		t.finish(replayed, nil, &reply)
	default:
		t.finish(succeeded, nil, &reply)
	}
}

// Refuse ends the task as the caller's fault.
func (t *Task) Refuse(cause *event.Error) { t.Reply(event.Reply{Error: cause}) }

// Drop ends a side queue's task that its pool has no use for. A refusal on a side queue is dropped
// too, because the source queue's pool makes the dead letter.
func (t *Task) Drop() { t.finish(skipped, nil, nil) }

// Retry ends this attempt after a transient failure. After the last attempt, the task becomes a dead letter.
func (t *Task) Retry(cause error) {
	if delivery := t.message.delivery; !delivery.CanRetry() {
		t.deadLetter(fmt.Sprintf("%v (attempt %d, the last)", cause, delivery.Attempts()+1))
		return
	}
	t.finish(retried, event.Errorf(event.CodeInternal, "", "%v", cause), nil)
}

// Interrupt pauses the pool until its store answers again. The task stays queued and uses no attempt.
func (t *Task) Interrupt(cause error) {
	t.message.session.stop(cause)
	t.finish(interrupted, nil, nil)
}

// Paused gives the task back to its queue if the pool has stopped taking work, and reports whether
// it did. Call it before each task of a long batch, so that the rest do not each run into an outage
// or delay a drain.
func (t *Task) Paused() bool {
	paused := t.message.session.taking.Err() != nil
	if paused {
		t.finish(interrupted, nil, nil)
	}
	return paused
}

// HandOver sends the task to the pool of another key, which answers in this one's place. A body
// that is not nil is sent in place of the task's own.
func (t *Task) HandOver(key string, body []byte) {
	if t.message.delivery.HandOvers() >= maxHandOvers {
		t.deadLetter(fmt.Sprintf("it was handed over %d times, and again belongs on %s: do the nodes have different templates?", maxHandOvers, key))
		return
	}
	t.target = target{key, body}
	t.finish(handedOver, nil, nil)
}

// Expired drops a read whose deadline has passed, and reports whether it did.
func (t *Task) Expired() bool {
	late := t.isRead() && !t.Request.Deadline.IsZero() && time.Now().After(t.Request.Deadline)
	if late {
		t.finish(expired, nil, nil)
	}
	return late
}

func (t *Task) isRead() bool { return protocol.Expires(t.Request.Op) }

// Fail ends the task according to its error. An [*event.Error] refuses it. An error that matches
// outage, or comes after ctx has ended, interrupts it. Any other error retries it.
func (t *Task) Fail(ctx context.Context, err, outage error) {
	if cause, ok := errors.AsType[*event.Error](err); ok {
		t.Refuse(cause)
	} else if errors.Is(err, outage) || ctx.Err() != nil {
		t.Interrupt(err)
	} else {
		t.Retry(err)
	}
}

func (t *Task) deadLetter(reason string) {
	reply := event.Reply{Error: event.Errorf(event.CodeDeadLettered, "", "%s; it is kept in %s.dlq", reason, t.message.session.pool.queue.Name())}
	t.finish(dead, event.Errorf(event.CodeInternal, "", "%s", reason), &reply)
}

func (t *Task) finish(o outcome, cause *event.Error, reply *event.Reply) {
	var encoded []byte
	if reply != nil && t.message.delivery.WantsReply() {
		encoded = t.encode(*reply)
	}
	t.ended = true
	t.message.finish(t, o, cause, encoded)
}

func (t *Task) encode(reply event.Reply) []byte {
	reply.ID = cmp.Or(reply.ID, t.ID)
	encoded, _ := reply.MarshalJSON() // Only strings and numbers are encoded, which cannot fail.
	return encoded
}
