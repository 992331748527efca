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

// settle acts on the outcomes once every job has one. The ack comes last, and not at all if
// anything is unconfirmed: the message is then delivered again, and receipts keep that harmless.
func (m *message) settle() {
	if m.has(interrupted) {
		m.session.pool.metrics.count(m.with(interrupted))
		return
	}
	if !m.has(retried, dead, handedOver, waiting) {
		m.conclude()
		return
	}
	// Aside, so that the workers go on emptying the queue while the broker is slow or blocked.
	m.session.republishers.Go(func() {
		if m.republish(m.session.republishing) == nil {
			m.conclude()
		}
	})
}

func (m *message) conclude() {
	m.flush(true)
	m.delivery.Ack()
	m.session.pool.metrics.count(m.jobs)
}

func (m *message) has(outcomes ...outcome) bool {
	return slices.ContainsFunc(m.jobs, func(job *Task) bool { return slices.Contains(outcomes, job.outcome) })
}

func (m *message) with(o outcome) []*Task {
	return slices.DeleteFunc(slices.Clone(m.jobs), func(job *Task) bool { return job.outcome != o })
}

func (m *message) republish(ctx context.Context) error {
	m.handOver(ctx)
	if err := m.wait(ctx, m.with(waiting)); err != nil {
		return err
	}
	if jobs := m.with(retried); len(jobs) > 0 {
		m.report(jobs, "a passing fault; it will be tried again")
		for _, part := range m.parts(jobs, false) {
			if err := m.delivery.Retry(ctx, part.Part, part.jobs[0].cause); err != nil {
				return err
			}
		}
	}
	var group errgroup.Group
	group.SetLimit(parallelDeadLetters)
	jobs := m.with(dead)
	for _, job := range jobs {
		part := m.alone(job, job.Body)
		part.Body = redact.Body(part.Body, m.session.pool.spec.Key, m.delivery.Type())
		group.Go(func() error { return m.delivery.DeadLetter(ctx, part, job.cause) })
	}
	if len(jobs) > 0 {
		m.report(jobs, "moved to the dead-letter queue")
	}
	return group.Wait()
}

func (m *message) handOver(ctx context.Context) {
	byKey := map[string][]*Task{}
	for _, job := range m.with(handedOver) {
		byKey[job.target.key] = append(byKey[job.target.key], job)
	}
	for key, jobs := range byKey {
		for _, part := range m.parts(jobs, true) {
			if err := m.delivery.HandOver(ctx, part.Part, key); err != nil {
				m.hold(part.jobs, key, err)
			}
		}
	}
}

// hold deals with jobs whose hand-over failed. A read is turned away; a write was accepted, so it waits.
func (m *message) hold(jobs []*Task, key string, failure error) {
	cause := event.Errorf(event.CodeUnavailable, "", "the request belongs on %s: %v", key, failure)
	if errors.Is(failure, link.ErrUnroutable) {
		cause = event.Errorf(event.CodeUnavailable, "", "%s", link.NoQueue(key))
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, job := range jobs {
		if job.cause = cause; job.isRead() && m.delivery.WantsReply() {
			job.outcome, job.reply = refused, job.encode(event.Reply{Error: cause})
		} else {
			job.outcome = waiting
		}
	}
}

func (m *message) wait(ctx context.Context, held []*Task) error {
	if len(held) > 0 && m.delivery.FirstWait() {
		m.report(held, "cannot be served yet; it waits")
	}
	for _, part := range m.parts(held, false) {
		if err := m.delivery.Wait(ctx, part.Part, part.jobs[0].cause); err != nil {
			return err
		}
	}
	return nil
}

// part is a message to republish, and the jobs in it.
type part struct {
	bus.Part
	jobs []*Task
}

// parts packs jobs into messages of the original's shape, which the replies will have too.
func (m *message) parts(jobs []*Task, asTargets bool) (parts []part) {
	var packed []*Task
	var bodies [][]byte
	for _, job := range jobs {
		body := job.Body
		if asTargets && job.target.body != nil {
			body = job.target.body
		}
		if named, fits := m.named(job, body); m.bundle && fits {
			packed, bodies = append(packed, job), append(bodies, named)
		} else {
			parts = append(parts, part{m.alone(job, body), []*Task{job}})
		}
	}
	for group := range within(event.MaxMessageBytes, bodies) {
		parts = append(parts, part{bus.Part{Body: rawjson.Join(group), MessageID: m.delivery.MessageID()}, packed[:len(group)]})
		packed = packed[len(group):]
	}
	return parts
}

// alone makes a message of one job. A body that came alone is kept byte for byte.
func (m *message) alone(job *Task, body []byte) bus.Part {
	if m.whole {
		return bus.Part{Body: body, MessageID: m.delivery.MessageID()}
	}
	if m.bundle {
		body, _ = m.named(job, body)
	} else if job.outcome == dead {
		body = m.delivery.Body()
	}
	return bus.Part{Body: body, MessageID: clip.Within(job.ID, maxMessageIDBytes), Traceparent: job.traceparent()}
}

// named writes the job's id into its body, since a default id depends on its place in the bundle.
// fits is false, and the body unchanged, if that would take it past the limit.
func (m *message) named(job *Task, body []byte) (named []byte, fits bool) {
	member := m.session.pool.spec.IDMember
	given := rawjson.Member(body, member)
	if job.ID == "" || rawjson.KindOf(body) != rawjson.Object || rawjson.KindOf(given) != rawjson.Null && string(given) != `""` {
		return body, true
	}
	if named = rawjson.WithString(body, member, job.ID); len(named) > event.MaxRequestBytes {
		return body, false
	}
	return named, true
}
