package deadletters

import (
	"context"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/protocol/dlq"
)

// inlineBytes is the largest body that comes with its letter. As JSON it may grow sixfold.
const inlineBytes = 512 << 10

// view returns letters as they may be shown. full adds their histories and bodies.
func (svc *Service) view(ctx context.Context, letters []*letter, full bool) ([]dlq.Letter, error) {
	hidden, err := svc.registry.Hidden(ctx)
	if err != nil {
		return nil, err
	}
	wanted := make([]body, len(letters))
	for at, l := range letters {
		if full && l.Standing.Body.Bytes <= inlineBytes {
			wanted[at] = l.Standing.Body
		}
	}
	bodies, err := svc.readBodies(ctx, wanted...)
	if err != nil {
		return nil, err
	}
	views := make([]dlq.Letter, len(letters))
	for at, l := range letters {
		s := &l.Standing
		a := &l.Standing.About
		secrets := secretsOf(l, hidden)
		views[at] = dlq.Letter{
			ID: l.ID, State: s.State, Group: s.Group, Key: s.Key, Template: a.Template, Op: a.Op, RequestID: a.RequestID,
			Actor: a.Actor, Tenant: a.Tenant, TraceID: a.TraceID, Code: s.Code, Field: s.Field, Reason: secrets.reason(s.Code, s.Field, s.Reason),
			FirstFailed: l.First, LastFailed: s.Last, Failures: s.FailureCount, Edited: l.edited(), Bytes: s.Body.Bytes,
		}
		if full {
			views[at].History = l.history(secrets)
			showBody(&views[at], bodies[at], secrets)
		}
	}
	return views, nil
}

// showBody adds the masked body to a view, or else the reason why it is left out.
func showBody(view *dlq.Letter, data []byte, s secrets) {
	if view.State != dlq.Discarded && view.Bytes > inlineBytes {
		view.BodyOmitted = dlq.OmittedLarge
		return
	}
	if view.State == dlq.Discarded || data == nil {
		view.BodyOmitted = dlq.OmittedDiscarded
		return
	}
	data, view.Masked = s.mask(data)
	if utf8.Valid(data) {
		view.Body = new(string(data))
	} else {
		view.BodyBase64 = data
	}
}

func (l *letter) history(s secrets) (steps []dlq.Step) {
	for at, f := range l.Standing.Failures {
		for _, a := range f.Attempts {
			steps = append(steps, dlq.Step{At: a.At, What: "failed", By: a.Node, Queue: a.Queue, Code: a.Code, Reason: s.reason(a.Code, a.Field, a.Reason)})
		}
		last := at == len(l.Standing.Failures)-1
		for _, a := range l.Acts {
			if a.After >= f.Number && (last || a.After < l.Standing.Failures[at+1].Number) {
				steps = append(steps, dlq.Step{At: a.At, What: a.What, By: a.By})
			}
		}
	}
	return steps
}
