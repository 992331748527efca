package worker

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/protocol/redact"
	"github.com/beds-go/beds/pkg/event"
)

const (
	parallelDeadLetters = 8
	maxMessageIDBytes   = 255
)

// settle acts on the outcomes once every task has one. It acks last, and only if RabbitMQ has confirmed
// everything that was republished. Otherwise the message is delivered again, which receipts make harmless.
func (m *message) settle() {
	if m.has(interrupted) {
		m.session.pool.metrics.count(m.with(interrupted))
		return
	}
	if !m.has(retried, dead, handedOver, waiting) {
		m.conclude()
		return
	}
	// Republish in the background, so that the workers keep emptying the queue while the broker is slow or blocked.
	m.session.republishers.Go(func() {
		if m.republish(m.session.republishing) == nil {
			m.conclude()
		}
	})
}

func (m *message) conclude() {
	m.flush(true)
	m.delivery.Ack()
	m.session.pool.metrics.count(m.tasks)
}

func (m *message) has(outcomes ...outcome) bool {
	return slices.ContainsFunc(m.tasks, func(task *Task) bool { return slices.Contains(outcomes, task.outcome) })
}

func (m *message) with(o outcome) []*Task {
	return slices.DeleteFunc(slices.Clone(m.tasks), func(task *Task) bool { return task.outcome != o })
}

// republish sends each task that is not finished here to its next queue or lane. Hand-overs go
// first, because one that fails makes its tasks wait.
func (m *message) republish(ctx context.Context) error {
	m.handOver(ctx)
	if err := m.wait(ctx, m.with(waiting)); err != nil {
		return err
	}
	if tasks := m.with(retried); len(tasks) > 0 {
		m.report(tasks, "a passing fault; it will be tried again")
		for _, part := range m.parts(tasks, false) {
			if err := m.delivery.Retry(ctx, part.Part, part.tasks[0].cause); err != nil {
				return err
			}
		}
	}
	var group errgroup.Group
	group.SetLimit(parallelDeadLetters)
	tasks := m.with(dead)
	for _, task := range tasks {
		part := m.alone(task, task.Body)
		part.Body = redact.Body(part.Body, m.session.pool.spec.Key, m.delivery.Type())
		group.Go(func() error { return m.delivery.DeadLetter(ctx, part, task.cause) })
	}
	if len(tasks) > 0 {
		m.report(tasks, "moved to the dead-letter queue")
	}
	return group.Wait()
}

func (m *message) handOver(ctx context.Context) {
	byKey := map[string][]*Task{}
	for _, task := range m.with(handedOver) {
		byKey[task.target.key] = append(byKey[task.target.key], task)
	}
	for key, tasks := range byKey {
		for _, part := range m.parts(tasks, true) {
			if err := m.delivery.HandOver(ctx, part.Part, key); err != nil {
				m.hold(part.tasks, key, err)
			}
		}
	}
}

// hold gives new outcomes to tasks whose hand-over failed. A read whose caller is waiting is refused.
// Anything else waits, since a write has already been accepted.
func (m *message) hold(tasks []*Task, key string, failure error) {
	cause := event.Errorf(event.CodeUnavailable, "", "the request belongs on %s: %v", key, failure)
	if errors.Is(failure, link.ErrUnroutable) {
		cause = event.Errorf(event.CodeUnavailable, "", "%s", link.NoQueue(key))
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, task := range tasks {
		task.cause = cause
		if task.isRead() && m.delivery.WantsReply() {
			task.outcome = refused
			task.reply = task.encode(event.Reply{Error: cause})
		} else {
			task.outcome = waiting
		}
	}
}

func (m *message) wait(ctx context.Context, held []*Task) error {
	if len(held) > 0 && m.delivery.FirstWait() {
		m.report(held, "cannot be served yet; it waits")
	}
	for _, part := range m.parts(held, false) {
		if err := m.delivery.Wait(ctx, part.Part, part.tasks[0].cause); err != nil {
			return err
		}
	}
	return nil
}

// part is a message to republish, and the tasks in it.
type part struct {
	bus.Part
	tasks []*Task
}

// parts packs tasks into messages to republish. A bundle stays a bundle and a single request stays
// single, so the replies have the shape that the sender expects. asTargets uses the bodies given to HandOver.
func (m *message) parts(tasks []*Task, asTargets bool) (parts []part) {
	var packed []*Task
	var bodies [][]byte
	for _, task := range tasks {
		body := task.Body
		if asTargets && task.target.body != nil {
			body = task.target.body
		}
		if named, fits := m.named(task, body); m.bundle && fits {
			packed = append(packed, task)
			bodies = append(bodies, named)
		} else {
			parts = append(parts, part{m.alone(task, body), []*Task{task}})
		}
	}
	for group := range groupBySize(event.MaxMessageBytes, bodies) {
		parts = append(parts, part{bus.Part{Body: rawjson.Join(group), MessageID: m.delivery.MessageID()}, packed[:len(group)]})
		packed = packed[len(group):]
	}
	return parts
}

// alone makes a message of one task. A dead letter that did not come in a bundle is kept byte for byte.
func (m *message) alone(task *Task, body []byte) bus.Part {
	if m.whole {
		return bus.Part{Body: body, MessageID: m.delivery.MessageID()}
	}
	if m.bundle {
		body, _ = m.named(task, body)
	} else if task.outcome == dead {
		body = m.delivery.Body()
	}
	return bus.Part{Body: body, MessageID: clip.Within(task.ID, maxMessageIDBytes), Traceparent: task.traceparent()}
}

// named writes the task's id into a body that has none. A default id depends on the task's position
// in the bundle, which republishing changes. If the id would make the body too large, fits is false
// and the body is returned unchanged.
func (m *message) named(task *Task, body []byte) (named []byte, fits bool) {
	member := m.session.pool.spec.IDMember
	given := rawjson.Member(body, member)
	if task.ID == "" || rawjson.KindOf(body) != rawjson.Object || rawjson.KindOf(given) != rawjson.Null && string(given) != `""` {
		return body, true
	}
	if named = rawjson.WithString(body, member, task.ID); len(named) > event.MaxRequestBytes {
		return body, false
	}
	return named, true
}
