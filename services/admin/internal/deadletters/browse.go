package deadletters

import (
	"cmp"
	"context"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
)

const (
	usualPage = 100
	// pageBytes is where a page ends early, and the size of a piece of dlq.body.
	pageBytes = 3 << 20
)

func (o *Service) list(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args dlq.ListArgs
	cause := operator.ReadArgs(r, &args, "limit", "cursor")
	c, badChoice := choose(args.Selection, nil)
	if cause = cmp.Or(cause, badChoice); cause != nil {
		return event.Reply{}, cause
	}
	fields := withoutHistory
	if args.Full {
		fields = allFields
	}
	letters, more, err := o.page(ctx, c, r, usualPage, fields)
	if err != nil {
		return event.Reply{}, err
	}
	if count := fitting(letters, func(l *letter) int { return min(l.Standing.Body.Bytes, inlineBytes) }); args.Full && count < len(letters) {
		letters, more = letters[:count], true
	}
	views, err := o.view(ctx, letters, args.Full)
	reply, size := event.Reply{OK: true}, 0
	for _, view := range views {
		record, err := operator.Encode(view)
		if err != nil {
			return event.Reply{}, err
		}
		if size += len(record); size > pageBytes && reply.Count > 0 {
			more = true
			break
		}
		reply.Records, reply.Count = append(reply.Records, record), reply.Count+1
	}
	if more && err == nil {
		reply.Cursor = letters[reply.Count-1].Order
	}
	return reply, err
}

// one returns the letter that a request names, with the body that it asks for as its own.
func (o *Service) one(ctx context.Context, r *event.Request) (*letter, dlq.ShowArgs, error) {
	var args dlq.ShowArgs
	if cause := operator.ReadArgs(r, &args); cause != nil {
		return nil, args, cause
	}
	found, err := o.byID(ctx, []string{clip.Short(args.Letter)}, allFields)
	l := found[args.Letter]
	switch {
	case err != nil:
		return nil, args, err
	case l == nil:
		return nil, args, noLetter(args.Letter)
	case args.Original && l.edited():
		// Its template may have been another, so no hidden name is ruled out.
		l.Standing.Body, l.Standing.About.Folded = l.Original, ""
	}
	return l, args, nil
}

func (o *Service) show(ctx context.Context, r *event.Request) (event.Reply, error) {
	l, _, err := o.one(ctx, r)
	if err != nil {
		return event.Reply{}, err
	}
	views, err := o.view(ctx, []*letter{l}, true)
	if err != nil {
		return event.Reply{}, err
	}
	return operator.Records(views...)
}

func (o *Service) body(ctx context.Context, r *event.Request) (event.Reply, error) {
	l, args, err := o.one(ctx, r)
	if err != nil {
		return event.Reply{}, err
	}
	hidden, err := o.roster.Hidden(ctx)
	if err != nil {
		return event.Reply{}, err
	}
	data, err := o.readBody(ctx, l)
	if err != nil {
		return event.Reply{}, err
	}
	shown, masked := secretsOf(l, hidden).mask(data)
	if args.Offset < 0 || args.Offset > len(shown) {
		return event.Reply{}, operator.Invalid("offset", "offset must be from 0 to %d", len(shown))
	}
	p := dlq.Piece{Data: shown[args.Offset:], Masked: masked}
	if len(p.Data) > pageBytes {
		p.Data, p.Next = p.Data[:pageBytes], args.Offset+pageBytes
	}
	return operator.Records(p)
}

func (o *Service) readBody(ctx context.Context, l *letter) ([]byte, error) {
	bodies, err := o.readBodies(ctx, l.Standing.Body)
	if err != nil {
		return nil, err
	}
	if bodies[0] == nil || l.Standing.State == dlq.Discarded {
		return nil, discarded(l)
	}
	return bodies[0], nil
}

func discarded(l *letter) *event.Error {
	return event.Errorf(event.CodeNotFound, "", "the dead letter %s was discarded, and its body is gone", l.ID)
}

// find tells whether one of the actor's own requests is a dead letter. A replay makes it pending again.
func (o *Service) find(ctx context.Context, r *event.Request) (event.Reply, error) {
	id, cause := operator.SubjectID(r)
	if cause != nil {
		return event.Reply{}, cause
	}
	actor := ""
	if r.Actor != nil {
		actor = r.Actor.ID
	}
	filter := and(among("requests", []string{requestName(r.Tenant, actor, r.Template, id)}), "state", bson.M{"$ne": dlq.Replayed})
	letters, err := o.letters.Find(ctx, filter, withoutHistory.find().SetSort(bson.M{"touched": -1}).SetLimit(1))
	if err != nil {
		return event.Reply{}, err
	}
	if len(letters) == 0 {
		return operator.Records(event.RequestStatus{ID: id, State: event.RequestPending})
	}
	// A fault's own words are for the operator, and the caller may be an outsider.
	s := &letters[0].Standing
	why := event.Errorf(s.Code, s.Field, "%s", s.Reason)
	if s.Code == event.CodeInternal || s.Code == bus.CodeBroker {
		why = event.Errorf(event.CodeDeadLettered, "", "it could not be applied, and was kept for an operator")
	}
	if s.State == dlq.Discarded {
		why.Message += "; an operator has discarded it"
	}
	return operator.Records(event.RequestStatus{ID: id, State: event.RequestDead, Error: why})
}
