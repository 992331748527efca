package jobs

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"time"

	"github.com/google/uuid"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// start creates a job. The ticket is derived from the request's id, so a repeated request returns
// the same job.
func (m *Manager) start(ctx context.Context, r *event.Request, hops int) (event.Reply, error) {
	scope := store.KeyOf(&template.Template{Name: r.Template}, r).Scope
	ticket := uuid.NewSHA1(uuid.UUID(scope), []byte(r.ID)).String()
	d, err := m.jobs.get(ctx, ticket, brief())
	if err != nil {
		return event.Reply{}, err
	}
	if d == nil {
		var isNew bool
		if d, isNew, err = m.enqueue(ctx, ticket, "", r, hops); err != nil {
			return event.Reply{}, err
		}
		if isNew {
			result, _ := operator.Encode(map[string]string{"job": ticket, "summary": d.Summary}) // They are strings.
			m.node.Operated(ctx, node.Operation{Request: r, Args: r.Args, Result: result})
			return operator.Records(d.record())
		}
		return m.start(ctx, r, hops)
	}
	if d.Fingerprint != fingerprint(r) {
		return event.Reply{}, store.ReusedID(r.ID)
	}
	reply, err := operator.Records(d.record())
	reply.Replayed = true
	return reply, err
}

func fingerprint(r *event.Request) string {
	sum := store.Fingerprint(r)
	return hex.EncodeToString(sum[:])
}

// enqueue plans and stores a job. isNew is false if a job with this ticket already exists.
func (m *Manager) enqueue(ctx context.Context, ticket, schedule string, r *event.Request, hops int) (_ *document, isNew bool, _ error) {
	order, cause := m.kinds[r.Op].Plan(m.templates.Load().Set, r)
	if cause == nil && order.Rate < 0 {
		cause = operator.Invalid("rate", "rate is the most records in a second, or 0 for no limit")
	}
	if cause != nil {
		return nil, false, cause
	}
	plan, err := operator.Encode(order.Plan)
	if err != nil {
		return nil, false, err
	}
	actor, _ := json.Marshal(r.Actor) // It holds only strings.
	now := time.Now().Truncate(time.Millisecond)
	d := document{
		ID: ticket, Format: format, Place: placeOf(now, ticket), Fingerprint: fingerprint(r), Schedule: schedule, Op: r.Op,
		Template: order.Template, Tenant: r.Tenant, Actor: string(actor), Hops: hops, Summary: order.Summary, Rate: order.Rate, DryRun: order.DryRun,
		Plan: string(plan), Created: now, State: event.JobQueued, Lane: laneOf(order.Writes), Slot: ticket,
	}
	if order.DryRun {
		d.Lane = "dry:" + ticket
	}
	taken, err := m.jobs.Insert(ctx, d)
	m.nudge()
	return &d, len(taken) == 0, err
}
