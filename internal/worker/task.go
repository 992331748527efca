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

// outcome is what became of a job. It is also the label of its metric.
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
	ended   bool // the handler's to read; the rest is guarded by message.mu
	outcome outcome
	cause   *event.Error
	reply   []byte // encoded, and not yet sent
	target  target
}

// target is where a job is handed over to, and as what.
type target struct {
	key  string
	body []byte // nil is the job's own
}

// WantsReply reports whether anyone will see the job's reply.
func (j *Task) WantsReply() bool { return j.message.delivery.WantsReply() }

// HandedOver reports whether another pool sent the job here.
func (j *Task) HandedOver() bool { return j.message.delivery.HandOvers() > 0 }

// Hops counts the routes that led to the job.
func (j *Task) Hops() int { return j.message.delivery.Hops() }

// Reply ends the job with an answer. A refusal that nobody is waiting for becomes a dead letter,
// unless it is only for now: the job then waits.
func (j *Task) Reply(reply event.Reply) {
	switch {
	case reply.Error != nil && j.message.session.pool.queue.IsSide():
		j.Skip()
	case reply.Error != nil && reply.Error.Code == event.CodeUnavailable && !j.message.delivery.WantsReply() && !j.isRead():
		j.finish(waiting, reply.Error, nil)
	case reply.Error != nil && !j.message.delivery.WantsReply():
		j.finish(dead, reply.Error, nil)
	case reply.Error != nil:
		j.finish(refused, reply.Error, &reply)
	case reply.Replayed:
		j.finish(replayed, nil, &reply)
	default:
		j.finish(succeeded, nil, &reply)
	}
}

// Refuse ends the job as the caller's fault.
func (j *Task) Refuse(cause *event.Error) { j.Reply(event.Reply{Error: cause}) }

// Skip ends a side queue's job that is of no concern to its pool. A refusal there comes to the
// same, since the key's own pool makes the dead letter.
func (j *Task) Skip() { j.finish(skipped, nil, nil) }

// Retry ends this attempt over a passing fault. After the last one, the job is a dead letter.
func (j *Task) Retry(cause error) {
	if delivery := j.message.delivery; !delivery.CanRetry() {
		j.deadLetter(fmt.Sprintf("%v (attempt %d, the last)", cause, delivery.Attempts()+1))
		return
	}
	j.finish(retried, event.Errorf(event.CodeInternal, "", "%v", cause), nil)
}

// Interrupt pauses the pool until its store answers again. The job stays queued and uses no attempt.
func (j *Task) Interrupt(cause error) {
	j.message.session.stop(cause)
	j.finish(interrupted, nil, nil)
}

// Paused gives the job back to its queue if the pool has stopped taking work, and reports whether
// it did. It spares a long batch from meeting an outage, or holding up a drain, job by job.
func (j *Task) Paused() bool {
	paused := j.message.session.taking.Err() != nil
	if paused {
		j.finish(interrupted, nil, nil)
	}
	return paused
}

// HandOver sends the job to the pool of another key, which answers in this one's place. A body
// that is not nil is sent in place of the job's own.
func (j *Task) HandOver(key string, body []byte) {
	if j.message.delivery.HandOvers() >= maxHandOvers {
		j.deadLetter(fmt.Sprintf("it was handed over %d times, and again belongs on %s: do the nodes have different templates?", maxHandOvers, key))
		return
	}
	j.target = target{key, body}
	j.finish(handedOver, nil, nil)
}

// Expired drops a read whose deadline has passed, and reports whether it did.
func (j *Task) Expired() bool {
	late := j.isRead() && !j.Request.Deadline.IsZero() && time.Now().After(j.Request.Deadline)
	if late {
		j.finish(expired, nil, nil)
	}
	return late
}

func (j *Task) isRead() bool { return protocol.Expires(j.Request.Op) }

// Fail ends the job by the kind of its error: an [*event.Error] is the caller's fault, one that
// matches outage or comes after ctx has ended interrupts, and any other is passing.
func (j *Task) Fail(ctx context.Context, err, outage error) {
	if cause, ok := errors.AsType[*event.Error](err); ok {
		j.Refuse(cause)
	} else if errors.Is(err, outage) || ctx.Err() != nil {
		j.Interrupt(err)
	} else {
		j.Retry(err)
	}
}

func (j *Task) deadLetter(reason string) {
	reply := event.Reply{Error: event.Errorf(event.CodeDeadLettered, "", "%s; it is kept in %s.dlq", reason, j.message.session.pool.queue.Name())}
	j.finish(dead, event.Errorf(event.CodeInternal, "", "%s", reason), &reply)
}

func (j *Task) finish(o outcome, cause *event.Error, reply *event.Reply) {
	var encoded []byte
	if reply != nil && j.message.delivery.WantsReply() {
		encoded = j.encode(*reply)
	}
	j.ended = true
	j.message.finish(j, o, cause, encoded)
}

func (j *Task) encode(reply event.Reply) []byte {
	reply.ID = cmp.Or(reply.ID, j.ID)
	encoded, _ := reply.MarshalJSON() // Only strings and numbers are encoded, which cannot fail.
	return encoded
}
